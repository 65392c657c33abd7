"""Statuses as JSON over ZeroMQ, from nodes to monitors. Nothing here flows back into a node."""

import math
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Self

import zmq
from pydantic import BaseModel, Field

from nodes.telemetry.socket_keys import secure_client, secure_server
from nodes.telemetry.status import AirStatus, NodeStatus

MAX_MESSAGE_BYTES = 1 << 20
# ZeroMQ drops a peer that passes this without telling us, so it lies well above the limit that we count.
_DISCONNECT_BYTES = 4 * MAX_MESSAGE_BYTES
_QUEUE_MESSAGES = 64


class Report(BaseModel):
    """A status, with what a monitor needs to read it without the sender's config."""

    link: str  # a few words on the waveform, code and receiver
    slot_seconds: float = Field(ge=1e-9)
    status: NodeStatus | AirStatus = Field(discriminator="node")

    def encode(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def decode(cls, message: bytes) -> Self:
        """Parse a message from outside; raises ValueError if it is not a report of this version."""
        if len(message) > MAX_MESSAGE_BYTES:
            raise ValueError(f"a report holds at most {MAX_MESSAGE_BYTES} bytes, not {len(message)}")
        report = cls.model_validate_json(message)
        if not _in_range(report.model_dump()):
            raise ValueError("a report holds only finite numbers and 64-bit counts")
        return report


def _in_range(value: object) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return all(map(_in_range, value))
    if isinstance(value, float):
        return math.isfinite(value)
    return not isinstance(value, int) or abs(value) < 1 << 63


class Publisher:
    """Binds `address` and offers reports to any monitor. A slow monitor loses reports and delays nothing."""

    def __init__(self, address: str, key_file: str = "") -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.setsockopt(zmq.SNDHWM, _QUEUE_MESSAGES)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)  # only subscriptions come in
        self._guard = ExitStack()
        self._socket.linger = 100
        self._guard.enter_context(secure_server(self._socket, key_file))
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(f"cannot publish telemetry on {address}: {error.strerror}") from error

    def publish(self, report: Report) -> None:
        with suppress(zmq.Again):
            self._socket.send(report.encode(), zmq.NOBLOCK)

    def close(self) -> None:
        self._guard.close()
        self._context.destroy()


class Subscriber:
    """Hears the publishers at `addresses`, whenever they come up, and counts what it cannot read."""

    def __init__(self, addresses: Iterable[str], key_file: str = "") -> None:
        self.bad_messages = 0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.setsockopt(zmq.RCVHWM, _QUEUE_MESSAGES)
        self._socket.setsockopt(zmq.MAXMSGSIZE, _DISCONNECT_BYTES)
        self._socket.setsockopt(zmq.SUBSCRIBE, b"")
        secure_client(self._socket, key_file)
        for address in addresses:
            self._socket.connect(address)

    def receive(self, timeout_s: float) -> Report | None:
        """The next report, or None if none came in time or the next message was bad."""
        if not self._socket.poll(round(timeout_s * 1000)):
            return None
        try:
            (message,) = self._socket.recv_multipart()
            return Report.decode(message)
        except ValueError:
            self.bad_messages += 1
            return None

    def close(self) -> None:
        self._context.destroy(linger=0)
