"""Runs the testbed's wheel on other platforms: python tools/platforms/check.py [oldest newest windows arm]

It needs an x86-64 Debian host with micromamba, wine, wine64 and qemu-user. The environments are kept in --folder.
A platform's first visit compiles every kernel, which takes 15 minutes or more under QEMU.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from environments import PLATFORMS, Python, build_wheel

CODE = "--code=qc1920-1/2"
PATIENCE_S = 3 * 3600  # only ends a hang


class Failed(Exception):
    pass


def expect(found: object, wanted: object) -> None:
    if found != wanted:
        raise Failed(f"found {found!r}, not {wanted!r}")


@dataclass(frozen=True)
class Bench:
    """A platform's Python, and a folder to work in."""

    python: Python
    folder: Path

    def call(self, *arguments: str) -> bytes:
        # Its own TMPDIR, or its compiling would hold the lock that the host's testbeds wait for.
        variables = os.environ | self.python.variables | {"TMPDIR": str(self.folder), "PYTHONDONTWRITEBYTECODE": ""}
        variables["PYTHONWARNINGS"] = "always:This process:DeprecationWarning"  # of a fork among threads
        command = [*self.python.command, *arguments]
        done = subprocess.run(
            command, cwd=self.folder, env=variables, input=b"", capture_output=True, timeout=PATIENCE_S
        )
        if done.returncode or b"Traceback" in done.stderr or b"multi-threaded" in done.stderr:
            raise Failed(f"status {done.returncode}\n{(done.stdout + done.stderr)[-3000:].decode(errors='replace')}")
        return done.stdout

    def pnc(self, *arguments: str) -> Any:
        return json.loads(self.call("-m", "testbed", *arguments, "--json"))


def help_pages(bench: Bench) -> None:
    for command in ([], ["run"], ["replay"]):
        expect(bench.call("-m", "testbed", *command, "--help")[:10], b"Usage: pnc")


def short_run(bench: Bench) -> None:
    summary = bench.pnc("run", CODE, "--frames=2", "--no-pace")
    expect([(summary[way]["frames"], summary[way]["frame_errors"]) for way in ("a_to_b", "b_to_a")], [(2, 0)] * 2)


def file_exchange(bench: Bench) -> None:
    """Windows' text mode would change the line ends, and drop a final 0x1A. The name is outside its code page."""
    files = {"a": "one.bin", "b": "двa.bin"}
    for terminal, name in files.items():
        (bench.folder / name).write_bytes(b"\r\n\n\r\x1a\0" + random.Random(terminal).randbytes(150) + b"\r\n\x1a")
    sends = [f"--send-{terminal}={name}" for terminal, name in files.items()]
    bench.call("-m", "testbed", "run", CODE, *sends, "--output=received", "--no-pace")
    for peer, name in zip("ba", files.values(), strict=True):
        expect((bench.folder / "received" / peer / name).read_bytes(), (bench.folder / name).read_bytes())


def sweep(bench: Bench) -> None:
    for _ in ("made", "resumed"):
        points = bench.pnc("ber", CODE, "--ebn0=0,12", "--frames=2", "--workers=2", "--output=sweep")["points"]
        expect([point["frame_errors"] for point in points], [2, 0])


def recording(bench: Bench) -> None:
    bench.pnc("run", CODE, "--frames=2", "--no-pace", "--record=heard")
    summary = bench.pnc("replay", str(next(bench.folder.glob("heard/relay*.sigmf-meta")).relative_to(bench.folder)))
    expect((summary["decoded"] >= 2, summary["decoded"]), (True, summary["frames"]))


def pipes(bench: Bench) -> None:
    """Standard output too has a text mode on Windows."""
    (bench.folder / "piped.bin").write_bytes(data := b"\r\n\n\r\x1a\0\n\x1a")
    samples = bench.call("-m", "testbed", "transmit", CODE, "--terminal=a", "--input=piped.bin", "--output=-")
    (bench.folder / "piped.cf32").write_bytes(samples)
    expect(bench.call("-m", "testbed", "replay", "piped.cf32", CODE, "--sample-rate=1e6", "--output=-"), data)


def measurement(bench: Bench) -> None:
    points = bench.pnc("measure", CODE, "--ebn0=12", "--frames=2", "--no-pace", "--no-ideal", "--output=curve")[
        "points"
    ]
    expect([point["frame_errors"] for point in points], [0])


def endings(bench: Bench) -> None:
    bench.call(str(Path(__file__).with_name("endings.py")))


JOBS = {
    job.__name__: job for job in (help_pages, short_run, file_exchange, sweep, recording, pipes, measurement, endings)
}


def check(platform: str, python: Python, jobs: list[str]) -> bool:
    passed = True
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(python, Path(scratch))
        version = bench.call("-c", "import platform as p; print(p.system(), p.machine(), p.python_version())")
        print(f"{platform}: {version.decode().strip()}", flush=True)
        for job in jobs:
            start_s, verdict = time.monotonic(), "ok"
            try:
                JOBS[job](bench)
            except (Failed, OSError, LookupError, ValueError, subprocess.TimeoutExpired) as error:
                passed, verdict = False, f"FAILED: {type(error).__name__}: {error}"
            print(f"{platform}: {job} ({time.monotonic() - start_s:.0f} s) {verdict}", flush=True)
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("platforms", nargs="*", default=list(PLATFORMS), help="by default, all")
    parser.add_argument("--folder", type=Path, default=Path.home() / ".cache" / "pnc-platforms")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    options = parser.parse_args()
    if unknown := set(options.platforms) - set(PLATFORMS):
        parser.error(f"no platform is named {unknown.pop()}; there are {', '.join(PLATFORMS)}")
    passed = []
    with tempfile.TemporaryDirectory() as scratch:
        wheel = build_wheel(Path(scratch))
        for platform in options.platforms:
            folder = options.folder.resolve() / platform
            folder.mkdir(parents=True, exist_ok=True)
            try:
                python = PLATFORMS[platform](folder)
                python.install(wheel)
                passed.append(check(platform, python, options.jobs))
            except (Failed, OSError, subprocess.CalledProcessError) as error:
                print(f"{platform}: FAILED to set up: {error}", flush=True)
                passed.append(False)
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
