"""Times the unpaced link beside another installation's, and says where the processor time goes (Linux only).

python tools/benchmarks/throughput.py --other /path/to/pnc [--pairs 5] [--frames 400] [options of pnc run]

Without options of `pnc run`, the link runs at 1 Msymbol/s and an Eb/N0 of 8 dB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

FAST_LINK = ["--sample-rate", "8e6", "--samples-per-symbol", "8", "--ebn0", "8"]
ROLES = ("launcher", "air", "relay", "a", "b")  # the launcher, then its children in the order that it starts them
POLL_S = 0.05


@dataclass(frozen=True)
class Run:
    """One run's JSON summary, with each process's processor seconds and peak resident megabytes."""

    summary: dict[str, Any]
    processor_s: dict[str, float]
    peak_mb: dict[str, float]

    @property
    def speed(self) -> float:
        """Times real time."""
        return float(self.summary["air_seconds"] / self.summary["wall_seconds"])

    def slot_ms(self, *roles: str) -> float:
        """The processor time that those processes took for each slot."""
        return float(1000 * sum(self.processor_s[role] for role in roles) / self.summary["slots"])


def usage(pid: int) -> tuple[float, float]:
    """A process's user and system seconds so far, over all its threads, and its peak resident megabytes."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    peak_kb = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak_kb) * 1024 / 1e6


def run_once(command: list[str], environment: dict[str, str]) -> Run:
    """The launcher's time counts from when its children exist, which leaves out the loading of the kernels."""
    latest: dict[str, tuple[float, float]] = {}
    start_s = None
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(command, stdout=output, stderr=errors, env=environment) as run:
            while run.poll() is None:
                with suppress(OSError, IndexError):  # a process may end while it is read
                    pids = [run.pid, *map(int, Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split())]
                    if len(pids) == len(ROLES):
                        latest = dict(zip(ROLES, map(usage, pids), strict=True))
                        start_s = latest["launcher"][0] if start_s is None else start_s
                time.sleep(POLL_S)
        output.seek(0)
        errors.seek(0)
        if run.returncode:
            sys.exit(f"{' '.join(command)} ended with status {run.returncode}:\n{errors.read()[-2000:]}")
        if start_s is None:
            sys.exit("the run's four processes were never seen together: it needs the simulated air, and more frames")
        processor_s = {role: seconds - start_s * (role == "launcher") for role, (seconds, _) in latest.items()}
        return Run(json.load(output), processor_s, {role: peak for role, (_, peak) in latest.items()})


def describe(name: str, runs: list[Run]) -> None:
    speeds = [run.speed for run in runs]
    tallies = [run.summary[way] for run in runs for way in ("a_to_b", "b_to_a")]
    errors, frames = (sum(counts[key] for counts in tallies) for key in ("frame_errors", "frames"))
    total_ms = median(run.slot_ms(*ROLES) for run in runs)
    busy = median(sum(run.processor_s.values()) / run.summary["wall_seconds"] for run in runs)
    alone = median(run.summary["air_seconds"] / run.processor_s["relay"] for run in runs)
    print(f"{name}: {median(speeds):.2f} times real time ({min(speeds):.2f} to {max(speeds):.2f})")
    print(f"  FER {errors / max(frames, 1):.2%} ({errors} of {frames} frames)")
    print(f"  {total_ms:.2f} ms of processor time a slot, on {busy:.2f} cores")
    for role in ROLES:
        slot_ms, peak_mb = median(run.slot_ms(role) for run in runs), max(run.peak_mb[role] for run in runs)
        print(f"  {role:8} {slot_ms:6.2f} ms {slot_ms / total_ms:4.0%} {peak_mb:4.0f} MB")
    print(f"  the relay alone on one core holds {alone:.2f} times this run's symbol rate")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--other", type=Path, help="another installation's pnc, to run in turn with this one")
    parser.add_argument("--pairs", type=int, default=5, help="runs of each (default 5)")
    parser.add_argument("--frames", type=int, default=400, help="each way, in each run (default 400)")
    arguments, options = parser.parse_known_args()
    if arguments.pairs < 1:
        parser.error(f"--pairs must be at least 1, not {arguments.pairs}")
    if arguments.other and not (arguments.other.is_file() and os.access(arguments.other, os.X_OK)):
        parser.error(f"--other must be the path of a pnc program, and {arguments.other} is not")
    job = ["run", "--no-pace", "--json", "--frames", str(arguments.frames), *(options or FAST_LINK)]
    programs = {"this": ([sys.executable, "-m", "testbed"], dict(os.environ))}
    if arguments.other:  # PYTHONPATH could make it import this checkout
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        programs["other"] = [str(arguments.other.absolute())], environment

    print("pnc", *job)
    runs: dict[str, list[Run]] = {name: [] for name in programs}
    for pair in range(arguments.pairs):
        for name in sorted(programs, reverse=pair % 2 == 1):  # each goes first in turn
            program, environment = programs[name]
            runs[name].append(run_once([*program, *job], environment))
    for name, its_runs in runs.items():
        describe(name, its_runs)
    if arguments.other:
        pairs = list(zip(runs["this"], runs["other"], strict=True))
        speed = median(this.speed / other.speed for this, other in pairs)
        saving = median(other.slot_ms(*ROLES) / this.slot_ms(*ROLES) for this, other in pairs)
        print(
            f"this over the other, median of the pairs: {speed:.2f} in speed, {saving:.2f} in slots a processor second"
        )


if __name__ == "__main__":
    main()
