"""The strongest spectral line in the outputs of a burst's known tones, which is its carrier if the phase holds."""

import cmath
import math

import numba
import numpy as np
from scipy import fft

from dsp.sync.known_tones import Doubles, Outputs, Tones

# Two lines whose waveforms correlate by ρ hold at most 1 + ρ of the power between them. Beyond a main lobe ρ is 0.22,
# and somewhat more with tones keyed at random, so a line with this share has no stronger rival.
_UNRIVALLED_SHARE = 0.68
_MOST_STEPS = 8  # bins, which is the main lobe's reach when the burst is padded most


def strongest_line(outputs: Outputs, tones: Tones, weights: Doubles) -> tuple[float, float]:
    """The frequency (cycles per symbol) and power of the strongest rotation that all tones share.

    `outputs` is (n_symbols, M), and `tones` and `weights` are (n_symbols,).

    The frequency f maximises the periodogram Σ_tones |Σ w·y·exp(−j2πft)|² / Σ w, where the inner sums run over the
    symbols t in which that tone was sent. A parabola through three bins refines it.
    """
    size = 1 << (3 * len(tones)).bit_length()
    # A tracked carrier is near zero, where a few sums find it. Any other takes the whole transform.
    peak, before, at, after, share = _climb(outputs, tones, weights, size)
    if share < _UNRIVALLED_SHARE:
        peak, before, at, after = _highest_bin(outputs, tones, weights, size)
    bend = before - 2 * at + after
    fraction = min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0
    return ((peak + fraction) / size + 0.5) % 1 - 0.5, (at - 0.25 * (before - after) * fraction) ** 2


def _highest_bin(outputs: Outputs, tones: Tones, weights: Doubles, size: int) -> tuple[int, float, float, float]:
    """Its number in a transform of that size, and the amplitudes before it, at it and after it."""
    order, sent = outputs.shape[1], (np.arange(len(tones)), tones)
    scale = float(np.abs(outputs).max()) or 1.0
    gains = np.zeros((order, size), np.complex64)
    gains[sent[::-1]] = outputs[sent] * (weights / scale)
    spectra = np.abs(fft.fft(gains, overwrite_x=True))
    powers = 1 / (np.bincount(tones, weights, order) + 1e-9) @ spectra**2
    peak = int(np.argmax(powers))
    before, at, after = scale * np.sqrt(powers.take([peak - 1, peak, peak + 1], mode="wrap") / weights.sum())
    return peak, float(before), float(at), float(after)


@numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _climb(outputs: Outputs, tones: Tones, weights: Doubles, size: int) -> tuple[int, float, float, float, float]:
    """As `_highest_bin`, for the peak uphill from bin 0, and then that peak's share of the power: 0 if it has none."""
    gains, sent_weights, energy = np.empty(len(tones), np.complex128), np.full(outputs.shape[1], 1e-9), 1e-300
    for i in range(len(tones)):
        output = np.complex128(outputs[i, tones[i]])
        gains[i] = output * weights[i]
        sent_weights[tones[i]] += weights[i]
        energy += weights[i] * (output.real**2 + output.imag**2)
    before = _bin_energy(gains, tones, sent_weights, -1 / size)
    at, after = _bin_energy(gains, tones, sent_weights, 0.0), _bin_energy(gains, tones, sent_weights, 1 / size)
    peak = 0
    while max(before, after) > at and abs(peak) < _MOST_STEPS:
        if after > before:
            peak, before, at, after = peak + 1, at, after, _bin_energy(gains, tones, sent_weights, (peak + 2) / size)
        else:
            peak, before, at, after = peak - 1, _bin_energy(gains, tones, sent_weights, (peak - 2) / size), before, at
    share, total = at / energy if at >= max(before, after) else 0.0, weights.sum()
    return peak, math.sqrt(before / total), math.sqrt(at / total), math.sqrt(after / total), share


@numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _bin_energy(gains: np.ndarray, tones: Tones, sent_weights: Doubles, frequency: float) -> float:
    sums = np.zeros(len(sent_weights), np.complex128)
    phasor, turn = complex(1), cmath.exp(-2j * math.pi * frequency)
    for i in range(len(gains)):
        sums[tones[i]] += gains[i] * phasor
        phasor *= turn
    energy = 0.0
    for tone in range(len(sums)):
        energy += (sums[tone].real ** 2 + sums[tone].imag ** 2) / sent_weights[tone]
    return energy
