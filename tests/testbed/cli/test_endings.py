"""However a command is ended, it says what it had, and leaves no traceback."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from testbed.errors import Stopped
from testbed.signals import interrupting
from testbed.study.reproduce import lab, report

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses a shell, /dev/full and POSIX signals")


def shell(line, *arguments):
    script = f'pnc() {{ timeout -s KILL 600 "$0" -m testbed "$@"; }}; set -o pipefail; {line}'
    done = subprocess.run(["bash", "-c", script, sys.executable, *arguments], capture_output=True, text=True)
    return done.returncode, done.stderr


def test_an_endless_run_ends_with_its_reader(ports):
    status, errors = shell('pnc run "$@" | head -1', "--code=qc1920-1/2", *ports)
    assert status == 1 and "Error" not in errors


def test_output_that_is_closed_or_full():
    assert shell("pnc --version >&- <&-") == (0, "")
    assert shell("pnc --version >/dev/full") == (1, "pnc: cannot write the output (No space left on device)\n")
    assert shell("exec 3> >(:); wait $!; pnc --version >&3") == (1, "")


def test_disabled_compilation_is_named():
    status, errors = shell("NUMBA_DISABLE_JIT=1 pnc ber --code qc1920-1/2 --frames 1")
    assert status == 2 and errors.startswith("pnc: NUMBA_DISABLE_JIT") and errors.count("\n") == 1


def test_a_signal_that_a_callback_swallows_comes_again():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), interrupting():
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()  # as when LLVM calls numba's cache
        for _ in range(6000):
            time.sleep(0.01)
    assert signal.getsignal(signal.SIGTERM) == before


def test_the_doctor_reports_the_checks_that_it_made(pnc, ports):
    doctor = pnc("doctor", "--code=qc1920-1/2", "--json", *ports)
    doctor.wait_for("Trying the radios")
    os.killpg(doctor.process.pid, signal.SIGTERM)
    checks = [finding["check"] for finding in doctor.result(1)["findings"]]
    assert (checks[0], checks[-1]) == ("python", "interrupted") and doctor.stderr.endswith("pnc: interrupted\n")


def test_a_reproduction_writes_up_its_finished_parts(monkeypatch, tmp_path):
    def stopped(_lab):
        raise Stopped

    section = lab.ReportSection("rates", "Rates", "Text.", {"m": ("M", "d")}, [{"m": 4}], {})
    monkeypatch.setattr(report, "PARTS", {"rates": lambda _lab: [section], "lnc": stopped})
    (tmp_path / "README.md").write_text("a finished report")
    result, _ = report.reproduce(["rates", "lnc"], lab.QUICK, 1, tmp_path, "png", 1, None)
    assert result["rates"] == [{"m": 4}] and "interrupted in the part lnc" in result["failure"]
    assert json.loads(Path(tmp_path, "unfinished.json").read_text()) == result
    assert (tmp_path / "README.md").read_text() == "a finished report"
