"""`pnc measure`, and the function behind it."""

import csv
import json
import math
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import binomtest

from dsp.waveform.fsk import Grid
from nodes.observers.level_meter import LevelMeter
from nodes.protocol.streams import Block
from nodes.telemetry.status import ErrorCounts, NodeStatus
from testbed.config import Override, load_config
from testbed.config.levels import parse_levels
from testbed.measurement import Measurement, MeasurementFailed, job, measure_link
from testbed.measurement.counts import Counts
from testbed.measurement.ideal import IdealCurves
from tests.needs import PLUTO

STORED = Path(__file__).parents[2] / "data" / "measure-v1.json"
ESN0_DB = 9 + 10 * math.log10(2 * 9720 / 16200)  # the bundled configs' Eb/N0, at 4-FSK and rate 3/5
SHORT_CODE = "qc1920-3/5"  # the same rate in a shorter slot


def config(name="loopback", **values):
    values = {"air__pace": False, **values}
    return load_config(name, [Override(key.replace("__", "."), value, "test") for key, value in values.items()])


def test_a_sweep_survives_a_dead_point_flags_clipping_and_resumes(pnc, ports, tmp_path):
    options = ("measure", *ports, "--no-pace", "--json", "--frames", 4, "--output", "out", "--record-failed")
    options += ("--set=receiver.max_iterations=8",)  # frames that fail take all of them
    options += ("--code", SHORT_CODE)
    levels = "--tx-gain-offset=-7,-60,0,18"
    first = pnc(*options, levels)
    first.wait_for("[1/4]")
    first.press_ctrl_c()
    cut = first.result(exit_status=1)
    assert "interrupted" in cut["failure"] and 1 <= len(cut["points"]) < 4

    second = pnc(*options, levels)
    result = second.result()
    weak, dead, good, loud = result["points"]
    assert weak == cut["points"][0] and "[1/4]" not in second.stderr
    assert (dead["esn0_db"], dead["goodput_bps"], dead["fer"], dead["aligned"]) == (None, 0, 1, False)
    assert weak["aligned"] and weak["fer"] == 1 and 0.02 < weak["ber"] < 0.4
    assert (good["frames"], good["frame_errors"], good["ber"]) == (8, 0, 0)
    for point in (weak, good):
        assert point["esn0_db"] == pytest.approx(ESN0_DB + point["tx_gain_offset_db"], abs=0.3)
        assert point["downlink_esn0_db"] == pytest.approx(ESN0_DB, abs=0.3)
    assert [point["clipped"] for point in result["points"]] == [False, False, False, True]
    assert loud["esn0_db"] > good["esn0_db"] + 10

    out = tmp_path / "out"
    assert json.loads((out / "measure.json").read_text()) == result
    assert (out / "measure.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((out / "measure.csv").read_text().splitlines()))
    assert [(row["frame_errors"], row["frames"], row["air.a.ppm"], row["devices.a.radio"]) for row in rows] == [
        (str(point["frame_errors"]), "8", "22.0", "air") for point in result["points"]
    ]
    assert (tmp_path / weak["recordings"] / "relay.sigmf-data").stat().st_size and good["recordings"] is None

    with pytest.raises(ValueError, match=r"frames 4, not 5; air.seed 1, not 2"):
        measure_link(config(air__seed=2, receiver__max_iterations=8, link__code=SHORT_CODE), frames=5, output=out)
    assert json.loads((out / "measure.json").read_text()) == result


@PLUTO
def test_emulated_plutos_follow_the_gain_in_each_scheme(capfd):
    handler = signal.getsignal(signal.SIGINT)
    result = measure_link(config("pluto-emulated"), schemes="dnc,lnc,routing", tx_gain_offset=-2, frames=3, ideal=False)
    assert capfd.readouterr() == ("", "") and signal.getsignal(signal.SIGINT) is handler
    assert result.medium == "emulated"
    for point in result.points:
        assert (point.frame_errors, point.tx_gain_a_db) == (0, -42)
        assert point.esn0_db == pytest.approx(ESN0_DB - 2, abs=0.3)
    # Lossless frames rank nothing. Each slot has two, three or four payloads of 8100 symbols, and about 1900 more.
    slots = [8 * 1211 * 62_500 / point.goodput_bps for point in result.points]
    assert slots == pytest.approx([8100 * payloads + 1900 for payloads in (2, 3, 4)], rel=0.01)


def test_lnc_wins_where_only_a_lone_sender_can_be_decoded_and_dnc_above():
    # Without phases, one sender needs Es/N0 6.1 dB at this rate, and the XOR 7.4.
    settings = config(receiver__csi="partial", air__ebn0_db=5.95)
    low_dnc, dnc, low_lnc, lnc = measure_link(
        settings, schemes="dnc,lnc", tx_gain_offset="0,3", frames=4, ideal=False
    ).points
    assert low_lnc.goodput_bps > low_dnc.goodput_bps == 0 and dnc.goodput_bps > lnc.goodput_bps


@PLUTO
def test_an_emulated_pluto_gets_louder_above_its_default_gain():
    (point,) = measure_link(config("pluto-emulated"), tx_gain_offset=12, frames=4, ideal=False).points
    assert point.frame_errors == 0 and point.esn0_db == pytest.approx(ESN0_DB + 12, abs=0.3)


def test_stepping_ebn0_charges_lnc_for_its_silent_half():
    (point,) = measure_link(config(), schemes=["lnc"], ebn0=np.array([12.0]), frames=4, ideal=False).points
    assert (point.ebn0_db, point.tx_gain_offset_db, point.frame_errors) == (12, 0, 0)
    assert point.esn0_db == pytest.approx(ESN0_DB + 3 - 3.01, abs=0.3)


@pytest.mark.parametrize(
    ("name", "values", "arguments", "words"),
    [
        pytest.param("pluto-emulated", {}, {"tx_gain_offset": "0,41"}, "offsets from -49.75 to \\+40", marks=PLUTO),
        pytest.param("pluto-emulated", {"relay__tx_gain_db": 3}, {}, "relay.tx_gain_db at 3 dB", marks=PLUTO),
        pytest.param("pluto-emulated", {"b__tx_gains": "PAD=3"}, {"tx_gain_offset": -1}, "b.tx_gains", marks=PLUTO),
        ("gnuradio", {}, {"tx_gain_offset": -1}, "no transmit gain"),
        ("gnuradio", {}, {"ebn0": 5}, "simulated air"),
        ("loopback", {}, {"tx_gain_offset": [0, 1e9]}, "past full scale"),
        ("loopback", {}, {"tx_gain_offset": [0, 1], "ebn0": [5, 6]}, "either"),
        ("loopback", {}, {"ebn0": [5, 500]}, "ebn0_db must be"),
        ("loopback", {}, {"schemes": "dnc,pnc"}, "dnc, lnc, routing"),
        ("loopback", {}, {"frames": 2.5}, "whole number"),
        ("loopback", {}, {"plot": "gif"}, "png"),
        ("loopback", {}, {"record_failed": True}, "needs a folder"),
        ("loopback", {"a__udp": "5000"}, {}, "bridge"),
        *(("loopback", {}, {"tx_gain_offset": bad}, "range") for bad in ("", "1:0:1", "0:1:0", "nan", "1:2", [None])),
    ],
)
def test_wrong_arguments_are_refused_before_anything_is_sent(monkeypatch, name, values, arguments, words):
    monkeypatch.setattr(job, "run_point", lambda *_: pytest.fail("it transmitted"))
    with pytest.raises(ValueError, match=words):
        measure_link(config(name, **values), **arguments)


def test_levels_may_run_downwards_and_repeat():
    assert parse_levels("0:-1:-0.5, −1, 0.1:0.3:0.1", "") == [0, -0.5, -1, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("ending", [KeyboardInterrupt, MeasurementFailed])
def test_every_node_closes_its_radio_when_a_point_is_cut_short(monkeypatch, tmp_path, ending):
    from nodes.air.client import AirRadio

    close, stop = AirRadio.close, threading.Event()
    monkeypatch.setattr(AirRadio, "close", lambda radio: (close(radio), (tmp_path / radio._name).touch()))

    def interrupt(update):
        if update.done and ending is KeyboardInterrupt:
            raise KeyboardInterrupt
        if update.done:
            stop.set()

    with pytest.raises(ending):
        measure_link(config(), frames=1000, on_progress=interrupt, stop=stop)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "relay"]


def test_goodput_leaves_out_alignment_and_flight_and_a_lost_pair_is_one_trial():
    link = config().build_link()
    counts, k, size = Counts(link, 20), link.modulation.code.k, link.capacity_bytes
    for tick in range(1, 50):
        sent, arrived = (min(max(tick - start, 0), 20) for start in (10, 14))
        bad, missing = min(arrived // 4, 4), int(arrived > 18)  # the last frame but one never reaches the decoder
        heard = arrived - missing
        received = ErrorCounts(frames=heard, frame_errors=bad, bits=k * heard, bit_errors=100 * bad)
        fields = {"frames_sent": sent, "received": received, "delivered_bytes": size * (heard - bad)}
        fields["test_bits_sent"] = k * sent
        counts.follow(tick, {name: NodeStatus(node=name, state="aligned", **fields) for name in ("relay", "a", "b")})
    found, interval = counts.summary(), binomtest(5, 20).proportion_ci()
    assert (found["frames"], found["frame_errors"], found["frames_missing"]) == (40, 10, 2)
    assert found["goodput_bps"] == pytest.approx(0.75 * 8 * size / link.slot_seconds)
    assert (found["fer_low"], found["fer_high"]) == pytest.approx((interval.low, interval.high))
    assert found["goodput_low_bps"] == pytest.approx((1 - interval.high) * 8 * size / link.slot_seconds)
    assert found["ber_low"] < found["ber"] == pytest.approx((400 + k / 2) / (20 * k))


def test_clipping_counts_only_within_other_nodes_bursts():
    class OneBurst:
        sync_headers, slot = (), Grid(0.0, 16)

        def bursts(self, layout):
            yield "a", "payload", 1500.0, 2500.0

    meter, status, samples = LevelMeter(config().build_link()), NodeStatus(node="relay"), np.zeros(2000, np.complex64)
    samples[[10, 499, 500, 700, 701, 1499, 1500]] = [1, 1, -1j, 1 + 1j, 0.9 + 0.9j, -1, 1]
    meter.take_block(Block(1000, samples[:600]))
    meter.take_block(Block(1600, samples[600:]))
    meter.take_slot_report(OneBurst())
    meter.describe(status)
    assert (status.clipped_samples, status.burst_samples) == (3, 1000)


def test_the_ideal_curve_falls_just_above_the_coherent_limit():
    """Coherent orthogonal 4-FSK carries 1.2 bits a symbol from the Es/N0 found here, by Monte Carlo."""
    noise = np.random.default_rng(0).standard_normal((100_000, 4))
    levels_db = np.arange(0, 4, 0.05)

    def bits(level_db):
        root = math.sqrt(2 * 10 ** (level_db / 10))
        return 2 - np.log2(1 + np.exp(root * (noise[:, 1:] - noise[:, :1] - root)).sum(axis=1)).mean()

    limit_db = next(level_db for level_db in levels_db if bits(level_db) > 1.2)
    stored = Measurement.model_validate_json(STORED.read_text())
    measured = [point for point in stored.points if point.scheme == "routing"]
    curve = IdealCurves(2, lambda: None).curve("routing", config(link__scheme="routing").build_link(), measured)
    assert limit_db < min(point.esn0_db for point in curve if point.fer < 0.5) < limit_db + 1.5


def test_a_stored_measurement_opens_whole_and_plots(tmp_path):
    (tmp_path / "measure.json").write_bytes(STORED.read_bytes())
    stored = json.loads(STORED.read_text())
    result = measure_link(config(), schemes="dnc,routing", tx_gain_offset="-60,-6,0", frames=4, output=tmp_path)
    for key in ("points", "ideal"):
        assert all(new.items() >= old.items() for new, old in zip(result.to_dict()[key], stored[key], strict=True))
    axes = result.plot(Figure().subplots(), "goodput")
    (line,) = (line for line in axes.lines if line.get_label() == "DNC")
    assert line.get_xydata().tolist() == [[p["esn0_db"], p["goodput_bps"] / 1e3] for p in stored["points"][1:3]]
    assert "no real radio" in axes.get_title()


@pytest.mark.parametrize(
    ("change", "words"),
    [({"version": 2}, "upgrade"), ({"format": "pnc-ber"}, "no pnc-measure"), ({"points": [{}]}, "damaged")],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(tmp_path, change, words):
    text = json.dumps(json.loads(STORED.read_text()) | change)
    (tmp_path / "measure.json").write_text(text)
    with pytest.raises(ValueError, match=words):
        measure_link(config(), frames=4, output=tmp_path)
    assert (tmp_path / "measure.json").read_text() == text
