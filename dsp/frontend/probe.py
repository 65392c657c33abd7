"""A known signal for a radio to send to itself, and the first look at what comes back.

It is noise, in which no two places look alike, with four pilot tones. The pilots are unevenly spaced, so they show a
mirror, a carrier offset and a wrong rate even where those keep the noise from being recognised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

PILOTS = np.array([-0.41, -0.26, 0.13, 0.44])  # in bandwidths; none is near DC or another's image
PILOT_SHARE = 0.25  # of the power, all together
_PAUSE_SHARE = 8  # a radio with timed bursts needs a pause between them, so one part in this many is silent
_CLIPPING_ROUNDS = 4  # bring the peak to about 5 dB over the mean
_SEGMENT_SAMPLES = 2048  # short, so that slips seldom split a pilot's line
_SURROUNDINGS_BINS = 20  # on each side of a line
_CANDIDATE_LINES = 16
_LINE_TOLERANCE_BINS = 1.5
_MOST_CARRIER_CYCLES = 0.02  # one radio's two synthesisers share a crystal, and differ only by their steps
_LEAST_RATIO = 0.1


@dataclass(frozen=True)
class Probe:
    """One period of the signal: a burst, and then a pause.

    Attributes:
        samples: (period,) complex64, with a peak magnitude of 1.
        noise: (period,) complex64, the same without the pilots.
        bandwidth_cycles: Its width, in cycles a sample. It is centred on 0.
        burst_samples: The rest of the period is zeros.
    """

    samples: NDArray[np.complex64]
    noise: NDArray[np.complex64]
    bandwidth_cycles: float
    burst_samples: int


def make_probe(period_samples: int, bandwidth_cycles: float, rng: np.random.Generator) -> Probe:
    """A probe of that period and width.

    >>> probe = make_probe(1 << 16, 0.375, np.random.default_rng(0))
    >>> probe.burst_samples, round(float(abs(probe.samples).max()), 3)
    (57344, 1.0)
    """
    if period_samples < 1 << 14:
        raise ValueError(f"period_samples must be at least {1 << 14}, not {period_samples}")
    if not 0.2 <= bandwidth_cycles <= 0.6:  # narrower hides a slip of one sample, and wider cannot be interpolated
        raise ValueError(f"bandwidth_cycles must be from 0.2 to 0.6, not {bandwidth_cycles}")
    in_band = np.abs(fft.fftfreq(period_samples)) <= bandwidth_cycles / 2
    lines = np.zeros(period_samples, np.complex64)
    lines[np.rint(PILOTS * bandwidth_cycles * period_samples).astype(int)] = np.sqrt(PILOT_SHARE / len(PILOTS))
    pilots = fft.ifft(lines, norm="forward")
    noise = rng.standard_normal(2 * period_samples, np.float32).view(np.complex64)
    for _ in range(_CLIPPING_ROUNDS + 1):  # the gain may not be raised, so a low peak is the only way to more power
        whole = noise + pilots
        noise = fft.ifft(fft.fft(whole / np.maximum(np.abs(whole) / 1.1, 1) - pilots) * (in_band & (lines == 0)))
        noise *= np.sqrt((1 - PILOT_SHARE) / np.var(noise))
    burst_samples = period_samples - period_samples // _PAUSE_SHARE
    count = np.arange(period_samples, dtype=np.float32)
    envelope = np.sin(np.pi / 2 * np.clip(np.minimum(count, burst_samples - count) / 64, 0, 1)) ** 2
    envelope /= np.abs(noise + pilots)[:burst_samples].max()
    samples = ((noise + pilots) * envelope).astype(np.complex64)
    return Probe(samples, (noise * envelope).astype(np.complex64), bandwidth_cycles, burst_samples)


@dataclass(frozen=True)
class Pilots:
    """Where the pilots came back: at ±`rate_ratio` times their frequency, plus `carrier_cycles`.

    Attributes:
        mirrored: The sign is minus.
        rate_ratio: The transmitter's sample rate over the receiver's, to a few parts in 10,000.
        carrier_cycles: In cycles a sample.
        snr: The probe's power over that of all else in the sampled band.
    """

    mirrored: bool
    rate_ratio: float
    carrier_cycles: float
    snr: float


def find_pilots(stretches: Sequence[NDArray[np.complex64]], bandwidth_cycles: float) -> Pilots | None:
    """The pilots in those unbroken (n,) stretches, or None if they are not there. Other lines may lie among them."""
    size, window = _SEGMENT_SAMPLES, np.hanning(_SEGMENT_SAMPLES).astype(np.float32)
    spectrum, segments = np.zeros(size), 0
    for samples in stretches:
        rows = samples[: len(samples) // size * size].reshape(-1, size)
        spectrum += (np.abs(fft.fft((rows - rows.mean(axis=1, keepdims=True)) * window)) ** 2).sum(axis=0)
        segments += len(rows)
    if not spectrum.any():
        return None
    cycles, powers = _lines(spectrum / spectrum.sum(), segments)
    sent, best = PILOTS * bandwidth_cycles, 0.0
    found: Pilots | None = None
    for first, last in permutations(cycles, 2):
        expected = first + (last - first) * (sent - sent[0]) / (sent[-1] - sent[0])
        nearest = np.abs(cycles[:, None] - expected).argmin(axis=0)
        if len(set(nearest)) < len(sent) or np.abs(cycles[nearest] - expected).max() * size > _LINE_TOLERANCE_BINS:
            continue
        scale, carrier = np.polyfit(sent, cycles[nearest], 1)
        if abs(scale) >= _LEAST_RATIO and abs(carrier) <= _MOST_CARRIER_CYCLES and powers[nearest].min() > best:
            best, share = powers[nearest].min(), min(powers[nearest].sum() / PILOT_SHARE, 0.999)
            found = Pilots(bool(scale < 0), float(abs(scale)), float(carrier), float(share / (1 - share)))
    return found


def _lines(spectrum: NDArray[np.float64], segments: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The frequency and power of the strongest lines in a mean of that many periodograms."""
    around = np.stack([np.roll(spectrum, k) for k in range(-_SURROUNDINGS_BINS, _SURROUNDINGS_BINS + 1)])
    floor = np.median(around, axis=0)
    near = around[_SURROUNDINGS_BINS - 2 : _SURROUNDINGS_BINS + 3]  # a Hann window's main lobe, highest bin first
    # Noise alone scatters by 1/√segments.
    peaks = np.flatnonzero((spectrum == near.max(axis=0)) & (spectrum > floor * (1 + 5 / np.sqrt(segments))))
    excess = np.maximum(near[:, peaks] - floor[peaks], 0)
    powers = excess.sum(axis=0)
    cycles = fft.fftfreq(len(spectrum))[peaks] + np.arange(2, -3, -1) @ excess / powers / len(spectrum)
    strongest = np.argsort(-powers)[:_CANDIDATE_LINES]
    return cycles[strongest], powers[strongest]
