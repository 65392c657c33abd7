"""Brings a recording to the link's centre frequency and sample rate, a piece at a time."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Samples = NDArray[np.complex64]

_MOST_PHASES = 1000  # a choice that bounds the length of the resampler's filter
_HALF_TAPS = 10  # on each side, at the slower rate, as scipy's resample_poly has it
_PASS_TONES, _STOP_TONES = 0.7, 1.2  # beyond the outer tone, whose main lobe ends at 1
_NEIGHBOUR_RATIO = 2.0  # in power density; a weaker signal's leak into the correlators is 16 dB or more below ours
_PROBES, _PROBE_SYMBOLS = 64, 8  # spectra averaged, and the symbols in each; the mean of 64 scatters by 1/8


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


def channel_gains(frequencies_tones: NDArray[np.floating], order: int, span_tones: float) -> NDArray[np.float32]:
    """A channel filter's gain at those frequencies, for `order` tones on a carrier within the span of zero."""
    beyond = np.abs(frequencies_tones) - order / 2 - span_tones
    inside = np.clip((_STOP_TONES - beyond) / (_STOP_TONES - _PASS_TONES), 0, 1).astype(np.float32)
    return np.sin(np.float32(np.pi / 2) * inside) ** 2


def without_neighbours(
    samples: Samples, samples_per_symbol: int, order: int, centre_tones: float, span_tones: float
) -> Samples:
    """`samples`, (n,), through the channel filter if there is a stronger signal outside it, and else as they are.

    A correlator's sidelobes fall by only 6 dB an octave, so it does not keep such a signal out by itself.
    """

    def gains(size: int) -> NDArray[np.float32]:
        tones = (fft.fftfreq(size) - centre_tones / samples_per_symbol + 0.5) % 1 - 0.5
        return channel_gains(tones * samples_per_symbol, order, span_tones)

    size = _PROBE_SYMBOLS * samples_per_symbol
    rows = samples[: len(samples) // size * size].reshape(-1, size)
    if len(rows) < _PROBES / 2:
        return samples
    probes = rows[:: max(len(rows) // _PROBES, 1)] * np.hanning(size).astype(np.float32)
    density, passed = (np.abs(fft.fft(probes)) ** 2).mean(axis=0), gains(size)
    if density[passed < 0.5].max(initial=0) <= _NEIGHBOUR_RATIO * density[passed >= 0.5].mean():
        return samples
    padded = fft.next_fast_len(len(samples) + size)
    return fft.ifft(fft.fft(samples, padded) * gains(padded), overwrite_x=True)[: len(samples)]
