"""Band-limited interpolation: one clock's samples, read at another clock's instants."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.channel.oscillator import KNOT_SAMPLES

REACH_SAMPLES = 13  # an output depends on no input further than this from its position

_TAPS = 24  # a multiple of 8, for `_filter`
_PHASES = 512
_KAISER_BETA = 6.0  # with 24 taps, the response is within 0.3% of ideal up to 0.42 of the sample rate
_MAX_SLIP_SAMPLES = 0.004  # across a run of outputs that share one phase of the filter


def _windowed_sinc() -> NDArray[np.float32]:
    """Row p interpolates p / _PHASES of a sample after the input under tap _TAPS / 2 − 1."""
    lag = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * lag / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(lag) * window).astype(np.float32)


_FILTERS = _windowed_sinc()


@njit(cache=True, nogil=True, fastmath=True)
def _filter(taps: NDArray[np.float32], source: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    """Add the filtered source to `out`, both interleaved I and Q. Eight taps at a time stay in registers."""
    for k in range(0, _TAPS, 8):
        h0, h1, h2, h3 = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        h4, h5, h6, h7 = taps[k + 4], taps[k + 5], taps[k + 6], taps[k + 7]
        x = source[2 * k :]
        for j in range(out.size):
            near = h0 * x[j] + h1 * x[j + 2] + h2 * x[j + 4] + h3 * x[j + 6]
            far = h4 * x[j + 8] + h5 * x[j + 10] + h6 * x[j + 12] + h7 * x[j + 14]
            out[j] += near + far


@njit(cache=True, nogil=True)
def _zero_extended(source: NDArray[np.float32], start: int, stop: int) -> NDArray[np.float32]:
    if start >= 0 and stop <= source.size:
        return source[start:stop]
    padded = np.zeros(stop - start, np.float32)
    for j in range(max(start, 0), min(stop, source.size)):
        padded[j - start] = source[j]
    return padded


@njit(cache=True, nogil=True)
def resample(samples: NDArray[np.complex64], positions: NDArray[np.float64], length: int) -> NDArray[np.complex64]:
    """Interpolate `length` outputs from `samples`, which are taken as zero beyond their ends.

    Output k · KNOT_SAMPLES is read at the fractional index positions[k], and those between at even steps.
    The timing error is at most 0.003 sample. There is no anti-alias filter: steps should be close to 1.
    """
    if (positions.size - 1) * KNOT_SAMPLES < length:
        raise ValueError("positions must have a knot at or beyond the end of the output")
    out = np.zeros(length, np.complex64)
    source, sink = samples.view(np.float32), out.view(np.float32)
    for knot in range((length + KNOT_SAMPLES - 1) // KNOT_SAMPLES):
        base = knot * KNOT_SAMPLES
        slip = (positions[knot + 1] - positions[knot]) / KNOT_SAMPLES - 1
        run = KNOT_SAMPLES
        while run > 1 and run * abs(slip) > _MAX_SLIP_SAMPLES:
            run //= 2
        for start in range(base, min(base + KNOT_SAMPLES, length), run):
            stop = min(start + run, length)
            position = positions[knot] + (start - base) * (1 + slip) + slip * (stop - start - 1) / 2
            whole = math.floor(position)
            first = whole - (_TAPS // 2 - 1)
            window = _zero_extended(source, 2 * first, 2 * (first + stop - start + _TAPS - 1))
            _filter(_FILTERS[int((position - whole) * _PHASES + 0.5)], window, sink[2 * start : 2 * stop])
    return out
