"""Timing, frequency, amplitude and noise of a burst whose tones are known.

Nothing here needs the phase to last longer than a symbol. Where it does last, it sharpens the frequency.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.fsk import Grid, correlate

_GATE_SYMBOLS = 0.25  # continuous phase flattens the energy peak, so the gates sit well out on its flanks
_GATE_SLOPE = 2.0  # of (late − early)/(late + early), per symbol: 1.6 to 2.3 over orders and channels
_PHASE_SEARCH_TONES = 0.1
_MAX_ESN0 = 1e4  # past 40 dB the carrier split and timing jitter leak more than the noise


@dataclass(frozen=True)
class Measurement:
    """Powers are per complex correlator output."""

    grid: Grid
    signal_power: float
    noise_power: float
    n_symbols: int
    coherent: bool  # the phase held through the burst
    kurtosis: float  # E|h|⁴ / (E|h|²)²: 1 for a steady amplitude, 2 for Rayleigh fading

    @property
    def esn0(self) -> float:
        return self.signal_power / self.noise_power

    @property
    def timing_variance(self) -> float:
        """In symbols². The first term is the neighbouring symbols' leakage into the gates."""
        return (0.015 + 0.12 * self._noise_term) / self.n_symbols

    @property
    def frequency_variance(self) -> float:
        """In tone spacings². The floor allows for Doppler, which moves a phase estimate but not the oscillator."""
        if self.coherent:
            return 6 * self._noise_term / (2 * math.pi) ** 2 / self.n_symbols**3 + 3e-4**2
        return (0.002 + 2 * self._noise_term / math.pi**2) / self.n_symbols

    @property
    def _noise_term(self) -> float:
        return (1 + 1 / self.esn0) / self.esn0


def measure(
    samples: NDArray[np.complex64], cycles: NDArray[np.int64], grid: Grid, tones: NDArray[np.uint8]
) -> Measurement:
    """Refines a grid that is within 0.4 symbol and 0.5 tone spacing of the burst."""
    sent = np.arange(len(tones)), tones

    def gate(grid: Grid, opens: float, closes: float) -> NDArray[np.complex128]:
        return correlate(samples, cycles, grid, len(tones), (opens, closes))[sent].astype(np.complex128)

    noise_power = _powers(correlate(samples, cycles, grid, len(tones)), tones)[1]
    for _ in range(6):
        early, late = (_power(gate(grid, d, 1 + d)[1:-1]) for d in (-_GATE_SYMBOLS, _GATE_SYMBOLS))
        signal = max(late + early - 2 * noise_power, 0.3 * (late + early), 1e-300)
        delay = min(max((late - early) / signal / _GATE_SLOPE, -0.25), 0.25)
        grid = grid.shifted(delay)
        # Between a symbol's halves, an offset of one tone spacing turns the phase by π.
        offset = float(np.angle(np.vdot(gate(grid, 0, 0.5), gate(grid, 0.5, 1)))) / math.pi
        grid = grid.shifted(tones=offset)
        if abs(delay) < 0.01 and abs(offset) < 0.05:
            break

    outputs = correlate(samples, cycles, grid, len(tones))
    signal_power, noise_power = _powers(outputs, tones)
    gains = outputs[sent].astype(np.complex128)
    offset, steady_power = _strongest_line(gains)
    coherent = steady_power > 0.5 * signal_power
    fourth = float(np.mean(np.abs(gains) ** 4)) - 4 * signal_power * noise_power - 2 * noise_power**2
    return Measurement(
        grid.shifted(tones=offset) if coherent else grid,
        signal_power,
        noise_power,
        len(tones),
        coherent,
        fourth / signal_power**2,
    )


def _power(values: NDArray[np.complexfloating]) -> float:
    return float(np.vdot(values, values).real) / values.size


def _powers(outputs: NDArray[np.complex64], tones: NDArray[np.uint8]) -> tuple[float, float]:
    """Signal from the tones that were sent, noise from the others. Both are positive."""
    wide = outputs.astype(np.complex128)
    is_sent = np.arange(outputs.shape[1]) == tones[:, None]
    total = _power(wide[is_sent])
    noise = max(_power(wide[~is_sent]), total / _MAX_ESN0, 1e-60)
    return max(total - noise, 0.01 * noise), noise


def _strongest_line(gains: NDArray[np.complex128]) -> tuple[float, float]:
    """The frequency (cycles per symbol) and power of the strongest steady rotation near zero."""
    size = 1 << (8 * len(gains)).bit_length()
    reach = int(_PHASE_SEARCH_TONES * size)
    spectrum = np.abs(np.fft.fft(gains, size)[np.arange(-reach - 1, reach + 2)]) / len(gains)
    peak = int(np.argmax(spectrum[1:-1])) + 1
    before, at, after = spectrum[peak - 1 : peak + 2]
    bend = before - 2 * at + after
    fraction = min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0
    return float(peak - reach - 1 + fraction) / size, float(at**2)
