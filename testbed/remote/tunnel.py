"""Carries a far node's connections to the simulated air, which listens on the launching computer alone."""

import socket
import struct
import threading
from contextlib import suppress

from testbed.config.addresses import Address
from testbed.remote.channel import CHUNK_BYTES, PieceKind, PieceStream

_NUMBER = struct.Struct("<I")  # of a connection; a message with nothing after it closes that one


class Tunnel:
    """One end. With `air`, it connects there for each new connection. Without, it can `listen` for them."""

    def __init__(self, channel: PieceStream, air: Address | None = None) -> None:
        self._channel, self._air = channel, air
        self._sockets: dict[int, socket.socket] = {}
        self._newest = -1
        channel.handlers[PieceKind.AIR] = self._take

    def listen(self) -> Address:
        """A port on the loopback that leads to the air, for as long as this process lives."""
        server = socket.create_server(("127.0.0.1", 0))

        def accept() -> None:
            while True:
                self._add(self._newest + 1, server.accept()[0])

        threading.Thread(target=accept, daemon=True).start()
        return Address(*server.getsockname())

    def close(self) -> None:
        """The air then takes the node off at once."""
        for connection in list(self._sockets.values()):
            _hang_up(connection)

    def _take(self, body: bytes) -> None:
        (number,), data = _NUMBER.unpack_from(body), body[_NUMBER.size :]
        try:
            if self._air and number > self._newest and data:
                self._newest = number
                self._add(number, socket.create_connection(self._air))
            if connection := self._sockets.get(number):
                connection.sendall(data) if data else _hang_up(connection)
        except OSError:  # the air is not there yet, or has gone; ZeroMQ tries again
            self._channel.send(PieceKind.AIR, _NUMBER.pack(number))

    def _add(self, number: int, connection: socket.socket) -> None:
        def pump() -> None:
            with connection, suppress(OSError):
                while data := connection.recv(4 * CHUNK_BYTES):
                    self._channel.send(PieceKind.AIR, _NUMBER.pack(number) + data)
            del self._sockets[number]
            self._channel.send(PieceKind.AIR, _NUMBER.pack(number))

        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sockets[number], self._newest = connection, number
        threading.Thread(target=pump, daemon=True).start()


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
