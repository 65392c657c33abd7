"""Cases in which a result could be wrong, or stand for something else, without a word."""

import json
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import KilledWorker

import ldpc
from dsp.analysis.information import Stage
from dsp.channel.ideal import Doppler
from dsp.detection import joint_likelihoods
from dsp.detection.receivers import PAIR_LIKELIHOODS
from dsp.trials import Trial
from ldpc.formats.code_file import format_code_file
from nodes.air.server import Speedometer
from nodes.protocol.link import Link
from nodes.runtime.simulation import Simulation
from nodes.settings import ReceiverSettings, Settings
from nodes.transport.traffic import Traffic
from testbed.errors import CommandError, InputError
from testbed.launch.launcher import RunOutcome
from testbed.launch.progress import Progress
from testbed.launch.summary import describe_run, summarise_run
from testbed.study.point import StopRule
from testbed.study.scenario import Scenario, run_frames
from testbed.study.store import Store
from testbed.study.sweep import Sweep
from testbed.study.workers import Workers


@pytest.fixture
def workers():
    with ThreadPoolExecutor(1) as pool:
        yield Workers(pool, 1, threading.Event())


def small_code(path, seed):
    shifts = np.random.default_rng(seed).integers(16, size=(4, 4))
    path.write_text(format_code_file(128, 64, 16, [(i, j, shifts[i, j]) for i in range(4) for j in range(4)], {}))
    return str(path)


def test_lnc_gives_each_terminal_its_own_doppler():
    # A terminal that stands still keeps one Rayleigh amplitude, and is 8 dB down in 1 − exp(−0.16) = 15% of frames.
    def lost(spreads):
        trial = Trial(ldpc.load("paper-lnc-2/3"), scheme="lnc", channel=Doppler(spreads), max_iterations=15)
        return np.count_nonzero(trial.run(15.5, range(80))[0])

    assert lost((0.05, 0.05)) == 0
    assert 4 <= lost((0.05, 0.0)) <= 24 and 4 <= lost((0.0, 0.05)) <= 24
    with pytest.raises(ValueError, match="a Doppler spread each"):
        Trial(ldpc.load("paper-lnc-2/3"), channel=Doppler((0.05,))).run(15, [0])


def test_a_worker_follows_a_changed_code_file_and_a_sweep_refuses_it(tmp_path, workers):
    scenario = Scenario(code=small_code(tmp_path / "code.json", 1), order=4)
    sweep = Sweep(Store(scenario), workers, 1)
    before = run_frames(scenario, 7.0, range(30))
    sweep.measure(7.0, StopRule(3))
    changed = ldpc.load(small_code(tmp_path / "code.json", 2))
    after = run_frames(scenario, 7.0, range(30), changed.sha256)
    assert after.tolist() == scenario.trial(changed).outcomes(7.0, range(30)).tolist() != before.tolist()
    with pytest.raises(InputError, match="has changed since the sweep began"):
        sweep.measure(7.0, StopRule(6))


def test_a_threshold_search_that_gives_up_says_so(tmp_path, workers):
    scenario = Scenario(code=small_code(tmp_path / "code.json", 1), order=4, gains_db=(0, -100), max_iterations=2)
    with pytest.raises(CommandError, match="has no threshold up to 2"):
        Sweep(Store(scenario), workers, 1).threshold(6, frames=10, step_db=0.5)


def test_wrong_codewords_are_counted(tmp_path, workers):
    # Each message bit is in one check only, so the code has codewords of weight 2.
    (tmp_path / "weak.json").write_text(format_code_file(16, 8, 4, [(0, 0, 0), (1, 1, 0)], {}))
    scenario = Scenario(code=str(tmp_path / "weak.json"), order=4)
    point = Sweep(Store(scenario), workers, 1).measure(5.0, StopRule(200))
    assert point.checked_frames == 200 and point.frame_errors / 2 < point.undetected_errors <= point.frame_errors
    strong = Sweep(Store(Scenario(code="dvbs2-short-3/5", order=4, max_iterations=3)), workers, 1)
    point = strong.measure(4.0, StopRule(5))
    assert (point.frame_errors, point.undetected_errors) == (5, 0)


def test_a_sweep_stops_at_a_target_fer(pnc, tmp_path):
    code = small_code(tmp_path / "code.json", 1)
    result = pnc("ber", "--json", "--code", code, "--ebn0", "12,4,10,8,6", "--target-fer", 0.2, "--workers", 1).result()
    *above, last = result["points"]
    assert [point["ebn0_db"] for point in result["points"]] == [4, 6, 8, 10][: len(above) + 1]
    assert above and all(point["fer"] >= 0.2 for point in above) and last["fer"] < 0.2


def test_a_killed_dask_worker_is_an_error_message(workers):
    future = Future()
    future.set_exception(KilledWorker("task", None, 3))
    with pytest.raises(CommandError, match="KilledWorker"):
        workers.result(future)


def test_a_users_likelihood_of_pairs_has_the_joint_receivers_limit(monkeypatch):
    def mine(observations, state):
        return 3 * joint_likelihoods(observations, state)

    monkeypatch.setitem(PAIR_LIKELIHOODS, "mine", mine)
    stage = Stage(channel="rayleigh", symbols=20_000)
    assert stage.limit_db("mine", 0.6) == stage.limit_db(mine, 0.6) == pytest.approx(8.2, abs=0.2)  # as in the docs


def test_min_sum_built_from_settings_gets_a_receiver_that_has_it():
    assert ReceiverSettings(decoder="min-sum").kind == "exact"
    with pytest.raises(ValueError, match="no min-sum"):
        ReceiverSettings(kind="joint", decoder="min-sum")
    unchecked = ReceiverSettings().model_copy(update={"decoder": "min-sum"})
    with pytest.raises(ValueError, match="no min-sum"):
        Simulation(Settings().model_copy(update={"receiver": unchecked}))


def test_a_summary_gives_the_levels_that_the_air_had_and_no_ber_for_files(tmp_path):
    (tmp_path / "file").write_bytes(bytes(3000))
    settings = Settings()
    traffic = {t: Traffic(files=(tmp_path / "file",), output_dir=tmp_path / t, incarnation=ord(t)) for t in "ab"}
    simulation = Simulation(settings, traffic)
    simulation.run(14)
    link = Link.from_settings(settings)
    progress = Progress(settings, link.slot_seconds, True, True)
    progress.statuses, progress.tick = simulation.statuses, 14
    summary = summarise_run(RunOutcome(progress, 1.0, None, (9.0, 3.0, 4.5)), settings, link)
    assert (summary["ebn0_db"], summary["ebn0_range_db"]) == (4.5, [3.0, 9.0])
    assert summary["relay"]["frames"] > 0 == summary["relay"]["bits"]
    lines = describe_run(json.loads(json.dumps(summary)))
    assert "between 3 and 9 dB" in lines[0] and all("not measured" in line for line in lines[2:5])


def test_a_paced_air_says_when_it_falls_behind_and_when_it_is_back():
    meter, now_s, speeds = Speedometer(block_s=0.02), 0.0, []
    for step_s, blocks in ((0.02, 300), (5.0, 1), (0.02, 300), (0.04, 150), (0.02, 300)):
        for _ in range(blocks):
            meter.sent(now_s := now_s + step_s)
        speeds.append(meter.speed)
    assert speeds == [None, None, None, pytest.approx(0.5), None]
    assert [event.split(",")[0] for event in meter.events] == ["falling behind", "back at real time"]
