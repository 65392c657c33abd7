"""The launcher's child processes: how they start, report and end."""

import gc
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from nodes.runtime.warmup import warm_up
from nodes.telemetry.reports import Report
from testbed.errors import CommandError
from testbed.launch import processes
from testbed.launch.role import Role, RoleName
from testbed.signals import stop_on

GRACE_S = 5.0  # for a child to close its radio before it is ended
_REST_S = 0.02  # reports gather meanwhile; waking for each one took a twentieth of a fast link's processor time
_MOST_ROUNDS = 64  # of reports in one call, so that a flood cannot hold up the display

# The first byte of a message on a child's pipe.
_READY, _REPORT, _FAILURE = b"+", b"=", b"!"


class Children:
    """One process for each role. They start soonest before any thread or ZeroMQ context exists.

    Each watches the lifeline, a pipe whose writing end only the launcher holds. Closing it stops them all,
    and the system closes it however the launcher dies. If any is on another computer, all wait at a second such pipe,
    the gate, until every one is ready: their counts of slots can be lined up only if they start together.
    """

    def __init__(self, roles: Sequence[Role]) -> None:
        self.ready_at: float | None = None  # on the monotonic clock, once every child is running
        self.failure: str | None = None  # why the first child to end did so
        self.unreturned: str | None = None  # after `close`, why a far node's last files could not be fetched
        self._starting, self._far = len(roles), {role.name for role in roles if role.host}
        self._open: dict[Any, tuple[RoleName, Any]] = {}
        self._processes: list[processes.Child] = []
        watched, self._lifeline = multiprocessing.Pipe(duplex=False)
        gate, self._gate = multiprocessing.Pipe(duplex=False)
        if not self._far:
            self._gate.close()
        try:
            for role in roles:
                reader, writer = multiprocessing.Pipe(duplex=False)
                ours, theirs = [self._lifeline, self._gate, reader, *self._open], (role, writer, watched, gate)
                process = processes.Child(parents_ends=ours, target=_child, args=theirs, daemon=True)
                self._processes.append(process)
                self._open[reader] = (role.name, process)
                with writer:
                    process.start()
        except OSError as error:
            self.close()
            raise CommandError(f"cannot start a process: {error.strerror}") from error
        except BaseException:  # such as a script's Ctrl-C
            self.close()
            raise
        finally:
            watched.close()
            gate.close()

    def receive(self, timeout_s: float) -> Iterator[Report]:
        """The reports that have gathered, one from each child in turn, or the first to come within that time."""
        time.sleep(rest_s := min(_REST_S, timeout_s))
        ready = wait(list(self._open), timeout_s - rest_s)
        for _ in range(_MOST_ROUNDS):
            yield from self._read(ready)
            if not ready or not (ready := wait(list(self._open), 0)):
                return

    def _read(self, pipes: list[Any]) -> Iterator[Report]:
        for pipe in pipes:
            name, process = self._open[pipe]
            try:
                message = pipe.recv_bytes()
            except (EOFError, OSError):
                del self._open[pipe]
                pipe.close()
                process.join(GRACE_S)
                self.failure = self.failure or f"process {name} {_fate(process.exitcode)}"
                continue
            kind, body = message[:1], message[1:]
            if kind == _REPORT:
                yield Report.model_validate_json(body)
            elif kind == _FAILURE:
                self.failure = self.failure or f"process {name} failed: {body.decode()}"
            else:
                self._starting -= 1
                if not self._starting:
                    self.ready_at = time.monotonic()
                    self._gate.close()

    def close(self) -> None:
        """Tells every child to stop, and kills any that has not within GRACE_S. A far node may finish sending first."""
        self._lifeline.close()
        self._gate.close()
        deadline = time.monotonic() + GRACE_S
        for pipe, (name, _) in sorted(self._open.items(), key=lambda item: item[1][0] in self._far):
            with pipe, suppress(EOFError, OSError):  # closing frees a child that is blocked on a full pipe
                while name in self._far:
                    if (message := pipe.recv_bytes()).startswith(_FAILURE):
                        self.unreturned = self.unreturned or message[1:].decode()
        for process in filter(processes.Child.is_alive, self._processes):
            process.join(max(0.0, deadline - time.monotonic()))
            process.kill()
            process.join()


def _fate(exit_code: int | None) -> str:
    if exit_code is not None and exit_code < 0:
        return f"was ended by signal {-exit_code} ({signal.strsignal(-exit_code)})"
    return f"exited with status {exit_code}" if exit_code else "was stopped from outside"


def _child(role: Role, pipe: Connection, lifeline: Connection, gate: Connection) -> None:
    gc.freeze()  # or a search for cycles would walk, and so copy, every object inherited from the launcher
    # The terminal signals the whole group, but the launcher decides when the run ends.
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def send(kind: bytes, body: bytes = b"") -> None:
        with suppress(OSError):  # the launcher has gone, and the lifeline says so too
            pipe.send_bytes(kind + body)

    def when_ready() -> None:
        send(_READY)
        if lifeline in wait([gate, lifeline]):
            stop.set()

    with stop_on(signal.SIGTERM) as stop:
        threading.Thread(target=_watch, args=(lifeline, stop, bool(role.host)), daemon=True).start()
        try:
            if processes.was_spawned() and not role.host:
                warm_up(role.settings, lambda: None)
            role.run(lambda report: send(_REPORT, report.encode()), stop, when_ready)
        except CommandError as error:
            send(_FAILURE, str(error).encode(errors="replace"))
        except Exception:
            # A fault of ours. The launcher prints the traceback once the monitor has left the screen.
            send(_FAILURE, traceback.format_exc().strip().encode(errors="replace"))


def _watch(lifeline: Connection, stop: threading.Event, far: bool) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    stop.set()
    if not far:  # a connection has limits of its own, and ssh must not be left behind
        time.sleep(GRACE_S)
        os._exit(1)
