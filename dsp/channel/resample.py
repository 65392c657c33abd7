"""Band-limited interpolation: one clock's samples, read at another clock's instants."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.carrier import KNOT_SAMPLES
from ldpc.kernels.simd import WIDTH, inline, load, splat, store

REACH_SAMPLES = 13  # an output depends on no input further than this from its position

_TAPS = 24  # with `_KAISER_BETA`, they set the accuracy stated below
_STRIDE = 4 * WIDTH  # floats at a time, so that four sums overlap
_PHASES = 512  # fractional delays in the table, so the nearest is within 0.001 sample
_KAISER_BETA = 6.0  # with 24 taps, the response is within 0.3% of ideal up to 0.42 of the sample rate
_MAX_SLIP_SAMPLES = 0.004  # across a run of outputs that share one phase of the filter


def _windowed_sinc() -> NDArray[np.float32]:
    """Row p interpolates p / _PHASES of a sample after the input under tap _TAPS / 2 − 1."""
    lag = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * lag / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(lag) * window).astype(np.float32)


_FILTERS = _windowed_sinc()


@inline
def _filter(
    filters: NDArray[np.float32],
    phase: int,
    source: NDArray[np.float32],
    first: int,
    out: np.ndarray,
    at: int,
    end: int,
) -> None:
    """out[at:end] from source[first:], both interleaved I and Q. It reads and writes up to _STRIDE floats too many."""
    for j in range(0, end - at, _STRIDE):
        a = b = c = d = splat(0)
        for k in range(_TAPS):
            tap, place = filters[np.uintp(phase), k], first + j + 2 * k
            a, b = a + tap * load(source, place), b + tap * load(source, place + WIDTH)
            c, d = c + tap * load(source, place + 2 * WIDTH), d + tap * load(source, place + 3 * WIDTH)
        for part, vector in enumerate((a, b, c, d)):
            store(out, at + j + part * WIDTH, vector)


@njit(cache=True, nogil=True)
def resample(samples: NDArray[np.complex64], positions: NDArray[np.float64], length: int) -> NDArray[np.complex64]:
    """Interpolate `length` outputs from `samples`, which are taken as zero beyond their ends.

    Output k · KNOT_SAMPLES is read at the fractional index positions[k], and those between at even steps.
    The timing error is at most 0.003 sample. There is no anti-alias filter: steps should be close to 1.
    """
    if (positions.size - 1) * KNOT_SAMPLES < length:
        raise ValueError("positions must have a knot at or beyond the end of the output")
    out = np.empty(length + _STRIDE, np.complex64)
    padded = np.empty(2 * (KNOT_SAMPLES + _TAPS) + _STRIDE, np.float32)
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
            first, span = 2 * (whole - (_TAPS // 2 - 1)), 2 * (stop - start + _TAPS) + _STRIDE
            phase = int((position - whole) * _PHASES + 0.5)
            if first >= 0 and first + span <= source.size:
                _filter(_FILTERS, phase, source, first, sink, 2 * start, 2 * stop)
                continue
            for j in range(span):
                padded[j] = source[first + j] if 0 <= first + j < source.size else 0
            _filter(_FILTERS, phase, padded, 0, sink, 2 * start, 2 * stop)
    return out[:length]
