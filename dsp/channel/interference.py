"""Other people's signals, as one receiver hears them. Each is a pure function of time."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dsp.channel.noise import add_noise
from dsp.channel.resample import REACH_SAMPLES, resample
from dsp.waveform.carrier import KNOT_SAMPLES, add_rotated

_LEAST_SHARE = 1e-6  # of a recording's power; less than this in the band is only the leakage of its ends


@dataclass(frozen=True)
class Listening:
    """A run of one receiver's samples, traced back to a perfect clock and carrier by `oscillator.trace`."""

    first_index: int  # in the receiver's stream
    key: int  # of a noise stream for this receiver and this signal
    times_samples: NDArray[np.float64]  # (knots,) true time
    phases_cycles: NDArray[np.float64]  # (knots,) the nominal carrier's lead over the receiver's


class Signal(Protocol):
    """A signal of unit mean power."""

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        """Add it, times `gain`, to the `(n,)` samples."""


@dataclass(frozen=True)
class Carrier:
    """An unmodulated carrier exp(j2π f t), with f counted from the nominal carrier."""

    cycles_per_sample: float

    def add_to(self, out: NDArray[np.complex64], gain: complex, at: Listening) -> None:
        phases_cycles = at.phases_cycles + self.cycles_per_sample * at.times_samples
        add_rotated(out, np.ones(out.size, np.complex64), phases_cycles, gain)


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
        times = np.interp(np.arange(length) / KNOT_SAMPLES, np.arange(at.times_samples.size), at.times_samples)
        stretches = np.floor((times - self.origin_samples) / self.duration_samples).astype(np.int64)
        draws = np.zeros(stretches[-1] - stretches[0] + 1, np.complex64)
        add_noise(draws, 1.0, self.key, int(stretches[0]))
        on: NDArray[np.bool_] = np.abs(draws) ** 2 >= -math.log(self.duty)  # P(|z|² ≥ x) = exp(−x)
        return on[stretches - stretches[0]]
