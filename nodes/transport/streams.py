"""Selective repeat: the two halves of one direction's stream of records.

Sequence numbers and slots count without bound here, and wrap only on the air.
"""

import struct
from dataclasses import dataclass

from nodes.transport.frames import (
    MODULUS,
    OVERHEAD_BYTES,
    PAGE_SEGMENTS,
    PIECE_OVERHEAD_BYTES,
    WIRE_FORMATS,
    Frame,
    MalformedError,
    WireFormat,
)

MAX_BODY_BYTES = 0xFFFF
_RECORD_HEADER = struct.Struct(">BH")

Record = tuple[int, bytes]  # type and body


@dataclass
class _Unacknowledged:
    segment: bytes
    start_bytes: int  # its place in the stream
    sent_slot: int = 0
    lost: bool = False
    offset_bytes: int = 0  # of its next piece, while it is being sent in pieces


class OutgoingStream:
    """Cuts records into segments, and keeps each until it is acknowledged.

    `segment_bytes` is what the next payload has room for. Only a format with pieces lets it change.
    """

    def __init__(self, segment_bytes: int, wire: WireFormat = WIRE_FORMATS[1]) -> None:
        self.segment_bytes = segment_bytes
        self._window_segments = wire.window_segments
        self._cut_bytes = 0
        self._queue = bytearray()
        self._in_flight: dict[int, _Unacknowledged] = {}  # in sequence order
        self._oldest = 0
        self._next = 0

    @property
    def has_room(self) -> bool:
        """Bulk writers wait for this, which bounds the queue and lets short records through quickly."""
        return len(self._queue) < self.segment_bytes

    @property
    def queued_bytes(self) -> int:
        return len(self._queue)

    @property
    def drained(self) -> bool:
        return not self._queue and not self._in_flight

    @property
    def written_bytes(self) -> int:
        return self._cut_bytes + len(self._queue)

    @property
    def acknowledged_bytes(self) -> int:
        return self._in_flight[self._oldest].start_bytes if self._oldest in self._in_flight else self._cut_bytes

    def write(self, kind: int, body: bytes) -> None:
        if not 1 <= kind <= 255 or len(body) > MAX_BODY_BYTES:
            raise ValueError(
                f"a record has a type from 1 to 255 and at most {MAX_BODY_BYTES} bytes; "
                f"got type {kind} and {len(body)} bytes"
            )
        self._queue += _RECORD_HEADER.pack(kind, len(body)) + body

    def next_segment(self, slot: int, timeout_slots: int) -> tuple[int, bytes, tuple[int, int] | None] | None:
        """Pick a segment that is lost or half sent, else a new one, else one whose acknowledgement is overdue.

        Returns its sequence number, its bytes or those of its next piece, and `Frame.piece`.
        """
        sequence = next((n for n, entry in self._in_flight.items() if entry.lost or entry.offset_bytes), None)
        if sequence is None and self._queue and self._next - self._oldest < self._window_segments:
            sequence = self._cut_segment()
        if sequence is None:
            sequence = min(self._in_flight, key=lambda n: self._in_flight[n].sent_slot, default=None)
            if sequence is None or slot - self._in_flight[sequence].sent_slot < timeout_slots:
                return None
        entry = self._in_flight[sequence]
        start, size_bytes = entry.offset_bytes, len(entry.segment)
        entry.sent_slot, entry.lost = slot, entry.lost and start > 0
        if not start and size_bytes == self.segment_bytes:
            return sequence, entry.segment, None
        stop = start + self.segment_bytes - (PIECE_OVERHEAD_BYTES - OVERHEAD_BYTES)
        entry.offset_bytes = stop if stop < size_bytes else 0
        return sequence, entry.segment[start:stop], (start, size_bytes)

    def note_lost(self, sequence: int) -> None:
        """The link has given up a payload with that segment, whose number is as it was on the air."""
        if entry := self._in_flight.get(self._oldest + (sequence - self._oldest) % MODULUS):
            entry.lost = True

    def acknowledge(self, frame: Frame, overtaken_slot: int) -> None:
        """Apply the frame's acknowledgement, or raise MalformedError if it cannot be true.

        A payload that left in `overtaken_slot` or before it would have arrived by now.
        """
        expected = self._oldest + (frame.expected - self._oldest) % MODULUS
        first = expected + frame.page * PAGE_SEGMENTS
        if expected != self._next and expected not in self._in_flight:
            raise MalformedError("its acknowledgement contradicts an earlier one, or what was sent")
        if frame.held and first + frame.held.bit_length() > self._next:
            raise MalformedError("it acknowledges a segment that was never sent")
        self._oldest = expected
        end = first + PAGE_SEGMENTS if frame.more else self._next
        for sequence, entry in list(self._in_flight.items()):
            on_page = first <= sequence < end
            if sequence < expected or (on_page and frame.held >> (sequence - first) & 1):
                del self._in_flight[sequence]
            elif (on_page or sequence == expected) and entry.sent_slot <= overtaken_slot and not entry.offset_bytes:
                entry.lost = True

    def _cut_segment(self) -> int:
        segment = bytes(self._queue[: self.segment_bytes]).ljust(self.segment_bytes, b"\0")
        del self._queue[: self.segment_bytes]
        self._in_flight[self._next] = _Unacknowledged(segment, self._cut_bytes)
        self._cut_bytes += len(segment)
        self._next += 1
        return self._next - 1


class IncomingStream:
    """Puts segments back in order, and cuts them into records."""

    def __init__(self, wire: WireFormat = WIRE_FORMATS[1]) -> None:
        self._window_segments = wire.window_segments
        self._partial: dict[int, tuple[bytearray, int]] = {}  # segments in pieces, and a bit for each byte so far
        self.expected = 0
        self.held = 0  # bit i: segment expected + i has arrived
        self._early: dict[int, bytes] = {}
        self._unparsed = b""

    def accept(self, sequence: int, segment: bytes, piece: tuple[int, int] | None = None) -> list[Record]:
        """Return the records that this segment, or this piece of one, completes."""
        ahead = (sequence - self.expected) % MODULUS
        if ahead >= MODULUS - self._window_segments:
            return []  # a repeat
        if ahead >= self._window_segments:
            raise MalformedError("its segment lies outside the window")
        if self.held >> ahead & 1:
            return []
        if piece and not (segment := self._assemble(self.expected + ahead, segment, *piece)):
            return []
        self._partial.pop(self.expected + ahead, None)
        self._early[self.expected + ahead] = segment
        self.held |= 1 << ahead
        records: list[Record] = []
        while self.held & 1:
            self._unparsed += self._early.pop(self.expected)
            self.expected += 1
            self.held >>= 1
            while record := self._take_record():
                records.append(record)
        return records

    def _assemble(self, sequence: int, data: bytes, offset_bytes: int, size_bytes: int) -> bytes:
        """The whole segment, or nothing while some of it is missing."""
        whole, present = self._partial.get(sequence, (bytearray(size_bytes), 0))
        if len(whole) != size_bytes:
            raise MalformedError("its piece contradicts an earlier one")
        whole[offset_bytes : offset_bytes + len(data)] = data
        present |= (1 << len(data)) - 1 << offset_bytes
        self._partial[sequence] = whole, present
        return bytes(whole) if present.bit_count() == size_bytes else b""

    def _take_record(self) -> Record | None:
        data = self._unparsed = self._unparsed.lstrip(b"\0")  # Zeros between records are padding.
        if len(data) < _RECORD_HEADER.size:
            return None
        kind, body_bytes = _RECORD_HEADER.unpack_from(data)
        end = _RECORD_HEADER.size + body_bytes
        if len(data) < end:
            return None
        self._unparsed = data[end:]
        return kind, data[_RECORD_HEADER.size : end]
