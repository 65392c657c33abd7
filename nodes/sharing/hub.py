"""The thread that owns a shared radio. It speaks the air's protocol to the nodes, its own included.

It passes on samples and counts, and nothing else, so the nodes still learn only from samples.
"""

import queue
import threading
import time
from dataclasses import dataclass

import zmq

from nodes.air import wire
from nodes.air.lockstep import disagreement
from nodes.air.multipart import readable, receive_frames
from nodes.air.server import bind, send
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.radios.base import RadioError
from nodes.radios.stream import StreamRadio
from nodes.settings import NodeName
from nodes.telemetry.socket_keys import secure_server

_POLL_MS = 1  # the radio's queue and the socket cannot be waited on together
_PROBE_S = 0.1
_PATIENCE_S = 5.0  # on a clock, for the other nodes to join before the streams start without them
_BACKLOG_BLOCKS = 64  # that may wait for one node. Past that it misses some, and joins afresh


@dataclass
class _Member:
    name: NodeName
    offset: int  # the radio's count less the node's
    heard: int  # the end of the last block that it was sent, in the radio's count
    horizon: int | None = None  # in the radio's count too, once it has asked for a block


class Hub:
    """Serves `radio` at `sockets.share_address` until it is closed. Raises RadioError if that address is taken."""

    def __init__(self, link: Link, owner: NodeName, radio: StreamRadio, transmits: bool) -> None:
        self.radio = radio
        self._link, self._owner, self._transmits = link, owner, transmits
        self._members: dict[bytes, _Member] = {}
        self._events: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._count, self._begun, self._failure = 0, False, ""
        self._start_anyway_s: float | None = None
        self._stop, bound = threading.Event(), queue.SimpleQueue[RadioError | None]()
        self._thread = threading.Thread(target=self._serve, args=(bound,), daemon=True)
        self._thread.start()
        if error := bound.get():
            raise error

    def keep_time(self, sample_rate_hz: float) -> None:
        """From now on the streams wait for no node."""
        self.radio.keep_time(sample_rate_hz)
        self._start_anyway_s = time.monotonic() + _PATIENCE_S

    def take_events(self) -> list[str]:
        """What has happened to the radio since the last call."""
        return [self._events.get() for _ in range(self._events.qsize())]

    def close(self) -> None:
        """Lets go of the radio, which its opener then closes."""
        self._stop.set()
        self._thread.join()

    def _serve(self, bound: "queue.SimpleQueue[RadioError | None]") -> None:
        sockets, probe_s = self._link.settings.sockets, 0.0
        with zmq.Context() as context, context.socket(zmq.ROUTER) as self._socket:
            try:
                with secure_server(self._socket, sockets.key_file):
                    bind(self._socket, sockets.share_address, "the shared radio", "sockets.share_address")
                    bound.put(None)
                    while not self._stop.is_set():
                        self._take_messages()
                        if time.monotonic() >= probe_s:
                            probe_s = time.monotonic() + _PROBE_S
                            self._tell_all(wire.Refusal(self._failure) if self._failure else wire.Keepalive())
                        self._stream()
            except RadioError as error:
                bound.put(error)

    def _take_messages(self) -> None:
        timeout_ms = _POLL_MS
        while readable([self._socket], timeout_ms):
            peer, *frames = receive_frames(self._socket)
            try:
                self._act(bytes(peer), wire.decode(frames))
            except wire.WireError as error:
                send(self._socket, bytes(peer), wire.Refusal(f"a message was dropped, since {error}"))
            timeout_ms = 0

    def _act(self, peer: bytes, message: wire.Message) -> None:
        member = self._members.get(peer)
        if member is None and isinstance(message, wire.Hello):
            self._consider(peer, message)
        elif member and isinstance(message, wire.Horizon):
            member.horizon = message.count + member.offset
        elif member and isinstance(message, Burst) and self._transmits:
            self.radio.transmit(Burst(message.count + member.offset, message.samples))
        elif member and isinstance(message, Burst):
            self._tell(peer, wire.Refusal(f"node {self._owner} has it open only to listen; drop its --listen"))

    def _consider(self, peer: bytes, hello: wire.Hello) -> None:
        reason = disagreement(hello, self._link.settings.link, f"node {self._owner}")
        if hello.name not in self._link.settings.sharers:
            reason = f"in node {self._owner}'s config, {hello.name} does not share it; start both from the same config"
        elif hello.lead_samples != self._link.lead_samples:
            reason = reason or f"nodes {hello.name} and {self._owner} differ in link.lead_slots or in their slots"
        if reason:
            send(self._socket, peer, wire.Refusal(reason))
        elif send(self._socket, peer, wire.Welcome()):
            # A node that restarts may come back before its old connection is seen to close.
            for other in [other for other, member in self._members.items() if member.name == hello.name]:
                send(self._socket, other, wire.Refusal(f"another node {hello.name} has taken this one's place"))
                del self._members[other]
            self._members[peer] = _Member(hello.name, self._count - hello.count, self._count)

    def _stream(self) -> None:
        asking = [member for member in self._members.values() if member.horizon is not None]
        impatient = self._start_anyway_s is not None and time.monotonic() > self._start_anyway_s
        self._begun = self._begun or impatient or len(asking) == len(self._link.settings.sharers)
        try:
            while self._begun and not self._failure and (block := self.radio.receive(0, self._horizon())):
                self._pass_on(block)
        except Exception as error:  # each node must hear of it, or it would wait for ever
            self._failure = str(error) if isinstance(error, RadioError) else f"{type(error).__name__}: {error}"
            self.radio.close()
        for event in self.radio.take_events():
            self._events.put(event)

    def _horizon(self) -> int:
        """The count before which no node will send anything more."""
        horizons = (member.horizon for member in self._members.values() if member.horizon is not None)
        return min(horizons, default=self._count + self._link.lead_samples)

    def _pass_on(self, block: Block) -> None:
        self._count = block.count + len(block.samples)
        backlog_samples = _BACKLOG_BLOCKS * self._link.block_samples
        for peer, member in list(self._members.items()):
            if member.heard - (member.horizon or member.offset) < backlog_samples:
                if block.gap:
                    self._tell(peer, wire.Gap())
                self._tell(peer, Block(block.count - member.offset, block.samples))
                member.heard = self._count

    def _tell_all(self, message: wire.Message) -> None:
        for peer in list(self._members):
            self._tell(peer, message)

    def _tell(self, peer: bytes, message: wire.Message) -> None:
        if not send(self._socket, peer, message):
            self._members.pop(peer, None)
