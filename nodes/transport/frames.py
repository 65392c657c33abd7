"""The layout of one payload: who speaks to whom, an acknowledgement and at most one stream segment.

After the version come two bytes of the SHA-256 of all that follows, less trailing zeros. The link's CRC is linear, and
so passes even if a terminal XORed out the wrong frame; this check does not.
"""

import hashlib
import struct
from dataclasses import dataclass

MODULUS = 1 << 16  # of slot counts and sequence numbers
PAGE_SEGMENTS = 32  # the share of the window that is acknowledged beside a segment

_PREFIX_BYTES = 3  # version and check
_HEADER = struct.Struct(">BIIHHH")
_SEGMENT_HEADER = struct.Struct(">IH")
_PIECE_HEADER = struct.Struct(">HH")
_ADDRESSED, _SEGMENT, _POLL, _MORE, _PAGE = 0x80, 0x40, 0x20, 0x10, 0x0F
_PIECE = 0x08  # in version 2, whose window has only 8 pages

_HEADER_END = _PREFIX_BYTES + _HEADER.size
OVERHEAD_BYTES = _HEADER_END + _SEGMENT_HEADER.size
PIECE_OVERHEAD_BYTES = OVERHEAD_BYTES + _PIECE_HEADER.size


@dataclass(frozen=True)
class WireFormat:
    """With `pieces`, payloads may differ in size, and a segment that does not fit one is sent in several."""

    version: int
    window_segments: int
    pieces: bool

    @property
    def min_capacity_bytes(self) -> int:
        return _HEADER_END + self.window_segments // 8


WIRE_FORMATS = {1: WireFormat(1, 512, pieces=False), 2: WireFormat(2, 256, pieces=True)}


class MalformedError(ValueError):
    """Bytes from the air that break the wire format."""


@dataclass(frozen=True)
class Frame:
    """The fields of one payload. Slots and segments are counted modulo MODULUS on the air."""

    source: int  # incarnations
    destination: int | None  # None until the other terminal has been heard
    slot: int
    echo: int = 0  # the latest `slot` heard from the other terminal
    expected: int = 0  # every earlier segment has arrived
    held: int = 0  # bit i: segment expected + PAGE_SEGMENTS * page + i has arrived
    page: int = 0
    more: bool = False  # segments beyond this page have arrived too
    poll: bool = False  # asks for an acknowledgement, as any segment does
    sequence: int = 0
    segment: bytes = b""
    piece: tuple[int, int] | None = None  # if `segment` is only part of one: its offset, and the whole one's length


def encode(frame: Frame, wire: WireFormat = WIRE_FORMATS[1]) -> bytes:
    """The payload's bytes, before the link pads them with zeros."""
    flags = (
        _ADDRESSED * (frame.destination is not None)
        | _SEGMENT * bool(frame.segment)
        | _POLL * frame.poll
        | _MORE * frame.more
        | _PIECE * (frame.piece is not None)
        | frame.page
    )
    counts = (frame.slot % MODULUS, frame.echo % MODULUS, frame.expected % MODULUS)
    body = _HEADER.pack(flags, frame.source, frame.destination or 0, *counts)
    if frame.segment:
        body += _SEGMENT_HEADER.pack(frame.held, frame.sequence % MODULUS)
        body += (_PIECE_HEADER.pack(*frame.piece) if frame.piece else b"") + frame.segment
    else:
        body += frame.held.to_bytes(wire.window_segments // 8)
    return bytes([wire.version]) + _check(body) + body


def decode(payload: bytes, wire: WireFormat = WIRE_FORMATS[1]) -> Frame:
    """Parse a zero-padded payload, or raise MalformedError. Counts come back modulo MODULUS."""
    if len(payload) < wire.min_capacity_bytes:
        raise MalformedError(f"{len(payload)} bytes are too few for a frame")
    if payload[0] != wire.version:
        raise MalformedError(f"its version is {payload[0]}, not {wire.version}")
    if payload[1:_PREFIX_BYTES] != _check(payload[_PREFIX_BYTES:]):
        raise MalformedError("its check fails")
    flags, source, destination, slot, echo, expected = _HEADER.unpack_from(payload, _PREFIX_BYTES)
    if not flags & _ADDRESSED:
        if flags & _SEGMENT or destination:
            raise MalformedError("its flags contradict its contents")
        destination = None
    if flags & _SEGMENT:
        held, sequence = _SEGMENT_HEADER.unpack_from(payload, _HEADER_END)
        segment = payload[OVERHEAD_BYTES:]
    elif flags & (_MORE | _PAGE) or payload[wire.min_capacity_bytes :].strip(b"\0"):
        raise MalformedError("an acknowledgement carries stray bits")
    else:
        held, sequence, segment = int.from_bytes(payload[_HEADER_END : wire.min_capacity_bytes]), 0, b""
    page, more, poll = flags & _PAGE, bool(flags & _MORE), bool(flags & _POLL)
    piece = None
    if wire.pieces and flags & _PIECE:
        page, piece = page ^ _PIECE, _PIECE_HEADER.unpack_from(segment)
        if not (segment := segment[_PIECE_HEADER.size :][: max(piece[1] - piece[0], 0)]):
            raise MalformedError("its piece lies beyond the end of its segment")
    return Frame(source, destination, slot, echo, expected, held, page, more, poll, sequence, segment, piece)


def _check(body: bytes) -> bytes:
    # The link's CRC is linear, so it passes a broadcast from which the wrong frame was XORed out.
    return hashlib.sha256(body.rstrip(b"\0")).digest()[:2]
