"""What the commands, the monitor and measurements show of an adaptive link."""

import io
import json
import math

import pytest
from matplotlib.figure import Figure
from rich.console import Console

from nodes.settings import NODE_NAMES, Settings
from nodes.telemetry.reports import Report
from nodes.telemetry.status import ErrorCounts, Hearing, Mode, NodeStatus, ReceiverReport, Transfer
from testbed.config import Override, load_config
from testbed.diagnosis.conditions import assess
from testbed.errors import InputError
from testbed.launch.progress import STALL_SLOTS, Progress, likely_cause, unheard_cause
from testbed.launch.role import describe_link
from testbed.launch.summary import describe_run
from testbed.measurement import measure_link
from testbed.measurement.counts import Counts
from testbed.measurement.plan import link_for, plan_steps
from testbed.monitor.model import MonitorModel
from testbed.monitor.plain import status_line
from testbed.monitor.screen import render
from testbed.study.scenario import Scenario

ADAPT = "link.adapt=true"


def config(*assignments):
    return load_config("loopback", map(Override.parse, ("link.code=qc1920-1/2", "air.pace=false", *assignments)))


def test_a_run_reports_its_modes_and_counts_each_frame_once(pnc, ports, tmp_path):
    options = ("--adapt", "--code", "qc1920-3/4", "--ebn0", 3, "--frames", 16, "--no-pace", "--json", *ports)
    result = pnc("run", *options, "--set", "air.b.downlink_gain_db=-8", "--log", "log").result()
    logged = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert {line["code"] for line in logged} <= result["mode"]["shares"].keys() and any(r["combined"] for r in logged)
    assert result["esn0_db"] == pytest.approx(3 + 10 * math.log10(2 * 3 / 4))
    assert sum(result["mode"]["shares"].values()) == pytest.approx(1) and result["mode"]["code"] == "qc1920-1/4"
    assert result["relay"]["repeats"] and result["a_to_b"]["combined"] and not result["b_to_a"]["combined"]
    for way in (result["a_to_b"], result["b_to_a"]):
        least_bits = (way["frames"] - way["frame_errors"]) * (480 - 32)
        assert way["frames"] == 16 and way["goodput_bps"] * result["air_seconds"] >= least_bits - 1
    text = "\n".join(describe_run(result))
    assert "ended as qc1920-1/4" in text and f"{result['relay']['repeats']} by the relay" in text


def test_what_cannot_adapt_refuses_to(pnc, tmp_path):
    with pytest.raises(InputError, match=r"link\.adapt=false"):
        Scenario.from_settings(config(ADAPT).settings)
    for assignment, mend in ((ADAPT, "link.adapt=false"), ("link.waveform=2", "link.waveform=1")):
        refused = pnc("transmit", "--terminal", "a", "--input", "-", "--output", "sent", "--set", assignment)
        assert refused.wait() == 2 and mend in refused.stderr and not list(tmp_path.glob("sent*"))


def test_the_round_trip_is_held_against_the_waveforms_own_guard():
    far = "air.a.distance_m=150e3"  # 62.5 symbols there and back, which is between the two guards
    timings = [assess(c.settings, c.build_link()).timing for c in (config(far), config(far, ADAPT))]
    assert [timing.closed_loop for timing in timings] == [True, False]


def test_a_full_small_screen_keeps_the_mode_the_repeats_and_the_files():
    model, chosen = MonitorModel(), config(ADAPT)
    link = describe_link(chosen.settings, chosen.build_link())
    mode = Mode(code="qc1920-3/4", reason="the downlink to B carries 3/4", changes=7)
    fields = {"received": ErrorCounts(frames=9, combined=123_456), "repeats_sent": 654_321, "mode": mode}
    fields |= {"receiver": ReceiverReport(csi="full", gains_db={"a": [1.0] * 4}), "events": ["the last event"]}
    for name in NODE_NAMES:
        status = NodeStatus(node=name, sending=[Transfer(name=f"{name}.bin", size_bytes=9)], **fields)
        model.update(Report(link=link, slot_seconds=0.04, status=status), 0.0)
    console = Console(file=io.StringIO(), width=80, height=24, color_system=None)
    console.print(*render(model, 80, 24, 0.0), sep="\n")
    text = console.file.getvalue()
    assert len(text.splitlines()) == 24 and "…" not in text and "1/2" not in link
    for shown in ("adaptive qc1920", f"3/4: {mode.reason} (7 changes)", "654k, 123k combined", "b.bin", "last event"):
        assert shown in text
    assert mode.reason in (line := status_line(model, "relay")) and "654321 repeats sent, 123456 frames" in line


def test_nodes_that_differ_in_adaptation_are_told():
    model = MonitorModel()
    for name, assignments in (("relay", [ADAPT]), ("a", [ADAPT, "receiver.kind=exact"]), ("b", []), ("b", [])):
        chosen = config(*assignments)
        link = describe_link(chosen.settings, chosen.build_link())
        model.update(Report(link=link, slot_seconds=0.04, status=NodeStatus(node=name)), 0.0)
    assert [(event.source, "adaptive" in event.text) for event in model.events] == [("b", True)]
    assert "--adapt" in unheard_cause(NodeStatus(node="b"))
    assert unheard_cause(NodeStatus(node="b", hears={"relay": Hearing(state="locked")})) is None


def test_an_adaptive_link_is_not_told_to_pick_a_code():
    failing = {"state": "aligned", "received": ErrorCounts(frames=9, frame_errors=9), "mode": Mode(code="qc1920-1/4")}
    cause = likely_cause({name: NodeStatus(node=name, **failing) for name in NODE_NAMES}, config(ADAPT).settings)
    assert "qc1920-1/4" in cause and "--code" not in cause


@pytest.mark.parametrize(("finished", "lost"), [(False, 0), (True, 9)])
def test_frames_that_repeats_hold_back_are_not_lost_until_the_end(finished, lost):
    progress = Progress(Settings(), 0.04, finite=False, files=False)
    for tick in range(1, 41):  # every other slot is a repeat
        fields = {
            "frames_sent": tick // 2,
            "repeats_sent": tick // 2,
            "received": ErrorCounts(frames=max(tick // 2 - 9, 0)),
        }
        for name in NODE_NAMES:
            progress.add(NodeStatus(node=name, tick=tick, finished=finished, **fields))
    assert progress.delivery("a").lost == lost


def test_real_radios_with_short_slots_may_start_seconds_apart():
    settings = Settings(**{name: {"radio": "pluto", "telemetry": ""} for name in NODE_NAMES})
    progress, late_slots = Progress(settings, 0.04, finite=True, files=False), 125
    for tick in range(1, STALL_SLOTS):
        for name, own_tick in (("relay", tick), ("a", tick), ("b", tick - late_slots)):
            if own_tick > 0:
                progress.add(NodeStatus(node=name, tick=own_tick))
    assert progress.tick == STALL_SLOTS - 1 - late_slots and not progress.over


@pytest.mark.parametrize(
    ("assignments", "schemes", "codes", "curves"),
    [
        ([ADAPT], None, None, [("dnc", "adapts")]),
        ([], None, "qc1920-1/4, QC1920-8/9", [("dnc", "1/4"), ("dnc", "8/9")]),
        ([ADAPT], None, "qc1920-1/4", [("dnc", "adapts"), ("dnc", "1/4")]),
        ([], "adaptive,dnc", None, [("adaptive", "adapts"), ("dnc", "1/2")]),
        ([ADAPT], "adaptive,dnc", None, [("adaptive", "adapts"), ("dnc", "1/2")]),
        ([], "adaptive", "qc1920-8/9", [("adaptive", "adapts"), ("dnc", "8/9")]),
    ],
)
@pytest.mark.parametrize(("offset_db", "ebn0_db"), [(None, 5), (0, 5)])
def test_every_code_at_a_step_meets_the_same_noise(assignments, schemes, codes, curves, offset_db, ebn0_db):
    shared, steps = plan_steps(config(*assignments), schemes, offset_db, ebn0_db, codes)
    links = [link_for(step, shared, {}) for step in steps]
    rates = ["adapts" if link.settings.link.adapt else link.modulation.code.name[-3:] for link in links]
    assert list(zip((step.scheme for step in steps), rates, strict=True)) == curves
    assert [link.esn0_db for link in links] == pytest.approx([5] * len(links))  # one message bit a symbol


def test_frames_of_two_sizes_and_their_repeats_are_counted():
    """Ten frames, one of them lost, leave in twelve slots: the last two slots hold repeats."""
    link, sizes = config(ADAPT).build_link(), [480] * 4 + [1440] * 5
    counts = Counts(link, 10)
    for tick in range(1, 30):
        arrived = sizes[: max(tick - 8, 0)]
        fields = {"frames_sent": min(tick, 10), "repeats_sent": min(max(tick - 10, 0), 2)}
        fields |= {"test_bits_sent": sum([*sizes, 1440][:tick])}
        fields |= {"received": ErrorCounts(frames=len(arrived), bits=sum(arrived))}
        fields |= {"delivered_bytes": sum(size // 8 - 4 for size in arrived)}
        counts.follow(tick, {"relay": NodeStatus(node="relay")} | {n: NodeStatus(node=n, **fields) for n in "ab"})
    found = counts.summary()
    assert (found["frames"], found["frame_errors"], found["frames_missing"], found["repeats"]) == (20, 2, 2, 4)
    assert found["goodput_bps"] == pytest.approx((sum(sizes) - 9 * 32) / (12 * link.slot_seconds))
    assert found["ber"] == 720 / (sum(sizes) + 1440)


def test_the_adaptive_curve_lies_over_a_fixed_mode_and_resumes(tmp_path):
    options = {"schemes": "adaptive", "codes": "qc1920-1/4", "ebn0": 10, "frames": 6, "output": tmp_path, "plot": None}
    result = measure_link(config(), ideal=False, **options)
    adaptive, fixed = result.points
    assert adaptive.esn0_db == pytest.approx(10, abs=0.5) == fixed.esn0_db
    assert adaptive.goodput_bps > 2 * fixed.goodput_bps > 0 and adaptive.fer == fixed.fer == 0
    labels = [text.get_text() for text in result.plot(Figure().subplots(), "goodput").get_legend().get_texts()]
    assert labels == ["DNC, adaptive", "DNC, qc1920-1/4"]
    assert measure_link(config(), ideal=False, **options).points == result.points

    stored = json.loads((tmp_path / "measure.json").read_text())
    stored["points"][1]["point_code_sha256"] = "0" * 64
    (tmp_path / "measure.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="has changed"):
        measure_link(config(), **options)
