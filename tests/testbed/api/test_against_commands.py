"""Each function gives what its command prints, says nothing, and returns a result that shows and plots itself."""

import pickle
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import ldpc
import testbed
from dsp.detection.receivers import PAIR_LIKELIHOODS
from nodes.recording.containers import open_recording

CODE = "qc1920-1/2"
RECORDING = Path(__file__).parents[2] / "data/recordings/m4.sigmf.xz"


def without(document, *keys):
    return {key: value for key, value in document.items() if key not in keys}


def cells(result):
    """Its HTML table. The result must also survive pickling, and draw on the axes that it is given."""
    copy, axes = pickle.loads(pickle.dumps(result)), Figure().subplots()
    assert copy.to_dict() == result.to_dict() and str(copy) == repr(result)
    assert copy.plot(axes) is axes and axes.has_data()
    return [[cell.text for cell in row] for row in ElementTree.fromstring(result._repr_html_()).iter("tr")]


@pytest.fixture(autouse=True)
def silence(capfd):
    yield
    assert capfd.readouterr() == ("", "")


@pytest.mark.fresh_commands
def test_ber(pnc):
    command = pnc("ber", "--ebn0=5:7:1", "--frames=12", "--code", CODE, "--seed=5", "--receiver=exact", "--json")
    sweep = testbed.ber(ebn0=np.arange(5, 8), frames=np.int64(12), code=CODE, seed=5, receiver="exact", workers=1)
    assert sweep.to_dict() == command.result()
    assert sweep.ebn0_db == [5, 6, 7] and sweep.ber[0] == sweep.points[0].bit_errors / (12 * 960) > 0
    assert [row[:2] for row in cells(sweep)[1:]] == [["5", "12"], ["6", "12"], ["7", "12"]]

    axes = sweep.plot(sweep.plot(Figure().subplots()), label="again")
    first, second = (line for line in axes.lines if line.get_label().endswith(": BER"))
    assert list(first.get_ydata()) == [ber for ber in sweep.ber if ber] and first.get_color() != second.get_color()


@pytest.mark.fresh_commands
def test_rate(pnc):
    command = pnc("rate", "--rate=3/5", "--order=2", "--receiver=paper", "--json")
    limit = testbed.rate(rate=0.6, order=2, receiver="paper")
    assert limit.to_dict() == command.result()
    assert cells(limit)[1] == ["0.6", f"{limit.ebn0_db:.2f}"]


def test_rate_curves(monkeypatch, tmp_path):
    monkeypatch.setattr("testbed.study.rates.CURVE_SYMBOLS", 2000)
    curves = testbed.rate(order=2, output=tmp_path)
    # With no noise left, each tone carries its bit, and LNC gives a terminal half the time.
    assert curves.broadcast[-1] == pytest.approx(1) and curves.multiple_access["lnc"][-1] == pytest.approx(0.5)
    assert (tmp_path / "rates.png").exists() and "broadcast" in cells(curves)[0]


@pytest.mark.fresh_commands
def test_run(pnc, addresses, ports):
    result = testbed.run(frames=6, code=CODE, ebn0=np.float32(4.3), seed=3, set=addresses | {"air.a": {"ppm": 7}})
    options = ["--frames=6", "--code", CODE, "--ebn0=4.3", "--seed=3", "--set=air.a.ppm=7", "--no-pace", "--json"]
    assert without(result.to_dict(), "wall_seconds") == without(pnc("run", *options, *ports).result(), "wall_seconds")
    assert result.a_to_b.frames == 6 and result.relay.raw_ber > 0
    assert [row[0] for row in cells(result)[1:]] == ["relay", "A to B", "B to A"]


@pytest.mark.fresh_commands
def test_measure(pnc, addresses, ports):
    result = testbed.measure(schemes=["lnc"], ebn0=range(9, 10), frames=2, code=CODE, no_ideal=True, set=addresses)
    options = ["--schemes=lnc", "--ebn0=9", "--frames=2", "--code", CODE, "--no-ideal", "--no-pace", "--json"]
    ours, printed = result.to_dict(), pnc("measure", *options, *ports).result()
    for document in (ours, printed):
        del document["points"][0]["measured_at"]
    assert ours == printed
    assert cells(result)[1][:2] == ["lnc", "9.00 dB"]


@pytest.mark.fresh_commands
def test_replay(pnc, tmp_path):
    command = pnc("replay", RECORDING, "--output=bytes", "--json")
    result = testbed.replay(RECORDING)
    assert without(result.to_dict(), "wall_seconds") == without(command.result(), "wall_seconds")
    assert result.data == (tmp_path / "bytes").read_bytes() != b""
    assert cells(result)[1][-1] == "decoded" and result.records[0].decoded


def test_an_array_replays_as_its_file_does():
    recording = open_recording(str(RECORDING))
    samples = np.concatenate([piece for _, pieces in recording.stretches() for piece in pieces])
    link = {f"link.{key}": value for key, value in recording.extension["link"].items()}
    pairs = np.asfortranarray(np.c_[samples.real, samples.imag] * 2**15 / abs(samples).max() * 0.99).astype(">i2")
    for array in (samples.astype(complex), pairs):
        found = testbed.replay(array, sample_rate=recording.sample_rate_hz, set=link)
        assert found.data == testbed.replay(RECORDING).data


def test_files_cross(tmp_path, addresses):
    (tmp_path / "note").write_bytes(b"hello" * 50)
    result = testbed.run(send_a=str(tmp_path / "note"), output=tmp_path / "out", code=CODE, set=addresses)
    assert (tmp_path / "out/b/note").read_bytes() == b"hello" * 50 and result.a_to_b.files[0].state == "complete"


def test_a_run_with_no_traffic_named_ends(monkeypatch, addresses):
    monkeypatch.setattr("testbed.api.run.DEFAULT_FRAMES", 2)
    assert testbed.run(code=CODE, set=addresses).b_to_a.frames == 2


def test_a_dead_link_raises_with_its_counts(addresses):
    brief = {"link.waveform": 2, "link.tolerance_ppm": 1}  # short slots, and a narrow search for the beacon
    with pytest.raises(testbed.JobFailed, match="has not found the beacon; raise `ebn0`") as failure:
        testbed.run(config="clean", frames=1, ebn0=-25, code=CODE, samples_per_symbol=8, set=addresses | brief)
    result = pickle.loads(pickle.dumps(failure.value)).result
    assert result.a_to_b.frames == 0 and "Failed: no progress" in repr(result)


def test_own_objects_stand_for_names(addresses):
    def exact(observations, state):
        return PAIR_LIKELIHOODS["exact"](observations, state)

    own, named = {"receiver": exact, "code": replace(ldpc.load(CODE), name="mine")}, {"receiver": "exact", "code": CODE}
    ours, theirs = (testbed.ber(5, frames=4, workers=1, **choice) for choice in (own, named))
    assert ours.points[0].frame_errors == theirs.points[0].frame_errors > 0
    assert ours.ber == pytest.approx(theirs.ber, rel=0.02)  # the built-in one rounds differently
    assert testbed.run(frames=2, set=addresses, **own).a_to_b.fer == 0
    assert testbed.replay(RECORDING, receiver=exact).data == testbed.replay(RECORDING).data
