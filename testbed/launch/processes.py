"""Starts processes in a way that is safe from a command, an unguarded script and a notebook alike."""

import copy
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import Any

from testbed.errors import CommandError

# A forked child inherits the loaded kernels, which saves seconds. Forking is safe only on Linux.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


class Child(multiprocessing.Process):
    """A process that leaves Ctrl-C to its parent, and never runs the parent's script again."""

    def start(self) -> None:
        """Starts it. Raises CommandError in a process that Python allows no children."""
        if multiprocessing.current_process().daemon:
            raise CommandError(
                "this job starts processes, which a worker of multiprocessing.Pool may not do; use a plain loop, or "
                "concurrent.futures.ProcessPoolExecutor"
            )
        with _ctrl_c_held(), _script_hidden():
            super().start()

    def run(self) -> None:
        """The child's side."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal or a notebook signals the whole group
        signal.set_wakeup_fd(-1)  # or the parent's event loop would take this process's signals for its own
        super().run()

    @staticmethod
    def _Popen(process: BaseProcess) -> Any:
        context: Any = multiprocessing.get_context(START_METHOD)
        return context.Process._Popen(process)


def context_of_children(started: list[Child]) -> Any:
    """A multiprocessing context for a process pool. Each worker is a `Child`, and is added to `started`."""

    def make(**arguments: Any) -> Child:
        started.append(Child(**arguments))
        return started[-1]

    context: Any = copy.copy(multiprocessing.get_context(START_METHOD))
    context.Process = make
    return context


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Otherwise a Ctrl-C in a child's first moments would end it with a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A spawned child imports `__main__`, and so would run a script that has no `if __name__` guard again."""
    script = sys.modules["__main__"]
    if START_METHOD == "spawn":
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
