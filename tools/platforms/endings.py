"""Run by check.py in a platform's own Python: however a run is ended, each node closes its radio."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from nodes.radios.pluto_claim import claim

# Each process of the run loads this as its receiver, so it can leave a mark when it starts and when its radio closes.
WATCHER = """
import os, pathlib
from dsp.detection import joint_likelihoods
from nodes.air.client import AirRadio

start, close = AirRadio.__init__, AirRadio.close
AirRadio.__init__ = lambda radio, *more: (start(radio, *more), pathlib.Path(f"{os.getpid()}.open").touch())[0]
AirRadio.close = lambda radio: (close(radio), pathlib.Path(f"{os.getpid()}.closed").touch())[0]
"""
RUN = [sys.executable, "-m", "testbed", "run", "--code=qc1920-1/2", "--receiver=watcher.py:joint_likelihoods"]
CONSOLE_EVENTS = {"ctrl-break": 1, "close": 2}


def end_on_windows(pid: int, ending: str) -> None:
    """As Windows does: it tells the process, and kills it as soon as that call returns."""
    if sys.platform != "win32":
        raise NotImplementedError
    kernel, user, pointer = ctypes.windll.kernel32, ctypes.windll.user32, ctypes.c_void_p
    kernel.OpenProcess.restype = kernel.CreateRemoteThread.restype = user.FindWindowExW.restype = pointer
    process = pointer(kernel.OpenProcess(0x1FFFFF, False, pid))
    if ending == "end-session":
        window, owner = None, ctypes.c_ulong()
        while window := user.FindWindowExW(None, pointer(window), None, "pnc-testbed"):
            user.GetWindowThreadProcessId(pointer(window), ctypes.byref(owner))
            if owner.value == pid:
                user.SendMessageW(pointer(window), 0x16, 1, 0)
                break
    else:
        routine, event = ctypes.cast(ctypes.windll.kernelbase.CtrlRoutine, pointer), pointer(CONSOLE_EVENTS[ending])
        thread = kernel.CreateRemoteThread(process, None, 0, routine, event, 0, None)
        kernel.WaitForSingleObject(pointer(thread), 30_000)
    if ending != "ctrl-break":
        kernel.TerminateProcess(process, 1)


def try_ending(ending: str, folder: Path) -> None:
    (folder / "watcher.py").write_text(WATCHER)
    with subprocess.Popen(RUN, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as run:
        assert run.stdout
        while len(nodes := [int(path.stem) for path in folder.glob("*.open")]) < 3:
            assert run.poll() is None, "the run ended by itself"
            time.sleep(0.1)
        if ending == "closed-pipe":
            run.stdout.close()
            run.wait(300)
        else:
            for pid in (*nodes, run.pid):
                if sys.platform == "win32":
                    threading.Thread(target=end_on_windows, args=(pid, ending), daemon=True).start()
                else:
                    os.kill(pid, getattr(signal, ending))
            assert b"A to B" in run.communicate(timeout=300)[0], f"{ending}: no summary"
    assert len(list(folder.glob("*.closed"))) == 3, f"{ending}: a radio was left open"


def main() -> None:
    with claim("endings", "a radio"):  # a Pluto's lock is made in another way on Windows
        second = "from nodes.radios.pluto_claim import claim\nwith claim('endings', 'it'): pass"
        assert b"has it open" in subprocess.run([sys.executable, "-c", second], capture_output=True).stderr
    endings = ["ctrl-break", "close", "end-session"] if sys.platform == "win32" else ["SIGTERM"]
    for ending in ("closed-pipe", *endings):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try_ending(ending, Path(folder))


if __name__ == "__main__":
    main()
