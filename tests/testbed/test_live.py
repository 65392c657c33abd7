"""Whole testbeds, through the real command."""

import os
import random
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.config import load_config

DIRECTIONS = ("a_to_b", "b_to_a")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="finds child processes through /proc")


def write(path, size):
    path.write_bytes(random.Random(size).randbytes(size))
    return path


def children_of(command):
    pid = command.process.pid
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_files_arrive_byte_for_byte(pnc, ports, tmp_path):
    photo, notes, empty = (write(tmp_path / n, size) for n, size in (("é [b].jpg", 9001), ("n", 2500), ("0", 0)))
    options = ("--send-a", photo, "--send-b", notes, "--send-b", empty, "--output", "out")
    summary = pnc("run", *options, "--no-pace", "--json", *ports).result()
    found = {path.relative_to(tmp_path / "out"): path.read_bytes() for path in tmp_path.glob("out/*/*")}
    assert found == {Path(to, f.name): f.read_bytes() for to, f in (("b", photo), ("a", notes), ("a", empty))}
    assert summary["a_to_b"]["whole_run_bps"] == pytest.approx(8 * 9001 / summary["air_seconds"])
    assert [summary[way]["frame_errors"] for way in DIRECTIONS] == [0, 0]


def test_one_terminal_can_send_alone(pnc, ports, tmp_path):
    file = write(tmp_path / "only.bin", 3000)
    command = pnc("run", "--send-a", file, "--output", "out", "--no-pace", *ports)
    assert command.wait() == 0, command.stderr
    assert (tmp_path / "out/b/only.bin").read_bytes() == file.read_bytes()
    assert "A to B: only.bin complete" in command.stdout
    assert "\x1b" not in command.stdout


def test_the_seed_decides_the_counts_of_testbeds_side_by_side(pnc):
    runs = [pnc("run", "--frames", 5, "--no-pace", "--json", "--seed", seed) for seed in (7, 7, 8)]
    first, again, other = summaries = [run.result() for run in runs]
    for summary in summaries:
        assert summary.pop("wall_seconds") > 0
    assert first == again
    assert first["relay"]["raw_bit_errors"] != other["relay"]["raw_bit_errors"]
    bits = 5 * 8 * load_config().build_link().capacity_bytes
    for way in DIRECTIONS:
        assert (first[way]["frames"], first[way]["frame_errors"], first[way]["bit_errors"]) == (5, 0, 0)
        assert first[way]["bits"] >= bits


def test_frames_that_never_arrive_are_errors(pnc, ports):
    noisy = ("--ebn0", 2.5, "--set", "receiver.max_iterations=5")
    summary = pnc("run", "--frames", 3, *noisy, "--no-pace", "--json", *ports).result()
    assert [(summary[way]["frames"], summary[way]["frame_errors"]) for way in DIRECTIONS] == [(3, 3)] * 2


@pytest.mark.fresh_commands
def test_a_monitor_attaches_and_ctrl_c_sums_up(pnc, ports):
    monitor, run = pnc("monitor", "--json", *ports), pnc("run", "--no-pace", "--json", *ports)
    monitor.wait_until(lambda: re.search(r" b  .*FER", monitor.stderr))
    monitor.press_ctrl_c()
    assert monitor.result()["b"]["received"]["frames"] > 0
    run.press_ctrl_c()
    summary = run.result()
    assert summary["a_to_b"]["bits"] > 0
    assert [summary[way]["frame_errors"] for way in DIRECTIONS] == [0, 0]  # frames in flight are not lost
    with pytest.raises(ProcessLookupError):
        os.killpg(run.process.pid, 0)


def test_sigterm_fails_an_unfinished_job(pnc, ports):
    run = pnc("run", "--frames", 10**6, "--json", *ports)
    run.wait_for("joined")
    run.process.terminate()
    assert "interrupted" in run.result(exit_status=1)["failure"]


@linux_only
def test_a_child_that_dies_ends_the_run(pnc, ports):
    run = pnc("run", "--json", *ports)
    run.wait_for("joined")
    children = children_of(run)
    os.kill(children[-1], signal.SIGKILL)
    assert "signal 9" in run.result(exit_status=1)["failure"]
    assert not any(map(is_running, children))


@linux_only
def test_children_do_not_outlive_a_killed_launcher(pnc, ports):
    run = pnc("run", *ports)
    run.wait_for("joined")
    children = children_of(run)
    assert len(children) == 4
    run.process.kill()
    run.wait_until(lambda: not any(map(is_running, children)), even_after_exit=True)


def test_separate_processes_start_in_any_order(pnc, ports, tmp_path):
    file = write(tmp_path / "letter.txt", 4000)
    parts = {}
    for name, *options in (("b", "--output", "in"), ("relay",), ("a", "--send", file), ("air", "--no-pace")):
        if name == "air":  # the others have nothing to connect to yet
            for part in parts.values():
                part.wait_for("started")
        parts[name] = pnc("node", name, *options, "--json", *ports)
    parts["a"].wait_for("letter.txt complete")
    assert (tmp_path / "in/letter.txt").read_bytes() == file.read_bytes()
    for part in parts.values():
        part.press_ctrl_c()
    summaries = {name: part.result() for name, part in parts.items()}
    assert summaries["b"]["delivered_bytes"] == 4000
    assert summaries["air"]["air_seconds"] > 0


@pytest.mark.parametrize("listener", ["relay", "a"])
def test_a_node_that_only_listens_is_never_heard_and_says_so(pnc, ports, listener):
    parts = {
        name: pnc("node", name, *["--listen"] * (name == listener), "--no-pace", "--json", *ports)
        for name in ("relay", "a", "b", "air")
    }
    parts[listener].wait_for("listening")
    parts["b"].wait_for("searching" if listener == "relay" else "aligned")
    parts["relay"].wait_for("a absent")
    for part in parts.values():
        part.press_ctrl_c()
    last = {name: part.result() for name, part in parts.items()}
    assert last[listener]["state"] == "listening" and last["relay"]["hears"]["a"]["state"] == "absent"
    assert (last["b"]["state"] == "searching") == (listener == "relay")


def test_spawned_children_work_as_forked_ones_do(ports):
    script = "import testbed.cli, testbed.launch.processes as c; c.START_METHOD = 'spawn'; testbed.cli.main()"
    command = [sys.executable, "-c", script, "run", "--frames", "1", "--no-pace", *ports]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert re.search(r"A to B +1 +0 ", done.stdout)
