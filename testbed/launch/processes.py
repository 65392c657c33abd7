"""Starts processes in a way that is safe from a command, an unguarded script and a notebook alike."""

import copy
import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType
from typing import Any

from threadpoolctl import ThreadpoolController, threadpool_limits

from testbed.errors import CommandError
from testbed.signals import KEY_SIGNALS

START_METHOD: str | None = None  # "fork" or "spawn" overrides `start_method`
# Nodes and workers fill the cores already, and a pool of threads would rule out a fork. DUCC is SciPy's FFT.
NO_THREAD_POOLS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "DUCC0_NUM_THREADS"), "1")


def start_method() -> str:
    """A forked child inherits the loaded kernels, which saves seconds. That is safe only on Linux, with one thread."""
    return START_METHOD or ("fork" if sys.platform == "linux" and _has_one_thread() else "spawn")


def _has_one_thread() -> bool:
    if threading.active_count() > 1:
        return False
    with suppress(OSError):
        for attempt in range(10):
            if len(list(Path("/proc/self/task").iterdir())) == 1:  # which counts a library's threads too
                return True
            if not attempt:  # OpenBLAS would do this at a fork anyway, and starts its pool again when it needs it
                for library in ThreadpoolController().select(internal_api="openblas").lib_controllers:
                    getattr(library.dynlib, "blas_thread_shutdown_", int)()
            time.sleep(0.002)  # a thread that has been joined takes a moment to go
    return False


class Child(multiprocessing.Process):
    """A process that leaves Ctrl-C to its parent, and never runs the parent's script again.

    `parents_ends` are pipes that must close when the parent closes them, so a forked child drops its copies.
    """

    def __init__(self, method: str | None = None, parents_ends: Sequence[Connection] = (), **arguments: Any) -> None:
        super().__init__(**arguments)
        self.method = method or start_method()
        self._inherited = parents_ends if self.method == "fork" else ()

    def start(self) -> None:
        """Starts it. Raises CommandError in a process that Python allows no children."""
        if multiprocessing.current_process().daemon:
            raise CommandError(
                "this job starts processes, which a worker of multiprocessing.Pool may not do; use a plain loop, or "
                "concurrent.futures.ProcessPoolExecutor"
            )
        if self.method == "spawn" and os.name == "posix":
            resource_tracker.ensure_running()  # which would otherwise let Ctrl-C through again as it starts
        with _ctrl_c_held(), _script_hidden(self.method == "spawn"):
            super().start()

    def run(self) -> None:
        """The child's side."""
        for number in KEY_SIGNALS:  # a terminal or a notebook signals the whole group
            signal.signal(number, signal.SIG_IGN)
        if sys.platform == "win32":  # undoes `_ctrl_c_held`, which under Wine also hides that the console has closed
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.set_wakeup_fd(-1)  # or the parent's event loop would take this process's signals for its own
        for connection in self._inherited:
            connection.close()
        if self.method == "spawn":
            os.environ.update(NO_THREAD_POOLS)
            threadpool_limits(1, "blas")
        super().run()

    @staticmethod
    def _Popen(process: Any) -> Any:
        context: Any = multiprocessing.get_context(process.method)
        return context.Process._Popen(process)


def was_spawned() -> bool:
    """Whether this is a child that started afresh, and so has to load the kernels again."""
    return getattr(multiprocessing.current_process(), "method", None) == "spawn"


def context_of_children(started: list[Child]) -> Any:
    """A multiprocessing context for a process pool. Each worker is a `Child`, and is added to `started`."""
    method = start_method()

    def make(**arguments: Any) -> Child:
        started.append(Child(method, **arguments))
        return started[-1]

    context: Any = copy.copy(multiprocessing.get_context(method))
    context.Process = make
    return context


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A child inherits this. Otherwise a Ctrl-C in its first moments would end it with a traceback."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        if sys.platform == "win32":
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
        else:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _script_hidden(hidden: bool) -> Iterator[None]:
    """A spawned child imports `__main__`, and so would run a script that has no `if __name__` guard again."""
    script = sys.modules["__main__"]
    if hidden:
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
