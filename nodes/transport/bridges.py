"""Where a terminal takes packets from, and hands them to: a UDP port or a TUN device.

A packet is read only when a frame has room for it, so the one queue is the kernel's. That is kept short, since at
these rates a long one would only add seconds of delay; when it is full, the sender sees loss or is blocked.
"""

import os
import socket
import struct
import sys
from contextlib import suppress
from typing import Protocol

from nodes.radios.base import RadioError
from nodes.settings import NodeSettings

MAX_PACKET_BYTES = 65_535
_UDP_QUEUE_BYTES = 64 * 1024
_TUN_QUEUE_PACKETS = 16
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _SIOCSIFTXQLEN = 0x400454CA, 0x0001, 0x1000, 0x8943
_SO_MEMINFO, _MEMINFO_DROPS = 55, struct.Struct("32xI")


class Bridge(Protocol):
    """A source and sink of packets on this computer."""

    def read(self) -> bytes | None:
        """The next packet, or None if none is waiting."""

    def write(self, packet: bytes) -> bool:
        """False if it could not be handed on. Never blocks."""

    def overflows(self) -> int:
        """How many packets have found the queue full, where the system tells."""

    def close(self) -> None: ...


def open_bridge(node: NodeSettings) -> Bridge | None:
    """The bridge that a terminal's settings name, or None. Raises RadioError if it cannot be opened."""
    if node.tun:
        return Tun(node.tun)
    return Udp(node.udp, node.udp_to) if node.udp else None


def host_and_port(text: str) -> tuple[str, int]:
    """From "port" or "host:port". Raises ValueError.

    >>> host_and_port("9000")
    ('127.0.0.1', 9000)
    """
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536) or not all(c.isalnum() or c in ".-" for c in host):
        raise ValueError("must be a port, or host:port")
    return host or "127.0.0.1", int(port)


class Udp:
    """What arrives over the air goes to `to`, or else to whoever last sent something here."""

    def __init__(self, listen: str, to: str) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._fixed = bool(to)
        try:
            self._to = (socket.gethostbyname(host_and_port(to)[0]), host_and_port(to)[1]) if to else None
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_QUEUE_BYTES)
            self._socket.bind(host_and_port(listen))
        except OSError as error:
            self._socket.close()
            raise RadioError(f"cannot bridge UDP at {listen} ({error.strerror}); pick another port") from error
        self._socket.setblocking(False)

    def read(self) -> bytes | None:
        try:
            packet, sender = self._socket.recvfrom(MAX_PACKET_BYTES)
        except OSError:
            return None
        self._to = self._to if self._fixed else sender
        return packet

    def write(self, packet: bytes) -> bool:
        with suppress(OSError):
            return self._to is not None and self._socket.sendto(packet, self._to) == len(packet)
        return False

    def overflows(self) -> int:
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                memory = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
                return int(_MEMINFO_DROPS.unpack(memory)[0])
        return 0

    def close(self) -> None:
        self._socket.close()


class Tun:
    """Bare IP packets. Give the device its address with `ip`, as any other."""

    def __init__(self, name: str) -> None:
        if sys.platform != "linux":
            raise RadioError("a TUN device needs Linux; bridge a UDP port instead")
        import fcntl

        try:
            self._file = os.fdopen(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK), "r+b", buffering=0)
        except OSError as error:
            raise RadioError(f"cannot open /dev/net/tun ({error.strerror}); bridge a UDP port instead") from error
        try:
            fcntl.ioctl(self._file, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI))
        except OSError as error:
            self._file.close()
            mend = f"run `sudo ip tuntap add {name} mode tun user $USER` first, or bridge a UDP port"
            raise RadioError(f"cannot use TUN device {name} ({error.strerror}); {mend}") from error
        with suppress(OSError), socket.socket() as control:  # only its owner's privileges allow this
            fcntl.ioctl(control, _SIOCSIFTXQLEN, struct.pack("16si20x", name.encode(), _TUN_QUEUE_PACKETS))

    def read(self) -> bytes | None:
        with suppress(OSError):
            return self._file.read(MAX_PACKET_BYTES) or None
        return None

    def write(self, packet: bytes) -> bool:
        with suppress(OSError):
            return self._file.write(packet) == len(packet)
        return False

    def overflows(self) -> int:
        """The device may be in another namespace, where only `ip -s link` can count them."""
        return 0

    def close(self) -> None:
        self._file.close()
