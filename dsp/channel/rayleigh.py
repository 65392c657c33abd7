"""Rayleigh fading of a tap: continuous, once a slot, or once a symbol."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.channel.fading import ClarkeFading, apply_symbol_gains, rayleigh_gains
from dsp.channel.noise import random_word
from dsp.channel.tap import Fading, Span, Tap


class Clarke(Fading):
    """Rayleigh fading with Clarke's Doppler spectrum: E[g(t + τ) g*(t)] = J0(2π f_d τ)."""

    mean = 0

    def __init__(self, tap: Tap, key: int, rng: np.random.Generator) -> None:
        self._rays = ClarkeFading.draw(tap.doppler_cycles_per_sample, rng)

    def apply(self, samples: NDArray[np.complex64], span: Span) -> complex:
        self._rays.apply(samples, span.first_index)
        return 1


class PerSlot(Fading):
    """An independent CN(0, 1) gain for each of the sender's slots."""

    mean = 0

    def apply(self, samples: NDArray[np.complex64], span: Span) -> complex:
        return complex(rayleigh_gains(int(random_word(self.key, span.slot)), 0, 1)[0])


class PerSymbol(Fading):
    """An independent CN(0, 1) gain for each symbol: the fading of Ferrett and Valenti (2018)."""

    mean = 0

    def apply(self, samples: NDArray[np.complex64], span: Span) -> complex:
        origin, step = span.symbol_origin, span.symbol_samples
        first_symbol = math.floor((-0.5 - origin) / step)
        gains = rayleigh_gains(int(random_word(self.key, span.slot)), first_symbol, math.ceil(samples.size / step) + 1)
        apply_symbol_gains(samples, gains, origin + first_symbol * step, step)
        return 1
