"""Finds a payload's symbol clock without knowing its tones, for recordings that no loop has aligned.

Tone energies are most concentrated on the true boundaries. Their concentration, taken at four timings, is one period
of a curve whose phase is the delay (the method of Oerder and Meyr), and the delays of successive stretches give
the clock's rate.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.waveform.fsk import Grid, correlate
from dsp.waveform.hopping import TonePlan

_STRETCHES = 8  # of the payload, each with a delay of its own; a choice
_PHASES = 4  # timings tried in a symbol; 4 keep the second harmonic from aliasing onto the first
_SETTLED_SYMBOLS = 0.04  # a smaller correction ends the search; a choice, well inside the limit of 0.1
_LEAST_SLOPE_SYMBOLS = 700  # over fewer, a clock that is 50 ppm out slips less than noise moves a fitted line
_GUESS_SYMBOLS = 0.05  # how far such a clock takes a short payload from where its preamble puts it


def fit_clock(samples: NDArray[np.complex64], plan: TonePlan, grid: Grid, n_symbols: int) -> Grid:
    """Refines a grid that is within 0.3 symbol at the start, and slips less than 2 symbols over `n_symbols`.

    A short payload keeps the grid's rate, and moves only as far as its stretches agree.

    In each stretch, delay = arg(Σ_p C(p) · exp(j2πp)) / 2π, where C(p) = Σ|y|⁴ on the grid delayed by p symbols.
    """
    length = n_symbols // _STRETCHES
    middles = (np.arange(_STRETCHES) + 0.5) * length
    for _ in range(3):
        harmonic = np.zeros(_STRETCHES, complex)
        for phase in np.arange(_PHASES) / _PHASES:
            outputs = plan.dehopped(
                correlate(samples, plan.cycles, grid.shifted(phase), length * _STRETCHES), "payload"
            )
            energies = (outputs.real**2 + outputs.imag**2).reshape(_STRETCHES, -1)
            harmonic += np.einsum("ij,ij->i", energies, energies) * np.exp(2j * np.pi * phase)
        weights = np.abs(harmonic)
        if np.count_nonzero(weights) < _STRETCHES / 2:
            break
        if n_symbols < _LEAST_SLOPE_SYMBOLS:
            return grid.shifted(_shrunk_delay(harmonic))
        slope, delay = np.polyfit(
            middles, np.unwrap(np.angle(harmonic)) / (2 * np.pi), 1, w=np.sqrt(weights / weights.max())
        )
        grid = Grid(grid.position(delay), grid.step_samples * (1 + slope), grid.carrier_tones)
        if max(abs(delay), abs(delay + slope * n_symbols)) < _SETTLED_SYMBOLS:
            break
    return grid


def _shrunk_delay(harmonic: NDArray[np.complex128]) -> float:
    """The stretches' common delay in symbols, weighed against the guess of zero by their variances."""
    mean = harmonic.mean()
    variance = harmonic.var(ddof=1) / (2 * len(harmonic)) / (2 * np.pi * abs(mean)) ** 2
    return float(np.angle(mean) / (2 * np.pi) * _GUESS_SYMBOLS**2 / (_GUESS_SYMBOLS**2 + variance))
