"""One tap of a delay line, and what a fading model must do for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tap:
    """One echo's statistics. Its power counts only against the other taps of its path."""

    fading: "str | Callable[[Tap, int, np.random.Generator], Fading]" = "still"  # a name in FADING_MODELS, or a model
    delay_samples: float = 0.0
    power_db: float = 0.0
    phase_cycles: float | None = None  # at the nominal carrier; None draws one
    doppler_cycles_per_sample: float = 0.0
    k_db: float = -math.inf  # a line of sight's power over the scattered power
    los_cycles_per_sample: float = 0.0  # its Doppler shift


class Span(NamedTuple):
    """Where a run of received samples lies."""

    first_index: int  # of its first sample, in the receiver's stream
    slot: int  # any number that the bursts of one slot share, and no others
    symbol_origin: float  # the fractional index in the run at which that slot's symbol 0 starts
    symbol_samples: float


class Fading:
    """A gain g(t) with E|g|² = 1, which depends on no earlier call. This base is the still tap, g = 1.

    `key` names a stream of `dsp.channel.noise` that is the tap's own, and `rng` serves for draws made once.
    """

    mean: complex = 1  # g's average over time

    def __init__(self, tap: Tap, key: int, rng: np.random.Generator) -> None:
        self.key = key

    def apply(self, samples: NDArray[np.complex64], span: Span) -> complex:
        """Multiply the `(n,)` samples by g in place, except for a factor common to all, which is returned."""
        return 1
