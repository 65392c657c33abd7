"""Tries radios in a process of their own, so that a driver that hangs or crashes cannot withhold the verdict."""

import multiprocessing
import os
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from testbed.diagnosis.finding import Finding
from testbed.errors import Stopped
from testbed.launch import processes
from testbed.signals import END_SIGNALS, STOP_SIGNALS, stop_on

CLOSING_S = 5.0  # after the work is told to stop, for its radios to close; a driver's own timeout is 4 s
GRACE_S = CLOSING_S + 4.0  # and for it to study what it has, before it is ended
OPENING, STREAMING, CLOSING, CLOSED = "opened", "streamed", "closed", ""
_POLL_S = 0.1
_UNPLUG = "unplug it, since its transmitter may still be on; then try another cable, port or driver version"


class Watch:
    """The work's side.

    Attributes:
        stop: Set once its time is up, or the user has interrupted it.
        stages: What is being done to each radio.
    """

    def __init__(self, pipe: Connection, stop: threading.Event) -> None:
        self.stop, self.stages = stop, dict[str, str]()
        self._pipe, self._sending = pipe, threading.Lock()

    def enter(self, name: str, stage: str) -> None:
        """Says which call is to blame, should nothing more be heard."""
        self.stages[name] = stage
        self.send((name, stage))

    def send(self, message: Finding | tuple[str, str] | None) -> None:
        """A finding, a radio's stage, or None at the end."""
        with self._sending, suppress(OSError):  # the doctor has gone
            self._pipe.send(message)


Work = Callable[[Watch], Iterable[Finding]]


def hung(name: str, stage: str) -> Finding:
    """The finding for a call into that radio's driver that never returned."""
    return Finding(name, "driver", "fail", f"its driver hung while the radio was being {stage}", _UNPLUG)


def raised(name: str, error: Exception) -> Finding:
    """The finding for an exception that is no RadioError, and so a fault in a back end or in the testbed."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    detail = f"{type(error).__name__}: {error}, at {Path(place.filename).name}:{place.lineno}"
    return Finding(name, "software", "fail", detail, "report this to whoever keeps that file")


def bounded(work: Work, names: Sequence[str], limit_s: float) -> list[Finding]:
    """What `work` finds about those radios, within `limit_s` + GRACE_S. Raises Stopped if interrupted."""
    ours, theirs = multiprocessing.Pipe()
    child = processes.Child(parents_ends=[ours], target=_child, args=(work, names[0], theirs), daemon=True)
    findings: list[Finding] = []
    stages, stop_s, told, crashed = dict.fromkeys(names, OPENING), time.monotonic() + limit_s, False, False
    with stop_on(*STOP_SIGNALS) as interrupted, ours:
        with theirs:
            child.start()
        try:
            while (now_s := time.monotonic()) < stop_s + GRACE_S:
                if not told and (now_s >= stop_s or interrupted.is_set()):
                    stop_s, told = min(stop_s, now_s), True
                    with suppress(OSError):
                        ours.send(None)
                if not ours.poll(_POLL_S):
                    continue
                if (message := ours.recv()) is None:
                    stages.clear()
                    break
                findings.append(message) if isinstance(message, Finding) else stages.update([message])
        except (EOFError, OSError):
            crashed = True
            child.join(1.0)
        finally:
            child.kill()
            child.join(1.0)  # one that is stuck in the kernel cannot even be killed
    if interrupted.is_set():
        raise Stopped
    return findings + _unfinished(stages, child.exitcode if crashed else None)


def _unfinished(stages: dict[str, str], exit_code: int | None) -> list[Finding]:
    """A radio that was being opened or closed is a likelier cause than one that streamed meanwhile."""
    busy = {name: stage for name, stage in stages.items() if stage}
    if stages and not busy:
        return [Finding("host", "time", "fail", "the samples could not be studied in time", "stop other programs")]
    suspects = {name: stage for name, stage in busy.items() if stage != STREAMING} or busy
    if exit_code is None:
        return [hung(name, stage) for name, stage in suspects.items()]
    how = f"signal {-exit_code}" if exit_code < 0 else f"status {exit_code}"
    mend = _UNPLUG + "; --node tries one radio alone" * (len(suspects) > 1)
    return [
        Finding(name, "driver", "fail", f"a driver crashed with {how} while the radio was being {stage}", mend)
        for name, stage in suspects.items()
    ]


def _child(work: Work, name: str, pipe: Connection) -> None:
    with stop_on(*END_SIGNALS) as stop:
        threading.Thread(target=_obey, args=(pipe, stop), daemon=True).start()
        watch = Watch(pipe, stop)
        try:
            for finding in work(watch):
                watch.send(finding)
        except Exception as error:
            watch.send(raised(name, error))
        watch.send(None)
        os._exit(0)  # a thread may be stuck in a driver


def _obey(pipe: Connection, stop: threading.Event) -> None:
    """The pipe also closes if the doctor is killed, and then nobody else will end this process."""
    with suppress(EOFError, OSError):
        pipe.recv()
    stop.set()
    time.sleep(2 * GRACE_S)
    os._exit(1)
