"""The two headers as the bits of waveform 2, which are fewer than those of waveform 1 and can name a code rate.

The fingerprint has no field: it is XORed into the CRC. A frame's length has none either, since the transport pads.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.headers import (
    CRC_BITS,
    REPORTED_NUMBERS,
    AlignmentReport,
    DownlinkHeader,
    FrameName,
    Header,
    Kind,
    UplinkHeader,
    crc16,
    field_bits,
    field_values,
    offset_binary,
)
from nodes.settings import TERMINALS

_NUMBER_BITS = 12
_NEAR_BITS, _NEAR_STEPS = 9, 256  # timing beside a frame: ±1 symbol, since its sender was aligned
_FAR_BITS = _NUMBER_BITS + _NEAR_BITS  # timing with no frame takes the number's bits too, and spans the slot
_FREQUENCY_BITS, _FREQUENCY_STEPS = 10, 512  # ±1 tone spacing
_UPLINK_WIDTHS = (2, _NUMBER_BITS, 1, 6)
_TERMINAL_WIDTHS = (2, 1, 1, 6, _FAR_BITS, _FREQUENCY_BITS)
_DOWNLINK_WIDTHS = (1, *_TERMINAL_WIDTHS, *_TERMINAL_WIDTHS)
_MODE_WIDTHS = (4, 4)  # only on an adaptive link
_UNKNOWN_MODE = 15


def compact_header_bits(adaptive: bool) -> tuple[int, int]:
    """The lengths of the relay's header and of a terminal's."""
    more = CRC_BITS + adaptive * sum(_MODE_WIDTHS)
    return sum(_DOWNLINK_WIDTHS) + more, sum(_UPLINK_WIDTHS) + more


@dataclass(frozen=True)
class CompactHeaders:
    """Waveform 2, for a link whose modes have those capacities."""

    capacities_bytes: tuple[int, ...]
    slot_symbols: int

    @cached_property
    def _far_steps(self) -> int:
        """Per symbol: the most, as a power of two, with which the field spans a slot."""
        return min(_NEAR_STEPS, 1 << _FAR_BITS - (self.slot_symbols - 1).bit_length())

    def _widths(self, downlink: bool) -> tuple[int, ...]:
        return (*(_DOWNLINK_WIDTHS if downlink else _UPLINK_WIDTHS), *_MODE_WIDTHS * (len(self.capacities_bytes) > 1))

    def to_bits(self, header: Header) -> NDArray[np.uint8]:
        if isinstance(header, UplinkHeader):
            frame, best = header.frame, _UNKNOWN_MODE if header.best_mode is None else header.best_mode + 1
            values = [frame.kind, frame.number, header.wanted is not None, header.wanted or 0, frame.mode, best]
        else:
            parts = (self._terminal_values(header.frames.get(t), header.reports.get(t)) for t in TERMINALS)
            mode = next((frame.mode for frame in header.frames.values()), 0)
            values = [header.intact, *(value for part in parts for value in part), mode, header.next_mode]
        widths = self._widths(isinstance(header, DownlinkHeader))
        fields = field_bits(values[: len(widths)], widths)
        return np.concatenate([fields, field_bits([crc16(fields) ^ header.fingerprint], [CRC_BITS])])

    def from_bits(self, bits: NDArray[np.uint8], downlink: bool) -> Header | None:
        """Wrong bits give a wrong fingerprint, or None."""
        *values, crc = field_values(bits, [*self._widths(downlink), CRC_BITS])
        fingerprint, fields, n_modes = crc ^ crc16(bits[:-CRC_BITS]), iter(values), len(self.capacities_bytes)
        mode, other = values[-2:] if n_modes > 1 else (0, 0 if downlink else _UNKNOWN_MODE)
        if mode >= n_modes or (other >= n_modes if downlink else n_modes < other < _UNKNOWN_MODE):
            return None
        if downlink:
            return self._downlink(DownlinkHeader(fingerprint, intact=bool(next(fields)), next_mode=other), fields, mode)
        kind, number, wants, wanted = values[:4]
        return UplinkHeader(
            fingerprint,
            FrameName(Kind(kind), number, mode),
            self.capacities_bytes[mode] * Kind(kind).has_payload,
            wanted if wants else None,
            None if other == _UNKNOWN_MODE else other - 1,
        )

    def _terminal_values(self, frame: FrameName | None, report: AlignmentReport | None) -> tuple[int, ...]:
        kind, shared = (frame.kind, frame.number << _NEAR_BITS) if frame else (0, 0)
        # A burst that is far from its place is reported in a later beacon, which has no frame of that terminal's.
        if report is None or (frame and abs(report.timing_symbols) >= 1):
            return kind, 0, 0, 0, shared, 0
        steps, width = (_NEAR_STEPS, _NEAR_BITS) if frame else (self._far_steps, _FAR_BITS)
        shared |= offset_binary(report.timing_symbols * steps, width)
        frequency = offset_binary(report.frequency_tones * _FREQUENCY_STEPS, _FREQUENCY_BITS)
        return kind, 1, report.acknowledged, report.number % REPORTED_NUMBERS, shared, frequency

    def _downlink(self, header: DownlinkHeader, fields: Iterator[int], mode: int) -> DownlinkHeader:
        for terminal in TERMINALS:
            kind, reported, acknowledged, burst, timing, frequency = (next(fields) for _ in _TERMINAL_WIDTHS)
            steps, width = self._far_steps, _FAR_BITS
            if Kind(kind).has_payload:
                (number, timing), steps, width = divmod(timing, 1 << _NEAR_BITS), _NEAR_STEPS, _NEAR_BITS
                header.frames[terminal] = FrameName(Kind(kind), number, mode)
            if reported:
                frequency_tones = (frequency - (1 << _FREQUENCY_BITS - 1)) / _FREQUENCY_STEPS
                timing_symbols = (timing - (1 << width - 1)) / steps
                header.reports[terminal] = AlignmentReport(burst, timing_symbols, frequency_tones, bool(acknowledged))
        return header
