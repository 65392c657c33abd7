"""Rician fading of a tap."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.channel.fading import ClarkeFading
from dsp.channel.tap import Fading, Span, Tap
from dsp.waveform.carrier import KNOT_SAMPLES, add_rotated


class Rician(Fading):
    """g(t) = (√K · exp(j2π f_los t) + c(t)) / √(K + 1), where c is Rayleigh with Clarke's spectrum."""

    def __init__(self, tap: Tap, key: int, rng: np.random.Generator) -> None:
        k = 10 ** (tap.k_db / 10)
        self._direct, self._scattered = math.sqrt(k / (k + 1)), math.sqrt(1 / (k + 1))
        self._shift_cycles_per_sample = tap.los_cycles_per_sample
        self._rays = ClarkeFading.draw(tap.doppler_cycles_per_sample, rng)
        self.mean = 0 if tap.los_cycles_per_sample else self._direct

    def apply(self, samples: NDArray[np.complex64], span: Span) -> complex:
        sent = samples.copy()
        self._rays.apply(samples, span.first_index)
        knots = span.first_index + np.arange(0, samples.size + KNOT_SAMPLES, KNOT_SAMPLES)
        add_rotated(samples, sent, self._shift_cycles_per_sample * knots, complex(self._direct / self._scattered))
        return self._scattered
