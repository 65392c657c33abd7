"""Other people's signals, as one receiver hears them. Each is a pure function of time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dsp.channel.noise import add_noise
from dsp.channel.resample import REACH_SAMPLES, resample
from dsp.waveform.carrier import KNOT_SAMPLES, add_rotated

_LEAST_SHARE = 1e-6  # of a recording's power; less than this in the band is only the leakage of its ends
_LOOP_SYMBOLS, _STEPS_PER_BIT = 2**14, 32  # powers of two; interpolating between steps leaves spurs under −60 dB
_BT = 0.5


@dataclass(frozen=True)
class Listening:
    """A run of one receiver's samples, traced back to a perfect clock and carrier by `oscillator.trace`."""

    first_index: int  # in the receiver's stream
    key: int  # of a noise stream for this receiver and this signal
    times_samples: NDArray[np.float64]  # (knots,) true time
    phases_cycles: NDArray[np.float64]  # (knots,) the nominal carrier's lead over the receiver's

    def times(self, length: int) -> NDArray[np.float64]:
        """(length,), the true time of each sample."""
        steps = np.diff(self.times_samples)[:, None] * (np.arange(KNOT_SAMPLES) / KNOT_SAMPLES)
        return (self.times_samples[:-1, None] + steps).ravel()[:length]


class Signal(Protocol):
    """A signal of unit mean power."""

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        """Add it, times `gain`, to the `(n,)` samples."""


@dataclass(frozen=True)
class SteadyCarrier:
    """An unmodulated carrier exp(j2π f t), with f counted from the nominal carrier."""

    cycles_per_sample: float

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        phases_cycles = at.phases_cycles + self.cycles_per_sample * at.times_samples
        add_rotated(out, np.ones(out.size, np.complex64), phases_cycles, gain)


class _ConstantEnvelope(ABC):
    """exp(j2π (f t + φ(t))), with f counted from the nominal carrier."""

    cycles_per_sample: float

    @abstractmethod
    def phases_cycles(self, times_samples: NDArray[np.float64]) -> NDArray[np.float64]:
        """φ at those true times."""

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        cycles = self.phases_cycles(at.times(out.size))
        radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        wave = np.stack([np.cos(radians), np.sin(radians)], axis=1).view(np.complex64)[:, 0]
        add_rotated(out, wave, at.phases_cycles + self.cycles_per_sample * at.times_samples, gain)


class Gfsk(_ConstantEnvelope):
    """Random bits that move the frequency by ±`deviation`, through a Gaussian filter with BT = 0.5.

    Frequencies are in cycles a sample. `bits` repeat for ever, and half of them are +1.
    """

    def __init__(self, cycles_per_sample: float, bits_per_sample: float, deviation: float, key: int) -> None:
        self.cycles_per_sample, self._steps_per_sample = cycles_per_sample, bits_per_sample * _STEPS_PER_BIT
        self.bits = np.random.default_rng(key).permutation(np.resize([1.0, -1.0], _LOOP_SYMBOLS))
        levels = np.repeat(self.bits, _STEPS_PER_BIT)
        response = np.exp(-math.log(2) / 2 * (np.fft.rfftfreq(len(levels)) * _STEPS_PER_BIT / _BT) ** 2)
        frequencies = deviation * np.fft.irfft(np.fft.rfft(levels) * response)
        self._table = np.cumsum(np.r_[0, frequencies]) / self._steps_per_sample

    def phases_cycles(self, times_samples: NDArray[np.float64]) -> NDArray[np.float64]:
        steps = times_samples * self._steps_per_sample
        whole = np.floor(steps)
        at = whole.astype(np.int64) & (len(self._table) - 2)
        return self._table[at] + (steps - whole) * (self._table[at + 1] - self._table[at])


class Chirps(_ConstantEnvelope):
    """A frequency that rises across `bandwidth` once a period, and wraps round from the top to the bottom.

    As in LoRa, each period starts at a random one of `starts` evenly spaced frequencies. With one it is a sweep.
    """

    def __init__(
        self, cycles_per_sample: float, bandwidth: float, period_samples: float, starts: int, key: int
    ) -> None:
        self.cycles_per_sample, self._bandwidth, self._period_samples = cycles_per_sample, bandwidth, period_samples
        self.shifts = np.random.default_rng(key).integers(starts, size=_LOOP_SYMBOLS) / starts  # of the bandwidth

    def phases_cycles(self, times_samples: NDArray[np.float64]) -> NDArray[np.float64]:
        periods = times_samples / self._period_samples
        whole = np.floor(periods)
        shift = self.shifts[whole.astype(np.int64) & (_LOOP_SYMBOLS - 1)]
        place = periods - whole + shift
        place -= place >= 1
        return self._bandwidth * self._period_samples / 2 * (place * (place - 1) - shift * (shift - 1))


class WhiteNoise:
    """Gaussian noise across the whole sampled band."""

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        add_noise(out, abs(gain) ** 2, at.key, at.first_index)


class Loop:
    """`(n,)` recorded samples played for ever, with their centre moved to `cycles_per_sample`.

    `rate_ratio` is their sample rate over the air's. What then falls outside the air's band is removed, and the rest
    is scaled to unit power. Raises ValueError if nothing is left.
    """

    def __init__(self, samples: NDArray[np.complex64], rate_ratio: float, cycles_per_sample: float) -> None:
        from scipy import fft  # slow to import, and most airs play no recording

        period_samples = samples.size / rate_ratio
        length, shift_bins = max(round(period_samples), 1), round(cycles_per_sample * period_samples)
        # A loop is periodic, so moving the lines of its spectrum changes its rate exactly.
        lines = fft.fft(samples / max(np.abs(samples).max(), np.finfo(np.float32).tiny), norm="forward")
        kept = np.arange(
            max(-(samples.size // 2), -(length // 2) - shift_bins),
            min((samples.size + 1) // 2, (length + 1) // 2 - shift_bins),
        )
        spectrum = np.zeros(length, np.complex64)
        spectrum[kept + shift_bins] = lines[kept]
        power, whole = (np.sum(np.abs(part) ** 2, dtype=np.float64) for part in (spectrum, lines))
        if not power > _LEAST_SHARE * whole:
            raise ValueError("it has no power in the link's band")
        self._samples = fft.ifft(spectrum / math.sqrt(power), norm="forward").astype(np.complex64)
        self._speed = length / period_samples
        self._rest_cycles_per_sample = cycles_per_sample - shift_bins / period_samples

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        positions = at.times_samples * self._speed
        first = math.floor(positions[0]) - REACH_SAMPLES
        played = self._samples[np.arange(first, math.ceil(positions[-1]) + REACH_SAMPLES) % self._samples.size]
        phases_cycles = at.phases_cycles + self._rest_cycles_per_sample * at.times_samples
        add_rotated(out, resample(played, positions - first, out.size), phases_cycles, gain)


@dataclass(frozen=True)
class Keying:
    """Time is cut into stretches of one burst's length, and each is on with probability `duty`, independently."""

    duty: float
    duration_samples: float
    key: int
    origin_samples: float

    def is_on(self, at: Listening, length: int) -> NDArray[np.bool_]:
        """`(length,)`, for each sample of the run."""
        stretches = np.floor((at.times(length) - self.origin_samples) / self.duration_samples).astype(np.int64)
        draws = np.zeros(stretches[-1] - stretches[0] + 1, np.complex64)
        add_noise(draws, 1.0, self.key, int(stretches[0]))
        on: NDArray[np.bool_] = np.abs(draws) ** 2 >= -math.log(self.duty)  # P(|z|² ≥ x) = exp(−x)
        return on[stretches - stretches[0]]
