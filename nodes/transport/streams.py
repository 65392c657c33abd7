"""Selective repeat: the two halves of one direction's stream of records.

Sequence numbers and slots count without bound here, and wrap only on the air.
"""

import struct
from dataclasses import dataclass

from nodes.transport.frames import MODULUS, PAGE_SEGMENTS, WINDOW_SEGMENTS, Frame, MalformedError

MAX_BODY_BYTES = 0xFFFF
_RECORD_HEADER = struct.Struct(">BH")

Record = tuple[int, bytes]  # type and body


@dataclass
class _Unacknowledged:
    segment: bytes
    sent_slot: int = 0
    lost: bool = False


class OutgoingStream:
    """Cuts records into equal segments, and keeps each until it is acknowledged."""

    def __init__(self, segment_bytes: int) -> None:
        self.segment_bytes = segment_bytes
        self._queue = bytearray()
        self._in_flight: dict[int, _Unacknowledged] = {}  # in sequence order
        self._oldest = 0
        self._next = 0

    @property
    def has_room(self) -> bool:
        """Bulk writers wait for this, which bounds the queue and lets short records through quickly."""
        return len(self._queue) < self.segment_bytes

    @property
    def drained(self) -> bool:
        return not self._queue and not self._in_flight

    @property
    def written_bytes(self) -> int:
        return self._next * self.segment_bytes + len(self._queue)

    @property
    def acknowledged_bytes(self) -> int:
        return self._oldest * self.segment_bytes

    def write(self, kind: int, body: bytes) -> None:
        if not 1 <= kind <= 255 or len(body) > MAX_BODY_BYTES:
            raise ValueError(
                f"a record has a type from 1 to 255 and at most {MAX_BODY_BYTES} bytes; "
                f"got type {kind} and {len(body)} bytes"
            )
        self._queue += _RECORD_HEADER.pack(kind, len(body)) + body

    def next_segment(self, slot: int, timeout_slots: int) -> tuple[int, bytes] | None:
        """Pick a segment known to be lost, else a new one, else one whose acknowledgement is overdue."""
        sequence = next((number for number, entry in self._in_flight.items() if entry.lost), None)
        if sequence is None and self._queue and self._next - self._oldest < WINDOW_SEGMENTS:
            sequence = self._cut_segment()
        if sequence is None:
            sequence = min(self._in_flight, key=lambda n: self._in_flight[n].sent_slot, default=None)
            if sequence is None or slot - self._in_flight[sequence].sent_slot < timeout_slots:
                return None
        entry = self._in_flight[sequence]
        entry.sent_slot, entry.lost = slot, False
        return sequence, entry.segment

    def acknowledge(self, frame: Frame, echo_slot: int) -> None:
        """Apply the frame's acknowledgement, or raise MalformedError if it cannot be true."""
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
            elif (on_page or sequence == expected) and entry.sent_slot <= echo_slot:
                entry.lost = True  # The link never reorders, and a payload at least as late has arrived.

    def _cut_segment(self) -> int:
        segment = bytes(self._queue[: self.segment_bytes]).ljust(self.segment_bytes, b"\0")
        del self._queue[: self.segment_bytes]
        self._in_flight[self._next] = _Unacknowledged(segment)
        self._next += 1
        return self._next - 1


class IncomingStream:
    """Puts segments back in order, and cuts them into records."""

    def __init__(self) -> None:
        self.expected = 0
        self.held = 0  # bit i: segment expected + i has arrived
        self._early: dict[int, bytes] = {}
        self._unparsed = b""

    def accept(self, sequence: int, segment: bytes) -> list[Record]:
        """Return the records that this segment completes."""
        ahead = (sequence - self.expected) % MODULUS
        if ahead >= MODULUS - WINDOW_SEGMENTS:
            return []  # a repeat
        if ahead >= WINDOW_SEGMENTS:
            raise MalformedError("its segment lies outside the window")
        self._early.setdefault(self.expected + ahead, segment)
        self.held |= 1 << ahead
        records: list[Record] = []
        while self.held & 1:
            self._unparsed += self._early.pop(self.expected)
            self.expected += 1
            self.held >>= 1
            while record := self._take_record():
                records.append(record)
        return records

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
