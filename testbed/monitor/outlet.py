"""A text stream that never holds up its writer, so that a stalled terminal or pipe cannot stall a node."""

import io
import queue
import threading
from contextlib import suppress
from typing import TextIO

_QUEUED_WRITES = 256
_FLUSH_S = 2.0


class Outlet(io.TextIOBase):
    """Text that finds the queue full is dropped. Its thread starts on the first write, so after any fork."""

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
            with suppress(OSError, ValueError):  # the reader has gone, and the run goes on without it
                self._stream.write(text)
                self._stream.flush()
