"""A text stream that never holds up its writer, so that a stalled terminal or pipe cannot stall a node."""

import errno
import io
import os
import queue
import sys
import threading
from contextlib import suppress
from typing import TextIO

from testbed.signals import request_stop

_QUEUED_WRITES = 256
_FLUSH_S = 2.0


def reader_has_gone(error: OSError) -> bool:
    """Whether a write failed because the other end of its pipe was closed. Windows calls that an invalid argument."""
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


class Outlet(io.TextIOBase):
    """Text that finds the queue full is dropped. Its thread starts on the first write, so after any fork.

    If the reader of stdout goes, as `head` does, the command is asked to stop.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._queue: queue.Queue[str | None] = queue.Queue()
        self._thread: threading.Thread | None = None

    @property
    def encoding(self) -> str:  # type: ignore[override]
        """That of the stream underneath."""
        return self._stream.encoding

    @property
    def busy(self) -> bool:
        """Whether text is still waiting to be written."""
        return not self._queue.empty()

    def isatty(self) -> bool:
        """Whether the stream underneath is a terminal."""
        return self._stream.isatty()

    def write(self, text: str) -> int:
        """Hands the text to the writing thread, and returns at once."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._drain, daemon=True)
            self._thread.start()
        if self._queue.qsize() < _QUEUED_WRITES:
            self._queue.put(text)
        return len(text)

    def finish(self) -> None:
        """Gives what is queued a moment to go out."""
        if self._thread:
            self._queue.put(None)
            self._thread.join(_FLUSH_S)
            self._thread = None

    def _drain(self) -> None:
        while (text := self._queue.get()) is not None:
            with suppress(OSError, ValueError):  # a full disk or a lost terminal, without which the run goes on
                try:
                    self._stream.write(text)
                    self._stream.flush()
                except OSError as error:
                    if reader_has_gone(error) and os.path.sameopenfile(self._stream.fileno(), sys.stdout.fileno()):
                        request_stop()
