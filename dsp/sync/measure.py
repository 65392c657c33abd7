"""Timing, frequency, amplitude and noise of a burst whose tones are known.

Nothing here needs the phase to last longer than a symbol. Where it does last, it sharpens the frequency. Each tone
may have a gain of its own, and symbols in a burst of noise count for less.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.bursts import burst_levels
from dsp.fsk import Grid, correlate

_GATE_SYMBOLS = 0.25  # continuous phase flattens the energy peak, so the gates sit well out on its flanks
_GATE_SLOPE = 2.0  # of (late − early)/(late + early), per symbol: 1.6 to 2.3 over orders and channels
_STEADY_SHARE = 0.3  # 100 Hz of Doppler seldom leaves less than this of a beacon in one line
_NEAR = 0.01  # symbols and tone spacings; so small a correction leaves the powers as they were, to 35 dB
_NOISE_BLOCK_SYMBOLS = 4
_MAX_ESN0 = 1e4  # past 40 dB the carrier split and timing jitter leak more than the noise


@dataclass(frozen=True, eq=False)
class Measurement:
    """Powers are per complex correlator output, and there is one for each tone, (M,).

    Attributes:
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
        return float(self.tone_powers.mean())

    @property
    def noise_power(self) -> float:
        return float(self.noise_powers.mean())

    @property
    def coherent(self) -> bool:
        return self.steady_share > 0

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
            # A phase that strays from its line by σ² rad² over the burst leaves the line's slope in doubt.
            strays = 6 * self._noise_term / self.n_symbols + 24 * max(1 - self.steady_share, 0)
            return strays / (2 * math.pi * self.n_symbols) ** 2 + 3e-4**2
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
        return correlate(samples, cycles, grid, len(tones), (opens, closes))[sent] * roots

    outputs = correlate(samples, cycles, grid, len(tones))
    weights = _weights(outputs, tones)
    roots = np.sqrt(weights / weights.mean())
    found = measure_outputs(grid, outputs, tones, weights)
    start, grid, noise_power = grid, found.grid, found.noise_power / weights.mean()
    for _ in range(6):
        early, late = (_power(gate(grid, d, 1 + d)[1:-1]) for d in (-_GATE_SYMBOLS, _GATE_SYMBOLS))
        signal = max(late + early - 2 * noise_power, 0.3 * (late + early), 1e-300)
        delay = min(max((late - early) / signal / _GATE_SLOPE, -0.25), 0.25)
        grid = grid.shifted(delay)
        # Between a symbol's halves, an offset of one tone spacing turns the phase by π. So can an echo.
        offset = 0.0 if found.coherent else float(np.angle(np.vdot(gate(grid, 0, 0.5), gate(grid, 0.5, 1)))) / math.pi
        grid = grid.shifted(tones=offset)
        if abs(delay) < 0.01 and abs(offset) < 0.05:
            break
    moved_symbols = (grid.start_samples - start.start_samples) / grid.step_samples
    if found.means is not None and max(abs(moved_symbols), abs(grid.carrier_tones - start.carrier_tones)) < _NEAR:
        return replace(found, grid=grid, means=found.means * np.exp(2j * np.pi * cycles * moved_symbols))
    return measure_outputs(grid, correlate(samples, cycles, grid, len(tones)), tones)


def measure_outputs(
    grid: Grid, outputs: NDArray[np.complex64], tones: NDArray[np.uint8], weights: NDArray[np.float64] | None = None
) -> Measurement:
    """From (n_symbols, M) outputs on that grid. Where the phase holds, its rotation corrects the grid's carrier."""
    weights = _weights(outputs, tones) if weights is None else weights
    signal_powers, noise_powers = _tone_powers(outputs, tones, weights)
    n_symbols, signal_power = float(weights.sum()), float(signal_powers.mean())
    offset, steady_power = _strongest_line(outputs, tones, weights)
    by_chance = (outputs.shape[1] + 18) / n_symbols * (signal_power + noise_powers.mean())
    if steady_power < max(_STEADY_SHARE * signal_power, by_chance):
        return Measurement(grid, signal_powers, noise_powers, n_symbols, 0.0)
    turned = outputs * np.exp(-2j * np.pi * offset * np.arange(len(tones)))[:, None]
    is_sent = np.arange(outputs.shape[1]) == tones[:, None]
    means = np.array([weights @ (turned * part) / (weights @ part + 1e-9) for part in (is_sent, ~is_sent)])
    share = steady_power / signal_power
    return Measurement(grid.shifted(tones=offset), signal_powers, noise_powers, n_symbols, share, means)


def _tone_powers(
    outputs: NDArray[np.complex64], tones: NDArray[np.uint8], weights: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each tone's signal, from when it was sent, and its noise, from when it was not. Both are (M,) and positive."""
    order, energies = outputs.shape[1], _energies(outputs)
    on_tone = energies[np.arange(len(tones)), tones]
    sent_weight = np.bincount(tones, weights, order) + 1e-9
    sent_energy, sent_count = np.bincount(tones, weights * on_tone, order), np.bincount(tones, minlength=order)
    least = max(sent_energy.sum() / sent_weight.sum() / _MAX_ESN0, 1e-60)
    # A weight is the quiet noise over the symbol's own, so each weighted noise energy estimates the quiet noise.
    noise = np.maximum((weights @ energies - sent_energy) / (len(tones) - sent_count), least)
    noise = _pooled(noise, noise.mean() ** 2 * order / (len(tones) * (order - 1)))
    signal = np.maximum((sent_energy - noise * sent_count) / sent_weight, 0.01 * noise)
    scatter = (2 * signal.mean() + noise.mean()) * noise.mean() / sent_weight.mean()
    return _pooled(signal, scatter), noise


def _energies(outputs: NDArray[np.complex64]) -> NDArray[np.float64]:
    return outputs.real.astype(np.float64) ** 2 + outputs.imag.astype(np.float64) ** 2


def _power(values: NDArray[np.complexfloating]) -> float:
    return float(np.vdot(values, values).real) / values.size


def _pooled(values: NDArray[np.float64], variance: float) -> NDArray[np.float64]:
    """Drawn towards their mean, by as much as their differences could be chance (James–Stein)."""
    mean = values.mean()
    scatter = float(np.sum((values - mean) ** 2)) / (len(values) - 1)
    return mean + (values - mean) * (1 - 1.5 * variance / scatter if scatter > 1.5 * variance else 0.0)


def _weights(outputs: NDArray[np.complex64], tones: NDArray[np.uint8]) -> NDArray[np.float64]:
    """(n_symbols,): 1, or in a burst the quiet noise over the noise there, judged by the tones that were not sent."""
    energies, size = _energies(outputs), _NOISE_BLOCK_SYMBOLS
    on_tone = energies[np.arange(len(tones)), tones]
    unsent = (energies.sum(axis=1) - on_tone) / (outputs.shape[1] - 1)
    blocks = unsent[: len(unsent) // size * size].reshape(-1, size).mean(axis=1)
    # A burst may cover most of an opening, so the floor is read from its quietest third.
    stretches = np.sort(blocks[: len(blocks) // 8 * 8].reshape(-1, 8).mean(axis=1))
    floor = max(1.15 * stretches[len(stretches) // 4], on_tone.mean() / _MAX_ESN0, 1e-60)
    levels = burst_levels((blocks / floor).astype(np.float32), float(size * (outputs.shape[1] - 1)))
    return 1 / levels[np.minimum(np.arange(len(tones)) // size, len(levels) - 1)].astype(np.float64)


def _strongest_line(
    outputs: NDArray[np.complex64], tones: NDArray[np.uint8], weights: NDArray[np.float64]
) -> tuple[float, float]:
    """The frequency (cycles per symbol) and power of the strongest rotation that all tones share."""
    order, sent = outputs.shape[1], (np.arange(len(tones)), tones)
    scale = float(np.abs(outputs).max()) or 1.0
    size = 1 << (3 * len(tones)).bit_length()
    gains = np.zeros((order, size), np.complex64)
    gains[sent[::-1]] = outputs[sent] * (weights / scale)
    spectra = np.abs(fft.fft(gains, overwrite_x=True))
    spectrum = np.sqrt(1 / (np.bincount(tones, weights, order) + 1e-9) @ spectra**2 / weights.sum())
    peak = int(np.argmax(spectrum))
    before, at, after = spectrum.take([peak - 1, peak, peak + 1], mode="wrap")
    bend = before - 2 * at + after
    fraction = min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend < 0 else 0.0
    return float((peak + fraction) / size + 0.5) % 1 - 0.5, float(
        (at - 0.25 * (before - after) * fraction) * scale
    ) ** 2
