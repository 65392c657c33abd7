"""Sums over the (n_symbols, M) correlator outputs of a burst whose tones, (n_symbols,), are known."""

import cmath
import math

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.frontend.noise_bursts import burst_levels

Outputs = NDArray[np.complex64]
Tones = NDArray[np.uint8]
Doubles = NDArray[np.float64]

_BLOCK_SYMBOLS = 4  # that share a noise level
_STRETCH_BLOCKS = 8  # averaged in one reading of the floor; a choice
_MAX_ESN0 = 1e4  # past 40 dB the carrier split and timing jitter leak more than the noise

_kernel = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@numba.njit(inline="always")
def _energy(output: np.complex64) -> float:
    return float(np.float64(output.real) ** 2 + np.float64(output.imag) ** 2)


@_kernel
def symbol_weights(outputs: Outputs, tones: Tones) -> Doubles:
    """(n_symbols,): 1, or in a burst the quiet noise over the noise there, judged by the tones that were not sent."""
    length, order = outputs.shape
    blocks, cells, on_tone = np.zeros(max(length // _BLOCK_SYMBOLS, 1)), _BLOCK_SYMBOLS * (order - 1), 0.0
    for i in range(length):
        unsent = 0.0
        for tone in range(order):
            unsent += _energy(outputs[i, tone]) * (tone != tones[i])
        on_tone += _energy(outputs[i, tones[i]])
        if i // _BLOCK_SYMBOLS < len(blocks):
            blocks[i // _BLOCK_SYMBOLS] += unsent / cells
    # A burst may cover most of a sync header, so the floor is read from its quietest stretches. Their lower quartile
    # is about 0.88 of the mean at M = 2, which the 1.15 makes up for.
    floor = max(1.15 * _quiet_stretch(blocks), on_tone / length / _MAX_ESN0, 1e-60)
    ratios, weights = np.empty(len(blocks), np.float32), np.empty(length)
    for block in range(len(blocks)):
        ratios[block] = blocks[block] / floor
    levels = burst_levels(ratios, float(cells))
    for i in range(length):
        weights[i] = 1 / np.float64(levels[min(i // _BLOCK_SYMBOLS, len(levels) - 1)])
    return weights


@_kernel
def _quiet_stretch(blocks: Doubles) -> float:
    """The lower quartile of the stretches' means. They are few, so counting is quicker than sorting."""
    size = min(_STRETCH_BLOCKS, len(blocks))
    means, quartile = np.zeros(len(blocks) // size), 0.0
    for block in range(len(means) * size):
        means[block // size] += blocks[block] / size
    for mean in means:
        below = 0
        for other in means:
            below += int(other < mean)
        quartile = max(quartile, mean if below <= len(means) // 4 else 0.0)
    return quartile


@_kernel
def tone_powers(outputs: Outputs, tones: Tones, weights: Doubles) -> tuple[Doubles, Doubles]:
    """Each tone's signal, from when it was sent, and its noise, from when it was not. Both are (M,) and positive.

    With the weights w of `symbol_weights`, and powers per complex correlator output:

        noise = mean of w·|y|² where the tone was not sent
        signal = Σ (w·|y|² − noise) / Σ w where it was
    """
    length, order = outputs.shape
    signal, noise, sent_weight, sent_count = np.zeros(order), np.zeros(order), np.full(order, 1e-9), np.zeros(order)
    for i in range(length):
        sent = tones[i]
        for tone in range(order):
            noise[tone] += weights[i] * _energy(outputs[i, tone]) * (tone != sent)
        signal[sent] += weights[i] * _energy(outputs[i, sent])
        sent_weight[sent] += weights[i]
        sent_count[sent] += 1
    least = max(signal.sum() / sent_weight.sum() / _MAX_ESN0, 1e-60)
    # A weight is the quiet noise over the symbol's own, so each weighted noise energy estimates the quiet noise.
    for tone in range(order):
        noise[tone] = max(noise[tone] / max(length - sent_count[tone], 1), least)
    _pool(noise, noise.mean() ** 2 * order / (length * (order - 1)))
    for tone in range(order):
        signal[tone] = max((signal[tone] - noise[tone] * sent_count[tone]) / sent_weight[tone], 0.01 * noise[tone])
    _pool(signal, (2 * signal.mean() + noise.mean()) * noise.mean() / sent_weight.mean())
    return signal, noise


@_kernel
def _pool(values: Doubles, variance: float) -> None:
    """Shrinks them towards their mean, by as much as their differences could be chance (James–Stein).

    The factor 1.5 is empirical. Being above 1, it favours equal values.
    """
    mean, scatter = values.mean(), 0.0
    for value in values:
        scatter += (value - mean) ** 2 / (len(values) - 1)
    for i in range(len(values)):
        values[i] = mean + (values[i] - mean) * (1 - 1.5 * variance / scatter if scatter > 1.5 * variance else 0.0)


@_kernel
def inner_energy(outputs: Outputs, tones: Tones, weights: Doubles) -> float:
    """The mean of weight · |sent tone's output|², less the first and last symbols, whose neighbours are unknown."""
    total = 0.0
    for i in range(1, len(tones) - 1):
        total += weights[i] * _energy(outputs[i, tones[i]])
    return total / (len(tones) - 2)


@numba.njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def turned_means(outputs: Outputs, tones: Tones, weights: Doubles, offset_tones: float) -> NDArray[np.complex128]:
    """(2, M): each tone's weighted mean when it was sent and when it was not, with that carrier taken out."""
    order = outputs.shape[1]
    means, totals = np.zeros((2, order), np.complex128), np.full((2, order), 1e-9)
    phasor, turn = complex(1), cmath.exp(-2j * math.pi * offset_tones)
    for i in range(len(tones)):
        weighted = complex(weights[i] * phasor.real, weights[i] * phasor.imag)
        for tone in range(order):
            row = int(tone != tones[i])
            means[row, tone] += weighted * outputs[i, tone]
            totals[row, tone] += weights[i]
        phasor *= turn
    for row in range(2):
        for tone in range(order):
            means[row, tone] *= 1 / totals[row, tone]
    return means
