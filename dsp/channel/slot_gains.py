"""Puts a sweep's channel on the live air: a function draws the gain of each symbol of each slot."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.channel import ideal
from dsp.channel.fading import apply_symbol_gains
from dsp.channel.tap import Fading, Span, Tap


class SlotGains(Fading):
    """g(t) = h[terminal, i] during symbol i of a slot, with a new h = draw((2, slot_symbols), rng) for each slot.

    `terminal` is 0 for A's paths and 1 for B's. Each path and each slot has a generator of its own, so no two of them
    are correlated. The last three arguments are those of every `Fading`.
    """

    mean = 0

    def __init__(
        self, draw: ideal.Fading, terminal: int, slot_symbols: int, tap: Tap, key: int, rng: np.random.Generator
    ) -> None:
        self.key, self._draw, self._terminal, self._shape = key, draw, terminal, (2, slot_symbols)
        self._gains = lru_cache(4)(self._draw_slot)  # every block of a slot asks again

    def apply(self, samples: NDArray[np.complex64], span: Span) -> complex:
        """As `Fading.apply`. A ramp that reaches outside the slot has the gain of the nearest symbol."""
        origin, step = span.symbol_origin, span.symbol_samples
        first_symbol = math.floor((-0.5 - origin) / step)
        symbols = first_symbol + np.arange(math.ceil(samples.size / step) + 1)
        gains = self._gains(span.slot).take(symbols, mode="clip")
        apply_symbol_gains(samples, gains, origin + first_symbol * step, step)
        return 1

    def _draw_slot(self, slot: int) -> NDArray[np.complex64]:
        drawn = ideal.draw_gains(self._draw, self._shape, np.random.default_rng([self.key, slot % 2**64]))
        return np.array(drawn[self._terminal])
