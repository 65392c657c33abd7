"""The summary, the monitor and a measurement count the same frames the same way, and each point names its maker."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import testbed
from nodes.provenance import checkout_commit, stamp
from nodes.telemetry.reports import Report
from nodes.telemetry.status import ErrorCounts, NodeStatus
from testbed.monitor.model import MonitorModel
from testbed.monitor.plain import status_line
from testbed.monitor.tally import Tally

FADING = {"code": "qc1920-3/5", "channel": "block", "samples_per_symbol": 8, "sample_rate": 5e5, "no_pace": True}


@pytest.mark.parametrize("options", [{"adapt": True}, {"adapt": True, "no_combine": True}, {"scheme": "lnc"}, {}])
def test_a_run_and_a_measured_point_agree(options):
    run = testbed.run(frames=40, ebn0=9, **FADING, **options)
    (point,) = testbed.measure(frames=40, ebn0=9, no_ideal=True, **FADING, **options).points
    ways = run.a_to_b, run.b_to_a
    assert point.frame_errors > 0
    for key in ("frames", "frame_errors", "frames_missing", "bits", "bit_errors"):
        assert sum(getattr(way, key) for way in ways) == getattr(point, key)
    assert sum(way.goodput_bps for way in ways) / 2 == pytest.approx(point.goodput_bps)
    assert all(bool(row.ber) == bool(row.frame_errors) for row in (run.relay, *ways))
    assert all(way.whole_run_bps < way.goodput_bps for way in ways)


def statuses(tick, arrived):
    fields = {"tick": tick, "frames_sent": tick, "test_bits_sent": 100 * tick, "delivered_bytes": 10 * arrived}
    return {
        name: NodeStatus(node=name, received=ErrorCounts(frames=arrived, bits=100 * arrived), **fields)
        for name in ("relay", "a", "b")
    }


def test_frames_in_flight_lower_no_figure_of_a_run_that_is_stopped():
    tally = Tally("a", flight_slots=5)
    for tick in range(1, 11):
        tally.follow(tick, statuses(tick, max(tick - 3, 0)))
    way = tally.delivery()
    assert (way.in_flight, way.lost, way.bit_errors, way.goodput_bps(1.0)) == (3, 0, 0, pytest.approx(80))


@pytest.mark.parametrize(("names", "text"), [("ab", "BER 2.5e-01"), ("b", "of the frames heard, BER 0")])
def test_the_monitor_counts_missing_frames_or_says_that_it_cannot(names, text):
    model = MonitorModel()
    for tick in range(1, 125):
        for name in names:
            model.update(Report(link="", slot_seconds=0.1, status=statuses(tick, min(tick, 50))[name]), 0.0)
    assert text in status_line(model, "b")


def made_by_another(path):
    stored = json.loads(path.read_text()) | {"pnc_version": "0.1.0"}
    for part in (stored, *stored["points"]):
        del part["pnc_commit"]
        part is stored or part.pop("pnc_version")
    path.write_text(json.dumps(stored))


def test_a_resumed_sweep_keeps_each_points_maker(tmp_path):
    options = {"code": "qc1920-1/2", "workers": 1, "output": tmp_path}
    testbed.ber([1, 2], frames=2, **options)
    made_by_another(tmp_path / "ber.json")
    result = testbed.ber([2, 3], frames=4, **options)
    version, commit = stamp().values()
    stored = [(p["pnc_version"], p["pnc_commit"]) for p in json.loads((tmp_path / "ber.json").read_text())["points"]]
    assert stored == [("0.1.0", "unknown"), (f"0.1.0, {version}", f"unknown, {commit}"), (version, commit)]
    assert "different versions" in str(result) and "0.1.0,unknown" in (tmp_path / "ber.csv").read_text()


def test_a_resumed_measurement_keeps_each_points_maker(tmp_path):
    options = {"config": "interactive", "frames": 2, "no_ideal": True, "no_pace": True, "output": tmp_path}
    assert "different versions" not in str(testbed.measure(ebn0=9, **options))
    made_by_another(tmp_path / "measure.json")
    result = testbed.measure(ebn0=[9, 10], **options)
    assert [point.pnc_commit for point in result.points] == ["unknown", stamp()["pnc_commit"]]
    assert "different versions" in str(result) and "0.1.0,unknown" in (tmp_path / "measure.csv").read_text()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_gits_own_and_an_edit_shows(tmp_path):
    def git(*arguments):
        identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
        return subprocess.check_output(["git", "-C", tmp_path, *identity, *arguments], text=True).strip()

    Path(tmp_path / "file").write_text("one")
    for arguments in (("init", "-q"), ("add", "file"), ("commit", "-qm", "One")):
        git(*arguments)
    assert checkout_commit(tmp_path) == git("rev-parse", "HEAD")[:12]
    Path(tmp_path / "file").write_text("two")
    assert checkout_commit(tmp_path).endswith("-modified") and checkout_commit(tmp_path / "inside") == "unknown"
