"""A radio on the simulated air, which it reaches over ZeroMQ."""

import contextlib
import math
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from nodes.air import wire
from nodes.air.multipart import readable, receive_frames, send_frames
from nodes.air.station import check_burst
from nodes.protocol.streams import Block, Burst
from nodes.radios.base import RadioError
from nodes.settings import NodeName, Settings
from nodes.telemetry.socket_keys import secure_client


class _Connection:
    """One stay on one air. A new socket for each keeps stale messages from reaching the next."""

    def __init__(self, context: zmq.Context, address: str, key_file: str) -> None:
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.sndhwm = 0  # the lead already bounds the queue
        self._socket.maxmsgsize = wire.MAX_FRAME_BYTES
        secure_client(self._socket, key_file)
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        self._established = False
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise RadioError(
                f"cannot reach the air at {address} ({error.strerror}); "
                "air.address should look like tcp://127.0.0.1:27810"
            ) from None

    def send(self, frames: list[wire.Frame]) -> None:
        """Queue a copy, so that the node may reuse its buffer."""
        # It fails only once ZeroMQ has hung up on the peer, which `receive` reports.
        with contextlib.suppress(zmq.Again):
            send_frames(self._socket, frames)

    def receive(self, timeout_s: float) -> list[wire.Frame] | None:
        """The next message, None if there is none yet, or ConnectionError once the air has gone."""
        if self._socket in readable([self._socket, self._monitor], math.ceil(1000 * max(timeout_s, 0.0))):
            return receive_frames(self._socket)
        while self._monitor.poll(0):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._established = True
            elif self._established:
                raise ConnectionError
        return None

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close()


class AirRadio:
    """Implements `Radio`. It waits for an air that is not there yet, and rejoins one that restarts.

    If the air refuses the node, `receive` raises RadioError with the air's reason.
    """

    _far_end = "the air"

    def __init__(self, settings: Settings, name: NodeName, lead_samples: int, address: str | None = None) -> None:
        if lead_samples < 1:
            raise ValueError(f"lead_samples must be at least 1, not {lead_samples}")
        self.late_bursts = 0
        self.dropped_messages = 0
        self._settings, self._address = settings, address or settings.air.address
        self._name: NodeName = name
        self._lead_samples = lead_samples
        self._next_count = 0
        self._horizon = 0
        self._free_count = 0  # the end of the last burst
        self._gap = False
        self._failure: str | None = None
        self._context = zmq.Context()
        try:
            self._join()
        except RadioError:
            self._context.term()
            raise

    def receive(self, timeout_s: float) -> Block | None:
        self._check_usable()
        deadline_s = time.monotonic() + timeout_s
        if self._horizon < self._next_count + self._lead_samples:
            self._horizon = self._next_count + self._lead_samples
            self._send(wire.Horizon(self._horizon))
        while True:
            try:
                frames = self._connection.receive(deadline_s - time.monotonic())
            except ConnectionError:
                self._rejoin()
                frames = None
            if frames is None:
                if time.monotonic() >= deadline_s:
                    return None
            elif block := self._handle(frames):
                return block

    def transmit(self, burst: Burst) -> None:
        self._check_usable()
        # Judged against the promise, not against how far the air has come, which depends on scheduling.
        if burst.count < self._horizon:
            self.late_bursts += 1
            return
        check_burst(burst, self._free_count, self._settings.node(self._name).emulated)
        self._send(burst)
        self._free_count = burst.count + burst.samples.size

    def take_events(self) -> list[str]:
        return []

    def close(self) -> None:
        if not self._context.closed:
            self._failure = "the radio is closed; open a new one"
            self._connection.close()
            self._context.term()

    def _check_usable(self) -> None:
        if self._failure:
            raise RadioError(self._failure)

    def _join(self) -> None:
        link = self._settings.link
        hello = wire.Hello(
            self._name,
            self._next_count,
            self._lead_samples,
            link.sample_rate_hz,
            link.carrier_hz,
            link.samples_per_symbol,
        )
        self._connection = _Connection(self._context, self._address, self._settings.sockets.key_file)
        self._connection.send(wire.encode(hello))
        self._held: list[list[wire.Frame]] | None = []  # until the air's welcome

    def _rejoin(self) -> None:
        self._connection.close()
        self._join()
        self._gap = True
        self._free_count = 0  # queued bursts went with the old air
        self._send(wire.Horizon(self._horizon))

    def _send(self, message: wire.Message) -> None:
        frames = wire.encode(message)
        if self._held is None:
            self._connection.send(frames)
        else:
            self._held.append([bytes(frame) for frame in frames])

    def _handle(self, frames: list[wire.Frame]) -> Block | None:
        try:
            message = wire.decode(frames)
        except wire.WireError:
            self.dropped_messages += 1
            return None
        match message:
            case Block():
                return self._accept(message)
            case wire.Welcome():
                for held in self._held or []:
                    self._connection.send(held)
                self._held = None
            case wire.Gap():
                self._gap = True
            case wire.Refusal():
                self._failure = f"{self._far_end} at {self._address} refused: {message.reason}"
                raise RadioError(self._failure)
            case wire.Hello() | wire.Horizon() | wire.Nudge() | Burst():
                self.dropped_messages += 1
        return None

    def _accept(self, block: Block) -> Block | None:
        if block.count != self._next_count:  # one was dropped, and only a new start can mend the stream
            self.dropped_messages += 1
            self._rejoin()
            return None
        self._next_count += block.samples.size
        gap, self._gap = self._gap, False
        return Block(block.count, block.samples, gap)
