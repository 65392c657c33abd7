"""A line-based TCP server on a free port of 127.0.0.1, with a thread for each connection."""

import socket
import socketserver
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from io import BufferedIOBase

from nodes.emulation.front_end import FrontEnd

MAX_LINE_BYTES = 1024
MAX_PAYLOAD_BYTES = 1 << 26


class DeviceServer(ABC):
    """Answers a real driver library on a loopback socket, in place of a radio."""

    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end = front_end
        owner = self

        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self) -> None:
                owner._connections.add(self.connection)
                with suppress(OSError, ValueError, LookupError):  # a malformed request ends its connection
                    while (line := self.rfile.readline(MAX_LINE_BYTES)) and front_end.online:
                        if words := line.decode().split():
                            reply = owner.answer(words, self.rfile, self.wfile)
                            if not front_end.online:
                                break
                            self.wfile.write(reply)
                owner._connections.discard(self.connection)

        self._connections: set[socket.socket] = set()
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        self.port: int = self._server.socket.getsockname()[1]
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    @abstractmethod
    def answer(self, words: list[str], source: BufferedIOBase, sink: BufferedIOBase) -> bytes:
        """The reply to one request line, which may be followed by a payload in `source`."""

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        if self.front_end.failure:
            raise self.front_end.failure


def read_payload(source: BufferedIOBase, size: int) -> bytes:
    """Exactly that many bytes of a request. Raises ValueError if they are too many, or do not come."""
    if not 0 <= size <= MAX_PAYLOAD_BYTES or len(payload := source.read(size)) != size:
        raise ValueError("a payload is too long, or was cut short")
    return payload
