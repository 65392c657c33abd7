"""Where a study's tasks run: on this machine's cores, or on a dask.distributed cluster."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from signal import Signals
from typing import Any, TypeVar

from dsp.heap import keep_freed_memory
from testbed.config.addresses import Address
from testbed.errors import CommandError, InputError, Stopped
from testbed.launch.processes import Child, context_of_children
from testbed.signals import STOP_SIGNALS, stop_on

T = TypeVar("T")
_POLL_S = 0.1
_CONNECT_S = 10
_MOST_LOCAL = 61 if sys.platform == "win32" else sys.maxsize  # Windows cannot wait on more


@dataclass(frozen=True)
class Workers:
    """An executor, the number of tasks that it runs at once, and the event that a stop signal sets."""

    executor: Executor
    count: int
    stop: threading.Event

    def result(self, future: Future[T]) -> T:
        """Waits for a task's result. Raises Stopped on a stop signal, and CommandError if its worker is lost."""
        while not wait([future], _POLL_S).done or self.stop.is_set():
            if self.stop.is_set():
                raise Stopped
        try:
            return future.result()
        except (BrokenExecutor, CancelledError) as error:
            if self.stop.wait(_POLL_S):  # a signal to the whole group may reach a worker first
                raise Stopped from error
            raise CommandError("a worker or the scheduler died") from error
        except ImportError as error:
            raise CommandError(f"a worker lacks a module ({error}); install the same testbed on every host") from error
        except Exception as error:
            # Dask is optional, so its errors are known by their home. KilledWorker is the usual one.
            if not type(error).__module__.startswith(("distributed", "dask")):
                raise
            raise CommandError(
                f"the cluster gave up on a task ({type(error).__name__}); see the workers' logs, and their memory"
            ) from error

    def call(self, task: Callable[..., T], *arguments: Any) -> T:
        """Runs one task on a worker, and waits for its result."""
        return self.result(self.executor.submit(task, *arguments))


def local_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_workers(
    count: int | None = None, scheduler: str | None = None, stop_signals: Sequence[Signals] = STOP_SIGNALS
) -> Iterator[Workers]:
    """Load the kernels first, and start no thread: local workers are forked where that is safe."""
    with stop_on(*stop_signals) as stop, _cluster(scheduler, count) if scheduler else _local(count) as opened:
        yield Workers(*opened, stop)


@contextmanager
def _local(count: int | None) -> Iterator[tuple[Executor, int]]:
    count = min(count or local_cores(), _MOST_LOCAL)
    started: list[Child] = []
    pool = ProcessPoolExecutor(count, context_of_children(started), _follow_parent)
    earlier, managers = set(threading.enumerate()), list[threading.Thread]()
    try:
        try:
            pool.submit(int).result()  # forks every worker now, before a progress bar starts its thread
        except BrokenExecutor as error:  # as when SIGTERM goes to the whole group
            raise CommandError("a worker was ended as it started") from error
        finally:  # on Ctrl-C too, or the pool's thread would still be reaping workers after the call has ended
            managers += (thread for thread in set(threading.enumerate()) - earlier if not thread.daemon)
        yield pool, count
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in filter(Child.is_alive, started):
            worker.kill()  # whatever it is still working on is not wanted
        for manager in filter(threading.Thread.is_alive, managers):
            manager.join()  # or Python, on exit, may write to the pipe that it is closing
        for worker in filter(Child.is_alive, started):
            worker.join()


def _follow_parent() -> None:
    """Ends with the parent, however that dies."""
    keep_freed_memory()

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: str, count: int | None) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs dask; in the checkout, run: pip install ".[cluster]"') from error
    try:
        address = str(Address.parse(scheduler if "://" in scheduler else f"tcp://{scheduler}"))
    except ValueError as error:
        raise InputError(f"--scheduler {error}, not {scheduler!r}") from error
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except OSError as error:
        raise CommandError(f"no dask scheduler answered at {address}; start one with `dask scheduler`") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_S)
        except TimeoutError as error:
            raise CommandError(f"the scheduler has no workers; start some with `dask worker {address}`") from error
        yield client.get_executor(pure=False), count or sum(client.nthreads().values())
