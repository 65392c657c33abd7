"""What the monitor, the summary and replay say of a receiver's reports."""

import math

import pytest

from nodes.protocol.link import Link
from nodes.settings import NODE_NAMES, Settings
from nodes.telemetry.reports import Report
from nodes.telemetry.status import CarrierReport, ErrorCounts, NodeStatus, ReceiverReport, Transfer
from testbed.launch.launcher import RunOutcome
from testbed.launch.progress import Progress
from testbed.launch.summary import describe_run, summarise_run
from testbed.monitor.model import MonitorModel
from testbed.monitor.plain import status_line
from testbed.monitor.receiver_history import ReceiverHistory
from testbed.monitor.screen import render
from testbed.monitor.widgets import in_ascii
from testbed.playback.job import describe_record

CLEAN = ReceiverReport(csi="full", coherence=1.0, gains_db={"a": [10, 10, 10, 10], "b": [9.5, 8.5, 7.5, 6.5]})
TROUBLED = ReceiverReport(
    csi="partial",
    fallback="the phases did not last",
    attempts=2,
    gains_db={"a": [20, 10, 0, -10], "b": [9.5, 8.5, 7.5, 6.5]},
    carriers=[CarrierReport(frequency_hz=20e3, level_db=25)],
    burst_share=0.06,
    echo_db=-8,
    missed_headers=["b"],
)


def statuses(reports, **more):
    """One tick for each report. None is an idle slot, in which a node repeats its last."""
    frames, latest = 0, None
    for tick, report in enumerate(reports, 1):
        frames, latest = frames + bool(report), report or latest
        for name in NODE_NAMES:
            yield NodeStatus(node=name, tick=tick, receiver=latest, received=ErrorCounts(frames=frames), **more)


def watched(reports, **more):
    model = MonitorModel()
    for status in statuses(reports, **more):
        model.update(Report(link="4-FSK", slot_seconds=0.5, status=status), 0.0)
    return model


def screen(model, width=80, height=24):
    return [line.plain for line in render(model, width, height, 0.0)]


@pytest.mark.parametrize(("width", "height"), [(80, 24), (100, 34), (100, 38), (100, 44), (200, 60)])
def test_the_screen_has_room_for_every_trouble_beside_files_and_events(width, height):
    files = [Transfer(name="x", size_bytes=1000, done_bytes=250)] * 9
    lines = screen(watched([CLEAN, TROUBLED], sending=files, events=["an event"] * 30), width, height)
    assert len(lines) == height and max(map(len, lines)) <= width and lines[-1].endswith("an event")
    text = "\n".join(lines)
    assert text.count("CSI partial (!)") == 3 and "25% of 1 kB" in text
    for shown in (
        "A 20.0 10.0 0.0 -10.0 dB   B 9.5 8.5 7.5 6.5 dB",
        "1 of 2, the phases did not last",
        "carrier +20.0 kHz 25 dB; bursts 6.0%; echoes -8 dB",
    ):
        assert shown in text


def test_a_clean_link_keeps_a_row_for_each_tone():
    lines = screen(watched([CLEAN], tones=["40", "04", "00", "31"]))
    assert "by symbol" in "".join(lines) and not any(line.startswith(("Found", "Fell back")) for line in lines)


@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_every_tone_fits_in_80_columns_and_in_ascii(order):
    gains_db = [-12.5] * (order - 1) + [-30.0]
    model = watched([ReceiverReport(csi="full", gains_db={"a": gains_db, "b": gains_db})])
    (row,) = (in_ascii(line).plain for line in render(model, 80, 24, 0.0) if line.plain.startswith("Tones"))
    assert row.isascii() and row.count("-30") == 2 and row.endswith("dB")


def test_a_fallback_that_has_passed_is_still_shown_until_the_node_restarts():
    model = watched([CLEAN, TROUBLED, None, CLEAN])
    assert "1 of 3, the phases did not last" in "".join(screen(model))
    line = status_line(model, "relay")
    assert "CSI full; Es/N0 by tone a 10.0 10.0 10.0 10.0, b 9.5 8.5 7.5 6.5 dB" in line
    assert "1 of 3 payloads fell back (the phases did not last)" in line
    model.update(Report(link="4-FSK", slot_seconds=0.5, status=NodeStatus(node="relay", tick=1)), 0.0)
    assert "fell back" not in status_line(model, "relay")


def test_a_run_sums_up_each_payload_once():
    drifted = TROUBLED.model_copy(update={"carriers": [CarrierReport(frequency_hz=20.3e3, level_db=15)]})
    settings = Settings()
    progress = Progress(settings, 0.25, finite=False, files=False)
    for status in statuses([None, CLEAN, TROUBLED, None, None, drifted]):
        progress.add(status)
    summary = summarise_run(RunOutcome(progress, 1.0, None), settings, Link.from_settings(settings))
    found = summary["relay"]["receiver"]
    assert found == summary["a_to_b"]["receiver"]
    assert (found["payloads"], found["csi"], found["missed_headers"]) == (3, {"partial": 2, "full": 1}, {"b": 2})
    assert found["gains_db"]["a"] == pytest.approx([10 * math.log10(mean) for mean in (70, 10, 4, 3.4)])
    assert found["carriers"] == [{"frequency_hz": 20.3e3, "level_db": pytest.approx(22.4, abs=0.01), "payloads": 2}]
    assert (found["burst_share"], found["echo_db"]) == pytest.approx((0.04, -8))
    text = "\n".join(describe_run(summary))
    for shown in (
        "CSI partial in 2, full in 1 of 3",
        "in 2 of 3 payloads: the phases did not last",
        "+20.3 kHz, 22 dB",
    ):
        assert text.count(shown) == 3


def test_a_history_stays_small_and_keeps_the_steady_carrier_among_hopping_ones():
    history = ReceiverHistory()
    for i in range(300):
        carriers = [CarrierReport(frequency_hz=hz, level_db=10) for hz in (2e3 * i, -50e3)]
        history.add(ReceiverReport(csi="none", fallback=f"reason {i}", carriers=carriers))
    summary = history.summary()
    assert len(summary["fallbacks"]) < 20 and sum(summary["fallbacks"].values()) == 300
    assert len(summary["carriers"]) < 20
    assert (summary["carriers"][0]["frequency_hz"], summary["carriers"][0]["payloads"]) == (-50e3, 300)


def test_a_replayed_frame_has_a_line_though_no_header_was_heard():
    record = {"slot_start_samples": 5, "senders": {}, "iterations": 7, "problem": None}
    assert describe_record(record | {"receiver": TROUBLED.model_dump()}) == (
        "sample          5: CSI partial (fell back: the phases did not last) in 2 attempts; "
        "Es/N0 by tone a 20.0 10.0 0.0 -10.0, b 9.5 8.5 7.5 6.5 dB; carrier +20.0 kHz 25 dB; bursts 6.0%; "
        "echoes -8 dB; b's header lost; 7 iterations, decoded"
    )
