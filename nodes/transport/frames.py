"""The layout of one payload: who speaks to whom, an acknowledgement and at most one stream segment."""

import hashlib
import struct
from dataclasses import dataclass

VERSION = 1
MODULUS = 1 << 16  # of slot counts and sequence numbers
WINDOW_SEGMENTS = 512
PAGE_SEGMENTS = 32  # the share of the window that is acknowledged beside a segment

_PREFIX_BYTES = 3  # version and check
_HEADER = struct.Struct(">BIIHHH")
_SEGMENT_HEADER = struct.Struct(">IH")
_ADDRESSED, _SEGMENT, _POLL, _MORE, _PAGE = 0x80, 0x40, 0x20, 0x10, 0x0F

_HEADER_END = _PREFIX_BYTES + _HEADER.size
OVERHEAD_BYTES = _HEADER_END + _SEGMENT_HEADER.size
MIN_CAPACITY_BYTES = _HEADER_END + WINDOW_SEGMENTS // 8


class MalformedError(ValueError):
    """Bytes from the air that break the wire format."""


@dataclass(frozen=True)
class Frame:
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


def encode(frame: Frame) -> bytes:
    flags = (
        _ADDRESSED * (frame.destination is not None)
        | _SEGMENT * bool(frame.segment)
        | _POLL * frame.poll
        | _MORE * frame.more
        | frame.page
    )
    counts = (frame.slot % MODULUS, frame.echo % MODULUS, frame.expected % MODULUS)
    body = _HEADER.pack(flags, frame.source, frame.destination or 0, *counts)
    if frame.segment:
        body += _SEGMENT_HEADER.pack(frame.held, frame.sequence % MODULUS) + frame.segment
    else:
        body += frame.held.to_bytes(WINDOW_SEGMENTS // 8)
    return bytes([VERSION]) + _check(body) + body


def decode(payload: bytes) -> Frame:
    """Parse a zero-padded payload, or raise MalformedError. Counts come back modulo MODULUS."""
    if len(payload) < MIN_CAPACITY_BYTES:
        raise MalformedError(f"{len(payload)} bytes are too few for a frame")
    if payload[0] != VERSION:
        raise MalformedError(f"its version is {payload[0]}, not {VERSION}")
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
    elif flags & (_MORE | _PAGE) or payload[MIN_CAPACITY_BYTES:].strip(b"\0"):
        raise MalformedError("an acknowledgement carries stray bits")
    else:
        held, sequence, segment = int.from_bytes(payload[_HEADER_END:MIN_CAPACITY_BYTES]), 0, b""
    page, more, poll = flags & _PAGE, bool(flags & _MORE), bool(flags & _POLL)
    return Frame(source, destination, slot, echo, expected, held, page, more, poll, sequence, segment)


def _check(body: bytes) -> bytes:
    # The link's CRC is linear, so it passes a broadcast from which the wrong frame was XORed out.
    return hashlib.sha256(body.rstrip(b"\0")).digest()[:2]
