"""Wiener phase noise as a pure function of a key and an index, like the noise of `dsp.channel.noise`."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.channel.noise import add_noise, random_word
from dsp.waveform.carrier import cos_sin

_CHUNK = 4096  # samples between the points that bisection fixes
_LEVELS = 41  # of bisection, which then spans ±2^52 samples


@njit(cache=True, nogil=True)
def _normal(key: int, index: int) -> float:
    draw = np.zeros(1, np.complex64)
    add_noise(draw, 2.0, key, index)
    return float(draw[0].real)


@njit(cache=True, nogil=True)
def _chunk_ends(key: int, chunk: int) -> tuple[float, float]:
    """A walk of unit variance per sample at both ends of a chunk, by Lévy's construction.

    Given its ends, the middle of a stretch of n samples is Gaussian about their mean, with variance n/4.
    """
    leaf = chunk + (3 << (_LEVELS - 1))  # its number in a binary heap, with chunk 0 in the middle
    left, right = 0.0, math.sqrt(_CHUNK * 2.0**_LEVELS) * _normal(key, 0)
    for level in range(_LEVELS, 0, -1):
        middle = (left + right) / 2 + math.sqrt(_CHUNK * 2.0**level / 4) * _normal(key, leaf >> level)
        left, right = (middle, right) if (leaf >> (level - 1)) & 1 else (left, middle)
    return left, right


@njit(cache=True, nogil=True, fastmath=True)
def _turn(samples: NDArray[np.complex64], cycles: NDArray[np.float32]) -> None:
    x = samples.view(np.float32)
    for n in range(samples.size):
        c, s = cos_sin(cycles[n])
        x[2 * n], x[2 * n + 1] = x[2 * n] * c - x[2 * n + 1] * s, x[2 * n] * s + x[2 * n + 1] * c


@njit(cache=True, nogil=True)
def apply_phase_noise(
    samples: NDArray[np.complex64], linewidth_cycles_per_sample: float, key: int, first_index: int, sign: int
) -> None:
    """In place, multiply samples[n] by exp(j · sign · θ[first_index + n]).

    θ is a random walk whose steps have variance 2π · linewidth in rad², so a carrier becomes a Lorentzian line of
    that full width at half power.
    """
    step_cycles = sign * math.sqrt(linewidth_cycles_per_sample / (2 * math.pi))
    ends_key, steps_key = random_word(key, 0), random_word(key, 1)
    cycles = np.empty(_CHUNK, np.float32)
    for chunk in range(first_index // _CHUNK, (first_index + samples.size + _CHUNK - 1) // _CHUNK):
        pairs = np.zeros(_CHUNK // 2, np.complex64)
        add_noise(pairs, 2.0, steps_key, chunk * (_CHUNK // 2))
        steps = pairs.view(np.float32)
        left, right = _chunk_ends(ends_key, chunk)
        pull = (right - left - steps.sum()) / _CHUNK  # makes the steps a Brownian bridge between the ends
        phase = (left * step_cycles) % 1.0
        for n in range(_CHUNK):
            cycles[n] = phase
            phase += step_cycles * (steps[n] + pull)
        start = chunk * _CHUNK - first_index
        _turn(samples[max(start, 0) : start + _CHUNK], cycles[max(-start, 0) :])
