"""Messages over two byte streams, with a heartbeat, so that either end can tell a hung connection from a quiet one."""

import json
import os
import queue
import struct
import sys
import threading
import time
from collections.abc import Callable
from enum import IntEnum
from typing import Any

GREETING = b"\0pnc-remote\0"  # a login script may print anything before it
NOTE_PREFIX = "pnc-note: "  # of a line on the far side's stderr that is for the user
CHUNK_BYTES = 1 << 16
_HEADER = struct.Struct("<BI")
_MOST_BYTES = 1 << 28
_BEAT_S = 0.2
_BULK_MESSAGES = 32  # that may wait, so that a file holds up neither the memory nor a status


class PieceKind(IntEnum):
    """HELLO's number and form never change, so that any two versions can tell each other apart."""

    HELLO = 0
    BEAT = 1
    JOB = 2
    READY = 3
    GO = 4
    STOP = 5
    DONE = 6
    STATUS = 7
    NOTE = 8
    FILE = 9
    CHUNK = 10
    AIR = 11


class PieceStream:
    """Reads and writes those file descriptors on threads of its own, from `start` on.

    Attributes:
        handlers: Called on the reading thread with the body of each message of their kind.
        inbox: All other messages, as (kind, value), and then None once nothing more can come.
        error: What a handler raised, which ends the reading.
    """

    def __init__(self, read_fd: int, write_fd: int) -> None:
        self.handlers: dict[PieceKind, Callable[[bytes], None]] = {PieceKind.BEAT: lambda _body: None}
        self.inbox: queue.SimpleQueue[tuple[PieceKind, Any] | None] = queue.SimpleQueue()
        self.error: Exception | None = None
        self.ended = threading.Event()
        self._read_fd, self._write_fd = read_fd, write_fd
        if sys.platform == "win32":
            import msvcrt

            for descriptor in (read_fd, write_fd):
                msvcrt.setmode(descriptor, os.O_BINARY)
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._outbox.put(GREETING)
        self._heard_s: float | None = time.monotonic()  # None while this end is too busy to listen
        self._reader, self._writer = (threading.Thread(target=work, daemon=True) for work in (self._read, self._write))

    def start(self) -> None:
        """Call it once the handlers are in place."""
        self._reader.start()
        self._writer.start()

    @property
    def silent_s(self) -> float:
        """How long it is since the last byte came."""
        heard_s = self._heard_s
        return 0.0 if heard_s is None else time.monotonic() - heard_s

    def send(self, kind: PieceKind, value: object = None) -> None:
        """Queues a message without blocking. Anything but bytes goes as JSON."""
        body = value if isinstance(value, bytes) else json.dumps(value).encode()
        self._outbox.put(_HEADER.pack(kind, len(body)) + body)

    def send_bulk(self, kind: PieceKind, value: object, check: Callable[[], None]) -> None:
        """The same, once there is room. `check` is called meanwhile, and raises if the wait is in vain."""
        check()
        while self._outbox.qsize() > _BULK_MESSAGES:
            check()
            time.sleep(0.005)
        self.send(kind, value)

    def flush(self, while_true: Callable[[], bool]) -> None:
        """Sends what is queued, and nothing after it."""
        self._outbox.put(None)
        while self._writer.is_alive() and while_true():
            self._writer.join(0.05)

    def join(self, timeout_s: float) -> bool:
        """Whether both threads have ended, as they do once the other end has gone."""
        self._outbox.put(None)
        for thread in (self._reader, self._writer):
            thread.join(timeout_s)
        return not (self._reader.is_alive() or self._writer.is_alive())

    def _write(self) -> None:
        while True:
            try:
                data = self._outbox.get(timeout=_BEAT_S)
            except queue.Empty:
                data = _HEADER.pack(PieceKind.BEAT, 0)
            if data is None:
                return
            try:
                while data:
                    data = data[os.write(self._write_fd, data) :]
            except OSError:
                return

    def _read(self) -> None:
        held = bytearray()
        try:
            while GREETING not in held:
                held[:] = held[-len(GREETING) :] + self._more()
            del held[: held.index(GREETING) + len(GREETING)]
            while True:
                kind, size = _HEADER.unpack(self._take(held, _HEADER.size))
                if kind > max(PieceKind) or size > _MOST_BYTES:
                    raise ValueError("something else wrote into the connection")
                body, self._heard_s = self._take(held, size), None
                if kind in self.handlers:
                    self.handlers[PieceKind(kind)](body)
                else:
                    self.inbox.put((PieceKind(kind), json.loads(body)))
                self._heard_s = time.monotonic()
        except EOFError:
            pass
        except Exception as error:
            self.error = error
        finally:
            self.ended.set()
            self.inbox.put(None)

    def _take(self, held: bytearray, size: int) -> bytes:
        while len(held) < size:
            held += self._more()
        taken = bytes(held[:size])
        del held[:size]
        return taken

    def _more(self) -> bytes:
        try:
            data = os.read(self._read_fd, 4 * CHUNK_BYTES)
        except OSError:
            data = b""
        if not data:
            raise EOFError
        self._heard_s = time.monotonic()
        return data
