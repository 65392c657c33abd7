"""The messages between the air and its radios.

A message is one little-endian header frame: "PNCA", a version byte, a kind byte, then that kind's fields.
Blocks and bursts add a frame of raw complex64, and a refusal one of UTF-8. The air sends nothing but samples
and the radio's own counts, so a node cannot learn the true channel or time from a header.
"""

import struct
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.streams import Block, Burst, SymbolGrid
from nodes.settings import NODE_NAMES, NodeName

VERSION = 1
MAX_SAMPLES = 2**23  # in one message; a longer one is dropped
MAX_FRAME_BYTES = 2 * 8 * MAX_SAMPLES  # ZeroMQ hangs up on a longer frame before it allocates the memory
MAX_COUNT = 2**52

_MAGIC = b"PNCA"
_MAX_REASON_BYTES = 1000
_SAMPLE = np.dtype("<c8")

Frame = bytes | memoryview


class WireError(ValueError):
    """A message is malformed, oversized or of another version."""


@dataclass(frozen=True)
class Hello:
    """A radio asks to join, with its next block numbered `count`. It says no more until it is welcome."""

    name: NodeName
    count: int
    lead_samples: int
    sample_rate_hz: float
    carrier_hz: float
    samples_per_symbol: int


@dataclass(frozen=True)
class Welcome:
    """The air has attached the radio."""


@dataclass(frozen=True)
class Refusal:
    """The air will not take this node, and why."""

    reason: str


@dataclass(frozen=True)
class Horizon:
    """The radio will queue no more bursts that start before this transmit count."""

    count: int


@dataclass(frozen=True)
class Keepalive:
    """Needs no answer: the air learns from sending it whether the connection still stands."""


@dataclass(frozen=True)
class Nudge:
    """A monitor asks for this much more Eb/N0."""

    step_db: float


@dataclass(frozen=True)
class Gap:
    """A shared radio's streams broke before the next block."""


Message = Gap | Nudge | Hello | Welcome | Refusal | Horizon | Keepalive | Block | Burst

# Each kind's fields, and whether a second frame follows. A kind's number on the wire is its place here.
_LAYOUTS: dict[type, tuple[struct.Struct, bool]] = {
    Hello: (struct.Struct("<BqqddI"), False),
    Welcome: (struct.Struct("<"), False),
    Refusal: (struct.Struct("<"), True),
    Horizon: (struct.Struct("<q"), False),
    Keepalive: (struct.Struct("<"), False),
    Block: (struct.Struct("<q"), True),
    Burst: (struct.Struct("<q?dd"), True),  # count, has a grid, its origin, its step
    Nudge: (struct.Struct("<d"), False),
    Gap: (struct.Struct("<"), False),
}
_KINDS = list(_LAYOUTS)
_PREFIX = struct.Struct("<4sBB")


def encode(message: Message) -> list[Frame]:
    """The frames of a message. A sample frame shares the message's memory where it can."""
    fields: tuple[float, ...] = ()
    body: list[Frame] = []
    match message:
        case Hello():
            fields = (NODE_NAMES.index(message.name), *astuple(message)[1:])
        case Refusal():
            body = [message.reason.encode()[:_MAX_REASON_BYTES]]
        case Horizon():
            fields = (message.count,)
        case Nudge():
            fields = (message.step_db,)
        case Block():
            fields, body = (message.count,), [_sample_frame(message.samples)]
        case Burst():
            grid = message.grid or SymbolGrid(0.0, 0.0)
            fields = (message.count, message.grid is not None, grid.origin_count, grid.step_samples)
            body = [_sample_frame(message.samples)]
    kind = type(message)
    return [_PREFIX.pack(_MAGIC, VERSION, _KINDS.index(kind)) + _LAYOUTS[kind][0].pack(*fields), *body]


def decode(frames: Sequence[Frame]) -> Message:
    """The inverse of `encode`, or WireError. Samples share their frame's memory."""
    kind, fields = _unpack_header(frames)
    if kind is Block:
        return Block(_count(fields[0]), _samples(frames[1]))
    if kind is Nudge:
        return Nudge(fields[0])
    if kind is Horizon:
        return Horizon(_count(fields[0]))
    if kind is Burst:
        return Burst(_count(fields[0]), _samples(frames[1]), SymbolGrid(*fields[2:]) if fields[1] else None)
    if kind is Hello:
        if fields[0] >= len(NODE_NAMES):
            raise WireError(f"there is no node number {fields[0]}")
        return Hello(NODE_NAMES[fields[0]], _count(fields[1]), _count(fields[2]), *fields[3:])
    if kind is Refusal:
        return Refusal(bytes(frames[1][:_MAX_REASON_BYTES]).decode(errors="replace"))
    return Welcome() if kind is Welcome else Gap() if kind is Gap else Keepalive()


def _unpack_header(frames: Sequence[Frame]) -> tuple[type, tuple]:
    if not frames or len(frames[0]) < _PREFIX.size or frames[0][: len(_MAGIC)] != _MAGIC:
        raise WireError("it is not in the air's format")
    _, version, number = _PREFIX.unpack_from(frames[0])
    if version != VERSION:
        raise WireError(f"it has version {version} of the air's format, and this is version {VERSION}")
    if number >= len(_KINDS):
        raise WireError(f"there is no message kind {number}")
    kind = _KINDS[number]
    layout, has_body = _LAYOUTS[kind]
    if len(frames[0]) != _PREFIX.size + layout.size or len(frames) != 1 + has_body:
        raise WireError(f"a {kind.__name__} has a header of the wrong length, or the wrong number of frames")
    return kind, layout.unpack_from(frames[0], _PREFIX.size)


def _count(value: int) -> int:
    if not 0 <= value <= MAX_COUNT:
        raise WireError(f"a count must be from 0 to {MAX_COUNT}, not {value}")
    return value


def _check_length(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise WireError(f"a message holds at most {MAX_SAMPLES} samples, not {samples}")


def _sample_frame(samples: NDArray[np.complex64]) -> memoryview:
    _check_length(samples.size)
    return np.ascontiguousarray(samples, _SAMPLE).view(np.uint8).data


def _samples(frame: Frame) -> NDArray[np.complex64]:
    if len(frame) % _SAMPLE.itemsize:
        raise WireError(f"{len(frame)} bytes are not a whole number of complex64 samples")
    _check_length(len(frame) // _SAMPLE.itemsize)
    samples = np.frombuffer(frame, _SAMPLE)
    # ZeroMQ hands over short frames at any offset in its own buffer, and compiled kernels assume alignment.
    return samples if samples.flags.aligned else samples.copy()
