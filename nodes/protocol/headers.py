"""The two headers, and their bits in waveform 1. Fields go most significant bit first; a CRC-16 ends each."""

import binascii
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from nodes.settings import TerminalName

FRAME_NUMBERS = 1 << 12
REPORTED_NUMBERS = 1 << 6  # a report names its burst by the low bits of the number
MAX_LENGTH_BYTES = (1 << 14) - 1

CRC_BITS = 16
_TIMING_BITS, _TIMING_STEPS = 28, 512  # per symbol
_FREQUENCY_BITS, _FREQUENCY_STEPS = 13, 4096  # per tone spacing
_WANTED_LENGTH = (1 << 14) - REPORTED_NUMBERS
_UPLINK_WIDTHS = (16, 12, 2, 14)
_TERMINAL_WIDTHS = (2, 12, 1, 6, _TIMING_BITS, _FREQUENCY_BITS)
_DOWNLINK_WIDTHS = (16, 1, *_TERMINAL_WIDTHS, *_TERMINAL_WIDTHS)


class Kind(IntEnum):
    """What a terminal's burst is."""

    RANGING = 0  # not yet aligned
    IDLE = 1  # aligned, with no payload
    DATA = 2
    TEST = 3

    @property
    def has_payload(self) -> bool:
        return self >= Kind.DATA


@dataclass(frozen=True)
class FrameName:
    """A repeat has the name of the frame that it repeats. `mode` is a place in `Link.modes`."""

    kind: Kind
    number: int
    mode: int = 0


@dataclass(frozen=True)
class AlignmentReport:
    """How far from its place one burst arrived. Positive is late, or high."""

    number: int
    timing_symbols: float
    frequency_tones: float
    acknowledged: bool = False  # in waveform 2: the relay has the burst's frame, and will broadcast it


@dataclass(frozen=True)
class UplinkHeader:
    """What a terminal says in each slot. `fingerprint` is `Link.fingerprint`."""

    fingerprint: int
    frame: FrameName
    length_bytes: int = 0
    wanted: int | None = None  # low bits of the number of the other terminal's frame, whose broadcast failed here
    best_mode: int | None = None  # the highest that the downlink lately carried, or −1 for none

    def to_bits(self) -> NDArray[np.uint8]:
        return _pack((self.fingerprint, self.frame.number, self.frame.kind, self.length_bytes), _UPLINK_WIDTHS)

    @classmethod
    def from_bits(cls, bits: NDArray[np.uint8]) -> "UplinkHeader | None":
        """None if the CRC fails."""
        values = _unpack(bits, _UPLINK_WIDTHS)
        if values is None:
            return None
        fingerprint, number, kind, length_bytes = values
        return cls(fingerprint, FrameName(Kind(kind), number), length_bytes)


@dataclass(frozen=True)
class DownlinkHeader:
    """What the relay's beacon says: whose frames follow, and how each terminal's last burst arrived."""

    fingerprint: int
    frames: dict[TerminalName, FrameName] = field(default_factory=dict)  # the payload is their XOR
    reports: dict[TerminalName, AlignmentReport] = field(default_factory=dict)
    intact: bool = False  # the payload's CRC was good at the relay
    next_mode: int = 0  # for the uplink of the slot that lies `Link.command_slots` after this beacon's

    def to_bits(self) -> NDArray[np.uint8]:
        values = [self.fingerprint, int(self.intact)]
        for terminal in ("a", "b"):
            frame, report = self.frames.get(terminal), self.reports.get(terminal)
            values += [frame.kind, frame.number] if frame else [0, 0]
            if report is None:
                values += [0, 0, 0, 0]
            else:
                timing = offset_binary(report.timing_symbols * _TIMING_STEPS, _TIMING_BITS)
                frequency = offset_binary(report.frequency_tones * _FREQUENCY_STEPS, _FREQUENCY_BITS)
                values += [1, report.number % REPORTED_NUMBERS, timing, frequency]
        return _pack(values, _DOWNLINK_WIDTHS)

    @classmethod
    def from_bits(cls, bits: NDArray[np.uint8]) -> "DownlinkHeader | None":
        """None if the CRC fails."""
        values = _unpack(bits, _DOWNLINK_WIDTHS)
        if values is None:
            return None
        header = cls(values[0], intact=bool(values[1]))
        parts: dict[TerminalName, list[int]] = {"a": values[2:8], "b": values[8:]}
        for terminal, (kind, number, reported, burst, timing, frequency) in parts.items():
            if Kind(kind).has_payload:
                header.frames[terminal] = FrameName(Kind(kind), number)
            if reported:
                header.reports[terminal] = AlignmentReport(
                    burst,
                    (timing - (1 << _TIMING_BITS - 1)) / _TIMING_STEPS,
                    (frequency - (1 << _FREQUENCY_BITS - 1)) / _FREQUENCY_STEPS,
                )
        return header


Header = DownlinkHeader | UplinkHeader


class HeaderFormat(Protocol):
    """One waveform's way of writing headers."""

    def to_bits(self, header: Header) -> NDArray[np.uint8]: ...

    def from_bits(self, bits: NDArray[np.uint8], downlink: bool) -> Header | None:
        """None, or a header with another fingerprint, if the bits are wrong."""


@dataclass(frozen=True)
class FullHeaders:
    """Waveform 1. A length that no frame of this link can have stands for a wanted frame."""

    capacity_bytes: int

    def to_bits(self, header: Header) -> NDArray[np.uint8]:
        if isinstance(header, UplinkHeader) and header.wanted is not None and self.capacity_bytes < _WANTED_LENGTH:
            header = replace(header, length_bytes=_WANTED_LENGTH + header.wanted)
        return header.to_bits()

    def from_bits(self, bits: NDArray[np.uint8], downlink: bool) -> Header | None:
        if downlink:
            return DownlinkHeader.from_bits(bits)
        header = UplinkHeader.from_bits(bits)
        if header is None or not self.capacity_bytes < _WANTED_LENGTH <= header.length_bytes:
            return header
        length_bytes = self.capacity_bytes * header.frame.kind.has_payload
        return replace(header, length_bytes=length_bytes, wanted=header.length_bytes - _WANTED_LENGTH)


def offset_binary(value: float, width: int) -> int:
    """The nearest whole number plus half the field's range, held within the field."""
    return min(max(round(value) + (1 << width - 1), 0), (1 << width) - 1)


def crc16(bits: NDArray[np.uint8]) -> int:
    """CRC-16/CCITT of (n,) bits, padded with zeros to whole bytes."""
    return binascii.crc_hqx(np.packbits(bits).tobytes(), 0xFFFF)


def field_bits(values: Iterable[int], widths: Iterable[int]) -> NDArray[np.uint8]:
    """The fields one after another, each with its most significant bit first."""
    number = length = 0
    for value, width in zip(values, widths, strict=True):
        number, length = number << width | int(value) & (1 << width) - 1, length + width
    return np.unpackbits(np.frombuffer(number.to_bytes(-(-length // 8)), np.uint8))[-length:]


def field_values(bits: NDArray[np.uint8], widths: Sequence[int]) -> list[int]:
    """The inverse of `field_bits`."""
    number, values = int.from_bytes(np.packbits(bits).tobytes()) >> -len(bits) % 8, []
    for width in reversed(widths):
        values.append(number & (1 << width) - 1)
        number >>= width
    return values[::-1]


def _pack(values: Iterable[int], widths: Sequence[int]) -> NDArray[np.uint8]:
    fields = field_bits(values, widths)
    return np.concatenate([fields, field_bits([crc16(fields)], [CRC_BITS])])


def _unpack(bits: NDArray[np.uint8], widths: Sequence[int]) -> list[int] | None:
    if len(bits) != sum(widths) + CRC_BITS:
        return None
    *values, crc = field_values(bits, [*widths, CRC_BITS])
    return values if crc == crc16(bits[:-CRC_BITS]) else None
