"""Brings a recording to the link's centre frequency and sample rate, a piece at a time."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

_MOST_PHASES = 1000  # a choice that bounds the length of the resampler's filter
_HALF_TAPS = 10  # on each side, at the slower rate, as scipy's resample_poly has it


def nearest_ratio(from_hz: float, to_hz: float) -> Fraction:
    """The ratio that `resample` can do. What it misses by is left to the receiver, as a clock error."""
    if to_hz > from_hz:
        return 1 / nearest_ratio(to_hz, from_hz)
    return Fraction(to_hz / from_hz).limit_denominator(max(_MOST_PHASES, round(4 * from_hz / to_hz)))


def resample(pieces: Iterable[Samples], ratio: Fraction) -> Iterator[Samples]:
    """The same samples as resampling the whole stream at once would give."""
    if ratio == 1:
        yield from pieces
        return
    from scipy.signal import resample_poly  # slow to import, and most files do not need it

    up, down = ratio.numerator, ratio.denominator
    margin = -(-(_HALF_TAPS * max(up, down) // up + 1) // down) * down
    held, edge = np.zeros(margin, np.complex64), margin * up // down
    for piece in pieces:
        held = np.concatenate([held, piece])
        if (usable := (len(held) - 2 * margin) // down * down) > 0:
            yield resample_poly(held[: usable + 2 * margin], up, down)[edge:-edge].astype(np.complex64)
            held = held[usable:]
    if len(held) > margin:
        yield resample_poly(held, up, down)[edge:].astype(np.complex64)


def shift_down(pieces: Iterable[Samples], cycles_per_sample: float) -> Iterator[Samples]:
    """Moves that frequency to zero."""
    count, table = 0, np.empty(0, np.complex64)
    for piece in pieces:
        if len(table) < len(piece):
            table = np.exp(-2j * np.pi * cycles_per_sample * np.arange(len(piece))).astype(np.complex64)
        start = np.complex64(np.exp(-2j * np.pi * cycles_per_sample * count))
        yield piece * table[: len(piece)] * start if cycles_per_sample else piece
        count += len(piece)


def overlapping_windows(pieces: Iterable[Samples], size: int, overlap: int) -> Iterator[Samples]:
    """The stream in windows of `size` samples that share `overlap` with the next. The last may be shorter."""
    held, count, shared = list[Samples](), 0, 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        while count >= size:
            joined = np.concatenate(held)
            yield joined[:size]
            held, count, shared = [joined[size - overlap :]], count - size + overlap, overlap
    if count > shared:
        yield np.concatenate(held)
