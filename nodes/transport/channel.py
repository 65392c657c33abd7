"""A reliable, in-order channel of typed records between one incarnation of each terminal."""

import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from nodes.transport import frames
from nodes.transport.frames import MODULUS, PAGE_SEGMENTS, WIRE_FORMATS, Frame, MalformedError, WireFormat
from nodes.transport.streams import IncomingStream, OutgoingStream, Record

MAX_TIMEOUT_SLOTS = 64  # above the longest round trip
_USUAL_ROUND_TRIP_SLOTS = 7  # until one has been measured; a resend too soon only fills an idle slot
_TIMEOUT_MARGIN_SLOTS = 3  # lets two acknowledgements in a row be lost
_ROUND_TRIPS_KEPT = 16


class Channel:
    """Write records to `outgoing` once `connected`; `deliver` returns the other terminal's.

    When either terminal restarts, both streams begin again, the records under way are lost, and
    `on_restart` is called so that the layer above can take up its work again.

    The link may deliver a payload twice, and up to `reorder_slots` behind later ones. One that is later still is
    only sent again needlessly.
    """

    def __init__(
        self,
        capacity_bytes: int,
        incarnation: int,
        on_restart: Callable[[], None],
        wire: WireFormat = WIRE_FORMATS[1],
        reorder_slots: int = 0,
    ) -> None:
        if capacity_bytes < wire.min_capacity_bytes:
            raise ValueError(
                f"the transport needs at least {wire.min_capacity_bytes} bytes in a frame, "
                f"but this one holds {capacity_bytes}; choose a longer code or a higher rate"
            )
        if not 0 <= incarnation < 1 << 32:
            raise ValueError(f"incarnation must be from 0 to 2**32 - 1; got {incarnation}")
        self._capacity_bytes = capacity_bytes
        self._wire, self._reorder_slots = wire, reorder_slots
        self._incarnation = incarnation
        self._on_restart = on_restart
        self._peer: int | None = None
        self._slot = 0
        self._peer_slot = 0
        self._heard_slot = -MAX_TIMEOUT_SLOTS
        self._echo_slot = 0
        self._round_trips_slots = deque[int](maxlen=_ROUND_TRIPS_KEPT)
        self._page = 0
        self._owes_acknowledgement = False
        self.outgoing = OutgoingStream(capacity_bytes - frames.OVERHEAD_BYTES, wire)
        self._incoming = IncomingStream(wire)

    @property
    def connected(self) -> bool:
        return self._peer is not None

    @property
    def idle(self) -> bool:
        return self.outgoing.drained and not self._owes_acknowledgement

    def resize(self, capacity_bytes: int) -> None:
        """Sets the size of the payloads to come."""
        fits = self._wire.pieces and capacity_bytes >= self._wire.min_capacity_bytes
        if not fits and capacity_bytes != self._capacity_bytes:
            raise ValueError(f"transport version {self._wire.version} cannot change to {capacity_bytes} bytes a frame")
        self.outgoing.segment_bytes = capacity_bytes - frames.OVERHEAD_BYTES

    def next_payload(self, waiting: bool = False) -> bytes | None:
        """Use one slot. While `waiting` for an answer, poll a silent peer: it may have restarted."""
        self._slot += 1
        # The link's delay is steady and lost or late answers only add to it, so the least is the best.
        round_trip_slots = min(self._round_trips_slots, default=_USUAL_ROUND_TRIP_SLOTS)
        timeout_slots = min(round_trip_slots + _TIMEOUT_MARGIN_SLOTS, MAX_TIMEOUT_SLOTS)
        poll = waiting and self._slot - self._heard_slot > timeout_slots
        chosen = self.outgoing.next_segment(self._slot, timeout_slots)
        if not (chosen or poll or self._owes_acknowledgement):
            return None
        self._owes_acknowledgement = False
        expected, held = self._incoming.expected, self._incoming.held
        frame = Frame(self._incarnation, self._peer, self._slot, self._peer_slot, expected, held, poll=poll)
        return frames.encode(self._with_segment(frame, *chosen) if chosen else frame, self._wire)

    def note_lost(self, payload: bytes) -> None:
        """The link has given up one of this end's payloads, so there is no need to wait for the peer's word."""
        frame = frames.decode(payload.ljust(self._wire.min_capacity_bytes, b"\0"), self._wire)
        if frame.segment and (frame.source, frame.destination) == (self._incarnation, self._peer):
            self.outgoing.note_lost(frame.sequence)

    def deliver(self, payload: bytes) -> list[Record]:
        """Return the records that this payload completes, or raise MalformedError."""
        if len(payload) != self._capacity_bytes and not self._wire.pieces:
            raise MalformedError(f"it has {len(payload)} bytes, not {self._capacity_bytes}")
        frame = frames.decode(payload, self._wire)
        addressed = frame.destination == self._incarnation
        if not addressed:
            self._owes_acknowledgement = True  # It tells the peer who is here now.
        overtaken = frame.source == self._peer and 0 < (self._peer_slot - frame.slot) % MODULUS <= MAX_TIMEOUT_SLOTS
        if frame.source != self._peer:
            if self.connected:
                self._restart()
            self._peer = frame.source
        self._peer_slot, self._heard_slot = self._peer_slot if overtaken else frame.slot, self._slot
        if not addressed:
            return []
        if not overtaken:  # or its acknowledgement is out of date
            self._take_acknowledgement(frame)
        if frame.segment or frame.poll:
            self._owes_acknowledgement = True
        return self._incoming.accept(frame.sequence, frame.segment, frame.piece) if frame.segment else []

    def _take_acknowledgement(self, frame: Frame) -> None:
        round_trip_slots = (self._slot - frame.echo) % MODULUS
        echo_slot = self._slot - round_trip_slots
        try:
            self.outgoing.acknowledge(frame, echo_slot - self._reorder_slots)
        except MalformedError:
            # The ends disagree about the stream and would wait for ever. A new identity restarts both.
            self._incarnation = zlib.crc32(self._incarnation.to_bytes(4))
            self._owes_acknowledgement = True
            self._restart()
            raise
        if echo_slot > self._echo_slot:
            self._echo_slot = echo_slot
            self._round_trips_slots.append(round_trip_slots)

    def _with_segment(self, frame: Frame, sequence: int, segment: bytes, piece: tuple[int, int] | None) -> Frame:
        """A segment leaves room for one page of the bitmap, so the pages take turns."""
        self._page += 1
        if not frame.held >> self._page * PAGE_SEGMENTS:
            self._page = 0
        beyond, held = divmod(frame.held >> self._page * PAGE_SEGMENTS, 1 << PAGE_SEGMENTS)
        paged = replace(frame, held=held, page=self._page, more=beyond > 0)
        return replace(paged, sequence=sequence, segment=segment, piece=piece)

    def _restart(self) -> None:
        self.outgoing = OutgoingStream(self.outgoing.segment_bytes, self._wire)
        self._incoming = IncomingStream(self._wire)
        self._on_restart()
