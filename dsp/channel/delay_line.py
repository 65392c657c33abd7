"""A tapped delay line: y(t) = Σ a_i g_i(t) x(t − τ_i), with one draw of the gains a_i and the fadings g_i."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.channel.registry import FADING_MODELS
from dsp.channel.tap import Fading, Tap

_MODEL_DRAWS = 65  # uniform numbers passed over for a tap's model; changing it changes every seeded run
_LEAST_POWER = 1e-6  # of the taps' total; less than this is only what rounding leaves of taps that cancel


class Echo(NamedTuple):
    """A tap as one path has drawn it: its delay τ_i, its fixed complex amplitude a_i and its fading g_i."""

    delay_samples: float
    gain: complex
    fading: Fading


def draw_echoes(
    taps: Sequence[Tap], gain_db: float, tones_cycles_per_sample: NDArray[np.float64], rng: np.random.Generator
) -> list[Echo]:
    """Echoes whose power gain, averaged over time and over the `(M,)` tones, is `gain_db`.

    Raises ValueError if the taps cancel on every tone.
    """
    if len(taps) == 1:
        return [_draw(taps[0], gain_db, rng)]
    echoes = [_draw(tap, tap.power_db, own) for tap, own in zip(taps, rng.spawn(len(taps)), strict=True)]
    delays, gains, means = np.array([(echo.delay_samples, echo.gain, echo.fading.mean) for echo in echoes]).T
    steady = np.exp(-2j * np.pi * np.outer(tones_cycles_per_sample, delays)) @ (gains * means)
    power = np.mean(abs(steady) ** 2) + np.sum(abs(gains) ** 2 * (1 - abs(means) ** 2))
    if power < _LEAST_POWER * np.sum(abs(gains) ** 2):
        raise ValueError("the taps cancel on every tone; change a delay, a power or a phase")
    scale = 10 ** (gain_db / 20) / np.sqrt(power)
    return [echo._replace(gain=complex(scale * echo.gain)) for echo in echoes]


def _draw(tap: Tap, gain_db: float, rng: np.random.Generator) -> Echo:
    key = int(rng.integers(2**63))
    model = FADING_MODELS[tap.fading].load() if isinstance(tap.fading, str) else tap.fading
    # The model draws from a copy, so that a tap's phase is the same whatever its model.
    fading = model(tap, key, copy.deepcopy(rng))
    phase_cycles = rng.random(_MODEL_DRAWS + 1)[-1] if tap.phase_cycles is None else tap.phase_cycles
    return Echo(tap.delay_samples, complex(10 ** (gain_db / 20) * np.exp(2j * np.pi * phase_cycles)), fading)
