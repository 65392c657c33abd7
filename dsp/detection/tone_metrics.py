"""How well each tone's correlator output fits a signal, against noise alone.

The metric is log p(y | signal) − log p(y | noise), as in section III-A of Ferrett and Valenti (2018). It is
float64 because at 60 dB it is near 1e6, while differences of a fraction of 1 still matter. Everything here is
tone-major, (M, n_symbols), and in units of the noise's rms amplitude.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.channel.state import ChannelState
from ldpc.kernels import fast_math

# Amplitudes more than 300 dB above the noise are refused, which keeps their products within float32.
_MAX_AMPLITUDE = 1e15

# Chebyshev interpolant of log I0(x) − x − log √t in u = 2t − 1, where t = 3/(3 + x). Error 1e-5 for x ≥ 0.
_LOG_BESSEL = (
    *(0.014023414, 0.035952593, -0.057235618, -0.15035672, 0.093305885, 0.28586758, -0.05344799),
    *(-0.34486813, -0.10328126, 0.26732767, 0.44063345, 0.64020394, -1.0681188),
)


def normalise(observations: ArrayLike, state: ChannelState) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """Check a frame, (n_symbols, M), and return its outputs, (M, n_symbols), and gains, all divided by √N0.

    The outputs keep their phase only under full CSI.
    """
    given = np.asarray(observations)
    if given.ndim != 2 or given.shape[1] < 2 or given.shape[1] & (given.shape[1] - 1):
        raise ValueError(f"observations must be (n_symbols, M) with M a power of two, got {given.shape}")
    gains = [np.asarray(gain) for gain in state.gains]
    for sender, gain in enumerate(gains):
        if gain.shape not in ((), given.shape[:1]):
            raise ValueError(f"gains[{sender}] has {len(gain)} values for {len(given)} symbols")

    scale = np.float64(1 / math.sqrt(state.noise_power))
    magnitudes = _magnitudes(np.require(given, np.complex64, ["C", "W"]).view(np.float32), scale)
    peak = float(magnitudes.max(initial=0))
    if not math.isfinite(peak):
        raise ValueError("observations must be finite, but have NaN or infinity")
    if max(peak, *(float(np.abs(gain).max(initial=0)) * scale for gain in gains)) > _MAX_AMPLITUDE:
        raise ValueError(f"noise_power {state.noise_power:g} is more than 300 dB below the signal")
    outputs = np.multiply(given.T, scale, order="C") if state.csi == "full" else magnitudes
    return outputs, [gain * scale for gain in gains]


def tone_metric(outputs: NDArray[Any], gain: NDArray[Any], csi: str) -> NDArray[np.float64]:
    """The metric, (M, n_symbols), of a signal with this gain g, a scalar or (n_symbols,), on each tone y.

    full:     2·Re(y·g*) − |g|²                 from the paper's (13)
    partial:  log I0(2·|y|·g) − g²              from (15) and (19)
    none:     |y|²·g²/(1 + g²) − log(1 + g²)    from (22) and (25)
    """
    if csi == "full":
        return np.asarray((outputs * (2 * gain.conj())).real - (gain.real**2 + gain.imag**2))
    if csi == "partial":
        return _rician(outputs, each_symbol(gain, outputs))
    metric = outputs**2
    metric *= gain**2 / (1 + gain**2)
    metric -= np.log1p(gain**2)
    return metric


def each_symbol(gain: NDArray[Any], outputs: NDArray[Any]) -> NDArray[np.float64]:
    """(n_symbols,) float64, from an amplitude that may be a scalar. `outputs` is (M, n_symbols)."""
    return np.full(outputs.shape[1], gain) if gain.ndim == 0 else np.ascontiguousarray(gain, np.float64)


@numba.njit(cache=True, nogil=True)
def _magnitudes(parts: NDArray[np.float32], scale: float) -> NDArray[np.float64]:
    magnitudes = np.empty((parts.shape[1] // 2, len(parts)))
    for tone in range(len(magnitudes)):
        row = magnitudes[tone]
        for i in range(len(row)):
            row[i] = np.float64(parts[i, 2 * tone]) ** 2 + np.float64(parts[i, 2 * tone + 1]) ** 2
        for i in range(len(row)):
            row[i] = np.sqrt(row[i]) * scale
    return magnitudes


@numba.njit(cache=True, nogil=True, fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def _rician(magnitudes: NDArray[np.float64], gains: NDArray[np.float64]) -> NDArray[np.float64]:
    """Only the slowly growing part of the metric, log I0(x) − x, is worked in float32."""
    metric, slow = np.empty_like(magnitudes), np.empty(len(gains), np.float32)
    for tone in range(len(magnitudes)):
        row, out = magnitudes[tone], metric[tone]
        for i in range(len(gains)):
            slow[i] = row[i] * gains[i]
        for i in range(len(gains)):
            t = np.float32(1.5) / (np.float32(1.5) + slow[i])
            slow[i] = np.float32(0.5) * fast_math.log(t) + fast_math.polynomial(_LOG_BESSEL, t + t - np.float32(1))
        for i in range(len(gains)):
            out[i] = gains[i] * (2 * row[i] - gains[i]) + slow[i]
    return metric
