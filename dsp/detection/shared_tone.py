"""The exact likelihood of a tone that both senders use, when their amplitudes are known but not their phases.

    metric = log (1/π) ∫ exp(−A²) · I0(2|y|A) dθ,   A² = (g1 − g2)² + 4·g1·g2·sin²(θ/2),   θ from 0 to π

This is equation (19) of Ferrett and Valenti (2018), averaged over the phase difference θ that sets the amplitude A in
its (17). The integrand is a bump of fixed width around A = |y|, so a fixed set of angles misses it at high SNR. The
points are therefore spread over just the angles that the bump covers, and 7 serve at any SNR. They are even in u =
tan(θ/4), which makes sin(θ/2) = 2u/(1 + u²) and needs no trigonometry.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.detection.tone_metrics import each_symbol
from ldpc.kernels import fast_math

_POINTS = 7  # of the midpoint rule; with `_REACH`, enough for an error under 0.01
_REACH = 2.3  # what is cut off here, and what the gaps between points miss, are each about 0.003
_CHUNK = 512  # symbols at a time, few enough to stay in the first-level cache
_STEADY = 1e-5  # amplitudes that vary by less count as constant; a unit phasor is no more exact in float32
_TABLE_STEPS = 64  # per unit of |y|
# Chebyshev fit of I0(x)·e^-x/√t in 2t − 1, where t = 3/(3 + x). Error 1e-4 for x ≥ 0.
_BESSEL = (
    *(-0.0082640944, -0.0049306099, 0.032751898, 0.019371219, -0.065258244, -0.053330836),
    *(0.09044245, 0.20370198, 0.22183281, 0.22001852, 0.34365476),
)


def shared_tone_metric(
    magnitudes: NDArray[np.float64], first: NDArray[np.floating], second: NDArray[np.floating]
) -> NDArray[np.float64]:
    """The metric, (M, n_symbols), within 0.01 up to 60 dB. Everything is in units of the noise's amplitude.

    `magnitudes` is |y|, (M, n_symbols). `first` and `second` are g1 and g2, each a scalar or (n_symbols,).
    """
    steady = all(np.ptp(gain) <= _STEADY * gain.max() for gain in (first, second))
    if steady and _TABLE_STEPS * magnitudes.max(initial=0) < magnitudes.size / 8:
        # With steady amplitudes the metric is one smooth function of |y|, and a table of it is shorter than a frame.
        grid = np.arange(_TABLE_STEPS * magnitudes.max() + 2)[None] / _TABLE_STEPS
        return _interpolate(_metric(grid, first.mean(dtype=float), second.mean(dtype=float))[0], magnitudes)
    return _metric(magnitudes, first, second)


def _metric(magnitudes: NDArray[np.float64], first: Any, second: Any) -> NDArray[np.float64]:
    metric = np.empty_like(magnitudes)
    _integrate(magnitudes, each_symbol(first, magnitudes), each_symbol(second, magnitudes), metric)
    return metric


@numba.njit(cache=True, nogil=True, fastmath=True)
def _interpolate(table: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    metric = np.empty_like(magnitudes)
    for tone in range(len(magnitudes)):
        for i in range(magnitudes.shape[1]):
            place = magnitudes[tone, i] * _TABLE_STEPS
            below = np.uint32(np.int32(place))
            metric[tone, i] = table[below] + (place - below) * (table[below + np.uint32(1)] - table[below])
    return metric


@numba.njit(cache=True, nogil=True, fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def _integrate(magnitudes: np.ndarray, first: np.ndarray, second: np.ndarray, metric: np.ndarray) -> None:
    f32 = np.float32
    lows, widths, ys, peaks, floors, products, sums, terms, amplitudes = [np.empty(_CHUNK, f32) for _ in range(9)]
    for tone in range(magnitudes.shape[0]):
        for chunk in range(0, magnitudes.shape[1], _CHUNK):
            count = min(_CHUNK, magnitudes.shape[1] - chunk)
            row, g1, g2, out = magnitudes[tone, chunk:], first[chunk:], second[chunk:], metric[tone, chunk:]
            for i in range(count):
                y, least, most, product = row[i], abs(g1[i] - g2[i]), g1[i] + g2[i], 4 * g1[i] * g2[i]
                peak = min(max(y, least), most)
                reach = math.sqrt((y - peak) ** 2 + _REACH**2)
                low, high = max(y - reach, least), min(y + reach, most)
                # Each end is measured from its own end of the range, so that a silent sender gives the whole of it.
                scale = 1 / max(product, 1e-30)
                lows[i] = (low - least) * (low + least) * scale
                widths[i] = (most - high) * (most + high) * scale
                ys[i], peaks[i], floors[i], products[i] = y, peak, least * least, product
                out[i] = peak * (2 * y - peak)
            for i in range(count):
                sine2, cosine2 = min(lows[i], f32(1)), min(widths[i], f32(1))
                lows[i] = np.sqrt(sine2) / (f32(1) + np.sqrt(f32(1) - sine2))
                high_u = np.sqrt(f32(1) - cosine2) / (f32(1) + np.sqrt(cosine2))
                widths[i] = max(high_u - lows[i], f32(1e-9)) * f32(1 / _POINTS)
                sums[i] = 0
            for point in range(_POINTS):
                place = f32(point + 0.5)
                # Short loops, so that the processor overlaps many divisions and roots.
                for i in range(count):
                    u = lows[i] + place * widths[i]
                    terms[i] = f32(1) / (f32(1) + u * u)
                    sine = (u + u) * terms[i]
                    amplitudes[i] = np.sqrt(floors[i] + products[i] * sine * sine)
                for i in range(count):
                    t = f32(1.5) / (f32(1.5) + ys[i] * amplitudes[i])
                    terms[i] *= np.sqrt(t) * fast_math.polynomial(_BESSEL, t + t - f32(1))
                for i in range(count):
                    fall = (peaks[i] - amplitudes[i]) * (peaks[i] + amplitudes[i] - ys[i] - ys[i])
                    sums[i] += terms[i] * fast_math.exp(min(max(fall, f32(-40)), f32(0)))
            for i in range(count):
                sums[i] = fast_math.log(max(sums[i] * widths[i] * f32(4 / math.pi), f32(1e-37)))
            for i in range(count):
                out[i] += sums[i]
