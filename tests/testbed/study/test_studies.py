"""Sweeps, rates and the reproduction, through the real command."""

import csv
import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ldpc
from dsp.trials import Trial
from testbed.config import load_config
from testbed.study.point import Point
from testbed.study.scenario import Scenario
from testbed.study.store import Store

SWEEP = ("ber", "--json", "--receiver", "exact", "--ebn0", "6.55", "--set", "receiver.max_iterations=20")


def counts(result):
    return [
        [point[key] for key in ("frames", "frame_errors", "bit_errors", "iterations")] for point in result["points"]
    ]


def direct(frames):
    errors, iterations = Trial(ldpc.load("dvbs2-short-3/5"), receiver="exact", max_iterations=20).run(
        6.55, range(frames)
    )
    return [[frames, np.count_nonzero(errors), errors.sum(), iterations.sum()]]


def saved_frames(path):
    return sum(point["frames"] for point in json.loads(path.read_text())["points"]) if path.exists() else 0


def test_a_point_ends_on_the_same_frame_with_any_number_of_workers(pnc):
    one, three = (pnc(*SWEEP, "--errors", 15, "--workers", workers).result() for workers in (1, 3))
    (point,) = one["points"]
    assert point["frame_errors"] == 15 and point["ber"] == point["bit_errors"] / (9720 * point["frames"])
    assert counts(one) == counts(three) == direct(point["frames"])


def test_a_sweep_resumes_after_ctrl_c_and_kill_and_refuses_other_settings(pnc, tmp_path):
    stored = tmp_path / "out" / "ber.json"
    for stop in (lambda run: run.press_ctrl_c(), lambda run: run.process.kill()):
        before, run = saved_frames(stored), pnc(*SWEEP, "--frames", 10**6, "--workers", 1, "--output", "out")
        run.wait_until(lambda before=before: saved_frames(stored) > before)
        stop(run)
        assert run.wait() != 0 and "Traceback" not in run.stderr
    frames = saved_frames(stored) + 7
    assert counts(pnc(*SWEEP, "--frames", frames, "--output", "out", "--plot", "svg").result()) == direct(frames)
    with (tmp_path / "out" / "ber.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["frames"], row["seed"], row["receiver"]) == (str(frames), "1", "exact") and row["pnc_version"]
    assert "limit" in (tmp_path / "out" / "ber.svg").read_text()

    kept = stored.read_bytes()
    for options, cause in ((("--seed", 2), "seed 1, not 2"), (("--frames", 3), "already has")):
        refused = pnc(*SWEEP, *options, "--output", "out")
        assert refused.wait() == 2 and cause in refused.stderr
    assert stored.read_bytes() == kept


def test_a_sweep_stored_at_version_1_opens_whole(tmp_path):
    """The file must never be made again: it stands for those that users hold."""
    text = (Path(__file__).parents[2] / "data" / "ber-v1.json").read_text()
    (tmp_path / "ber.json").write_text(text)
    store = Store(
        Scenario(code="dvbs2-short-3/5", order=4, receiver="exact", csi="none", channel="rayleigh"),
        tmp_path / "ber.json",
    )
    for point, stored in zip(store.measured(), json.loads(text)["points"], strict=True):
        assert {key: point.summary()[key] for key in stored} == pytest.approx(stored)


def test_a_config_that_says_auto_resumes_a_sweep_with_partial_csi(pnc, tmp_path):
    (tmp_path / "live.toml").write_text('[receiver]\ncsi = "auto"\n')
    pnc(*SWEEP, "--csi", "partial", "--frames", 2, "--workers", 1, "--output", "out").result()
    result = pnc(*SWEEP, "--config", "live.toml", "--frames", 5, "--workers", 1, "--output", "out").result()
    assert result["settings"]["csi"] == "partial" and counts(result) == direct(5)


@pytest.mark.parametrize(
    ("config", "csi"), [("loopback", "partial"), ("clean", "partial"), ("unequal", "partial"), ("rayleigh", "none")]
)
def test_bundled_configs_keep_the_csi_that_stored_sweeps_were_made_with(config, csi):
    assert Scenario.from_settings(load_config(config).settings).csi == csi


def test_a_sweep_ends_at_the_first_point_below_the_target(pnc):
    result = pnc(
        "ber",
        "--json",
        "--scheme",
        "lnc",
        "--code",
        "paper-lnc-4/5",
        "--ebn0",
        "6:12:2",
        "--frames",
        3,
        "--target-ber",
        1e-4,
    ).result()
    assert [point["ebn0_db"] for point in result["points"]] == [6, 8, 10]  # the limit is at 7.6 dB
    assert result["points"][-1]["transmitted_ebn0_db"] == pytest.approx(6.99, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("ber", "--ebn0", "8:6:1"), "start:stop:step"),
        (("ber", "--ebn0", "nan"), "start:stop:step"),
        (("ber", "--frames", 5, "--errors", 5), "--max-frames"),
        (("rate", "--rate", "5/3"), "3/5"),
        (("ber", "--csi", "auto"), "--csi full"),
        (("rate", "--set", "receiver.csi=auto"), "--csi partial"),
        (("design", "--csi", "AUTO"), "--csi full"),
        (("ber", "--config", "urban"), "--set air.profile=flat"),
        (("rate", "--config", "busy-band"), "--set air.interferers=none"),
        (("ber", "--set", "air.a.linewidth_hz=100"), "--set air.a.linewidth_hz=0"),
        (("exit", "--config", "indoor"), "--set air.b.iq_image_db=none"),
        (("exit", "--csi", "auto"), "--csi full"),
    ],
)
def test_mistakes_are_named(pnc, arguments, cause):
    run = pnc(*arguments)
    assert run.wait() == 2 and cause in run.stderr


def test_intervals_cover_errors_that_come_by_the_frame():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        point = Point(ebn0_db=0)
        for errors in (rng.random(200) < 0.04) * rng.integers(1, 2000, 200):
            point.add(10_000, int(errors), 1, False)
        low, high = point.ber_interval()
        covered += low <= 0.04 * 1000 / 10_000 <= high
        assert point.fer_interval() == pytest.approx(stats.binomtest(point.frame_errors, 200).proportion_ci())
    assert covered >= 285 - 3 * np.sqrt(300 * 0.05 * 0.95)


def test_a_cluster_gives_the_same_counts_though_a_worker_is_killed(pnc, tmp_path, addresses):
    address, stored = addresses["air.address"], tmp_path / "out" / "ber.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as cluster:

        def start(name, *arguments):
            log = cluster.enter_context((tmp_path / name).open("w"))
            process = subprocess.Popen([sys.executable, "-m", "dask", *arguments, *local], stderr=log, cwd=tmp_path)
            cluster.callback(process.wait)
            cluster.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", address.rpartition(":")[2])
        workers = [start(name, "worker", address, "--nthreads", "1", "--no-nanny") for name in ("one", "two")]
        deadline = time.monotonic() + 600
        while len(re.findall("Register worker", (tmp_path / "scheduler").read_text())) < 2:
            assert time.monotonic() < deadline and all(worker.poll() is None for worker in workers)
            time.sleep(0.1)
        run = pnc(*SWEEP, "--frames", 600, "--scheduler", address, "--output", "out")
        run.wait_until(lambda: saved_frames(stored))
        workers[0].kill()
        assert saved_frames(stored) < 600
        assert counts(run.result()) == direct(600)


def test_rate_gives_the_papers_limit(pnc):
    result = pnc(
        "rate", "--json", "--rate", "3/5", "--receiver", "paper", "--channel", "rayleigh", "--csi", "none"
    ).result()
    assert result["ebn0_db"] == pytest.approx(12.1, abs=0.15)


def test_rate_curves_give_the_papers_figures(pnc, tmp_path):
    options = ("--order", 2, "--receiver", "paper", "--channel", "rayleigh", "--csi", "none", "--output", "out")
    result = pnc("rate", "--json", *options).result()
    assert result["most_efficient"]["dnc"]["ebn0_db"] == pytest.approx(13.2, abs=0.3)
    assert result["most_efficient"]["lnc"]["ebn0_db"] == pytest.approx(11.0, abs=0.3)
    assert result["crossover"]["multiple_access"] == pytest.approx(0.35, abs=0.03)
    assert [result["exchange"][scheme][-1] for scheme in ("dnc", "lnc")] == pytest.approx([1 / 2, 1 / 3], abs=0.02)
    assert result["time_split"]["lnc"][-1] == round(2 / 3, 5)  # rates are stored to five places
    assert (tmp_path / "out" / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_reproduce_sets_ours_beside_the_papers(pnc, tmp_path):
    result = pnc("reproduce", "--json", "--quick", "--only", "lnc", "--output", "out").result()
    assert len(result["lnc"]) == 4
    for row in result["lnc"]:
        assert row["dnc_limit_db"] < row["dnc_db"] < row["dnc_limit_db"] + 1.7
        assert row["difference_db"] == pytest.approx(row["lnc_db"] - row["dnc_db"] - row["gain_db"])
    assert "(ber-lnc.png)" in (tmp_path / "out" / "README.md").read_text()


def test_a_design_resumes_and_gives_a_code_that_sweeps_and_the_live_link_take(pnc, tmp_path, ports):
    case = ("--json", "--channel", "rayleigh", "--order", 8)
    design = ("design", *case, "--rate", "1/2", "--length", 2400, "--frames", 20, "--no-chart")
    first = pnc(*design, "--workers", 1)
    first.wait_until((tmp_path / "design" / "design.json").exists)
    first.process.kill()
    first.wait()
    kept = json.loads((tmp_path / "design" / "design.json").read_text())["candidates"]
    second = pnc(*design)
    result = second.result()
    assert (
        not any(key in second.stderr for key in kept)
        and result["limit_db"] < result["ebn0_db"] < result["limit_db"] + 2.5
    )
    assert (
        ldpc.load(tmp_path / result["code"]).parity_check != ldpc.load(tmp_path / result["alist"]).parity_check
    ).nnz == 0
    swept = pnc("ber", *case, "--code", result["code"], "--ebn0", result["ebn0_db"] + 1.5, "--frames", 30).result()
    assert swept["points"][0]["ber"] < 1e-3
    live = pnc("run", "--json", "--code", result["code"], "--frames", 3, "--no-pace", *ports).result()
    assert (live["a_to_b"]["frames"], live["a_to_b"]["frame_errors"]) == (3, 0)


def test_exit_puts_the_standard_codes_threshold_between_its_limit_and_its_waterfall(pnc, tmp_path):
    result = pnc(
        "exit", "--json", "--receiver", "paper", "--channel", "rayleigh", "--csi", "none", "--plot", "c.pdf"
    ).result()
    assert 12.1 + 0.5 < result["ebn0_db"] < 13.9 and (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")
