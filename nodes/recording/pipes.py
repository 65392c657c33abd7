"""Reads and writes pipes in such a way that a request to stop is never kept waiting."""

import io
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from nodes.recording.atomic_write import replacing

T = TypeVar("T")

_POLL_S = 0.1
_LAST_WRITE_S = 1.0  # for a reader to take what it is owed after a stop


def is_stdout(path: Path) -> bool:
    """Whether that is `-`, or any other name for standard output."""
    if path.as_posix() in ("-", "/dev/stdout"):
        return True
    try:
        return os.path.samestat(found := path.stat(), os.fstat(1)) and bool(found.st_ino) and str(path) != os.devnull
    except OSError:
        return False


def is_stream(path: Path) -> bool:
    """Whether that is a pipe or a device, and so cannot be replaced or read again."""
    return is_stdout(path) or (path.exists() and not path.is_file() and not path.is_dir())


class Pipe(io.RawIOBase):
    """Binary on every platform. Once `stop` is set, reading ends, and a write that nobody takes is given up.

    Each call that can block runs on a thread, which may be abandoned: Windows cannot poll a pipe. It has no buffer,
    since Python aborts on its way out if such a thread holds a buffer's lock.
    """

    def __init__(self, name: Path | int, mode: str, stop: threading.Event) -> None:
        self._stop, self._abandoned = stop, False
        self._file = self._call(lambda: io.FileIO(name, mode, closefd=isinstance(name, Path)), _POLL_S)

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        file, size = self._file, len(buffer)
        data = (file and not self._stop.is_set() and self._call(lambda: file.read(size), 0)) or b""
        buffer[: len(data)] = data
        return len(data)

    def write(self, data: Any) -> int:
        """All of it, or fewer bytes if it was given up."""
        file, left = self._file, memoryview(data)
        while file and left and (count := self._call(lambda: file.write(left[: 1 << 16]), _LAST_WRITE_S)):  # noqa: B023
            left = left[count:]
        return len(data) - len(left)

    def close(self) -> None:
        if not self._abandoned and (file := getattr(self, "_file", None)):
            file.close()
        super().close()

    def _call(self, blocking: Callable[[], T], grace_s: float) -> T | None:
        if self._abandoned:
            return None
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(blocking())
            except Exception as error:
                outcome.set_exception(error)

        self._abandoned = True  # and it stays so after a KeyboardInterrupt
        threading.Thread(target=run, daemon=True).start()
        while not wait([outcome], _POLL_S).done:
            if self._stop.is_set() and not wait([outcome], grace_s).done:
                return None
        self._abandoned = False
        return outcome.result()


def open_input(path: Path, stop: threading.Event) -> io.BufferedReader:
    """A pipe or a file, or for `-` standard input, which ends early once `stop` is set."""
    return io.BufferedReader(Pipe(0 if str(path) == "-" else path, "r", stop), 1 << 16)


@contextmanager
def open_output(path: Path, stop: threading.Event, in_place: bool = False) -> Iterator[IO[bytes]]:
    """Standard output, a pipe, or a file. That replaces an older one only at the end, unless `in_place`."""
    if is_stream(path):
        with Pipe(1 if is_stdout(path) else path, "w", stop) as pipe:
            yield cast(IO[bytes], pipe)
    else:
        with path.open("wb") if in_place else replacing(path) as file:
            yield file
