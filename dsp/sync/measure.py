"""Timing, frequency, amplitude and noise of a burst whose tones are known.

Nothing here needs the phase to last longer than a symbol. Where it does last, it sharpens the frequency. Each tone
may have a gain of its own, and symbols in a burst of noise count for less.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.sync.known_tones import inner_energy, symbol_weights, tone_powers, turned_means
from dsp.sync.line import strongest_line
from dsp.waveform.fsk import Grid, correlate

_GATE_SYMBOLS = 0.25  # continuous phase flattens the energy peak, so the gates sit well out on its flanks
_GATE_SLOPE = 2.0  # of (late − early)/(late + early), per symbol: 1.6 to 2.3 over orders and channels
_STEADY_SHARE = 0.3  # 100 Hz of Doppler seldom leaves less than this of a beacon in one line
_NEAR = 0.01  # symbols and tone spacings; so small a correction leaves the powers as they were, to 35 dB


@dataclass(frozen=True, eq=False)
class SyncMeasurement:
    """What a burst of known tones shows of its channel.

    Powers are per complex correlator output, and there is one for each tone, (M,).

    Attributes:
        grid: Its symbol clock and carrier.
        tone_powers: The signal's, without the noise.
        noise_powers: Outside bursts of noise. They include what echoes spill into unsent tones.
        n_symbols: The burst's length, less what bursts of noise took.
        steady_share: Of the signal's power, the part in one spectral line; 0 if the phase did not hold.
        means: (2, M), each tone's mean output when it was sent and when it was not, if the phase held.
    """

    grid: Grid
    tone_powers: NDArray[np.float64]
    noise_powers: NDArray[np.float64]
    n_symbols: float
    steady_share: float
    means: NDArray[np.complex128] | None = None

    @property
    def signal_power(self) -> float:
        """Es, the mean of `tone_powers`."""
        return _mean(self.tone_powers)

    @property
    def noise_power(self) -> float:
        """N0, the mean of `noise_powers`."""
        return _mean(self.noise_powers)

    @property
    def coherent(self) -> bool:
        """Whether the phase held over the burst."""
        return self.steady_share > 0

    @property
    def esn0(self) -> float:
        """Es/N0, as a ratio and not in dB."""
        return self.signal_power / self.noise_power

    @property
    def timing_variance(self) -> float:
        """In symbols². The first term is the neighbouring symbols' leakage into the gates. Both are empirical."""
        return (0.015 + 0.12 * self._noise_term) / self.n_symbols

    @property
    def frequency_variance(self) -> float:
        """In tone spacings². The floor allows for Doppler, which moves a phase estimate but not the oscillator.

        At high Es/N0, over N symbols, the noise's part is the Cramér–Rao bound 6/((2π)²·N³·Es/N0) if the phase holds.
        If not it is 2/(π²·N·Es/N0), that of the phase between the halves of each symbol. The other terms are empirical.
        """
        if self.coherent:
            # A phase that strays from its line by σ² rad² over the burst leaves the line's slope in doubt.
            strays = 6 * self._noise_term / self.n_symbols + 24 * max(1 - self.steady_share, 0)
            return strays / (2 * math.pi * self.n_symbols) ** 2 + 3e-4**2
        return (0.002 + 2 * self._noise_term / math.pi**2) / self.n_symbols

    @property
    def _noise_term(self) -> float:
        return (1 + 1 / self.esn0) / self.esn0


def measure(
    samples: NDArray[np.complex64], cycles: NDArray[np.int64], grid: Grid, tones: NDArray[np.uint8]
) -> SyncMeasurement:
    """Refines a grid that is within 0.4 symbol and 0.5 tone spacing of the burst.

    An early–late gate gives the delay, (late − early)/(late + early − 2·N0) over the gate's slope, from the sent tones'
    energies a quarter of a symbol to each side. The frequency is that of `strongest_line` if the phase holds, and
    otherwise arg(Σ first* · second)/π over the two halves of each symbol. `samples` is (n,), `cycles` is
    `tone_cycles(M)`, and `tones` is (n_symbols,).
    """
    tones = _checked(tones, len(cycles))
    outputs = correlate(samples, cycles, grid, len(tones))
    weights = symbol_weights(outputs, tones)

    def gate(grid: Grid, opens: float, closes: float) -> NDArray[np.complex64]:
        return correlate(samples, cycles, grid, len(tones), (opens, closes))

    found = _measure(grid, outputs, tones, weights)
    start, grid, noise_power = grid, found.grid, found.noise_power
    for _ in range(6):
        early, late = (inner_energy(gate(grid, d, 1 + d), tones, weights) for d in (-_GATE_SYMBOLS, _GATE_SYMBOLS))
        signal = max(late + early - 2 * noise_power, 0.3 * (late + early), 1e-300)
        delay, offset = min(max((late - early) / signal / _GATE_SLOPE, -0.25), 0.25), 0.0
        grid = grid.shifted(delay)
        if not found.coherent:
            # Between a symbol's halves, an offset of one tone spacing turns the phase by π. So can an echo.
            first, second = (gate(grid, d, d + 0.5)[np.arange(len(tones)), tones] for d in (0, 0.5))
            offset = float(np.angle(np.vdot(first * weights, second))) / math.pi
            grid = grid.shifted(tones=offset)
        if abs(delay) < 0.01 and abs(offset) < 0.05:
            break
    moved_symbols = (grid.start_samples - start.start_samples) / grid.step_samples
    if found.means is not None and max(abs(moved_symbols), abs(grid.carrier_tones - start.carrier_tones)) < _NEAR:
        means = found.means * np.exp(2j * math.pi * moved_symbols * cycles)
        return SyncMeasurement(grid, found.tone_powers, found.noise_powers, found.n_symbols, found.steady_share, means)
    outputs = correlate(samples, cycles, grid, len(tones))
    return _measure(grid, outputs, tones, symbol_weights(outputs, tones))


def measure_outputs(
    grid: Grid, outputs: NDArray[np.complex64], tones: NDArray[np.uint8], weights: NDArray[np.float64] | None = None
) -> SyncMeasurement:
    """From (n_symbols, M) outputs on that grid. Where the phase holds, its rotation corrects the grid's carrier."""
    outputs, tones = np.array(outputs, np.complex64, order="C"), _checked(tones, outputs.shape[1])
    if len(outputs) != len(tones) or (weights is not None and weights.shape != tones.shape):
        raise ValueError(f"outputs and weights must have one row for each of the {len(tones)} tones")
    return _measure(grid, outputs, tones, symbol_weights(outputs, tones) if weights is None else weights.astype(float))


def _checked(tones: NDArray[np.uint8], order: int) -> NDArray[np.uint8]:
    """A copy of the one type that the kernels are compiled for. They check no index themselves."""
    tones = np.array(tones, np.uint8)
    if len(tones) < 3 or tones.max() >= order:
        raise ValueError(f"a measurement needs at least 3 tones, each below {order}")
    return tones


def _measure(
    grid: Grid, outputs: NDArray[np.complex64], tones: NDArray[np.uint8], weights: NDArray[np.float64]
) -> SyncMeasurement:
    signal_powers, noise_powers = tone_powers(outputs, tones, weights)
    n_symbols, signal_power = float(weights.sum()), _mean(signal_powers)
    offset, steady_power = strongest_line(outputs, tones, weights)
    # Random phases put about M/n_symbols of the power in any one line. The 18 is an empirical margin for the highest.
    by_chance = (outputs.shape[1] + 18) / n_symbols * (signal_power + _mean(noise_powers))
    if steady_power < max(_STEADY_SHARE * signal_power, by_chance):
        return SyncMeasurement(grid, signal_powers, noise_powers, n_symbols, 0.0)
    means, share = turned_means(outputs, tones, weights, offset), steady_power / signal_power
    return SyncMeasurement(grid.shifted(tones=offset), signal_powers, noise_powers, n_symbols, share, means)


def _mean(values: NDArray[np.float64]) -> float:
    """Of a few values, where NumPy's own takes ten times as long."""
    return math.fsum(values.tolist()) / len(values)
