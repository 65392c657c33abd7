"""Keeps other people's wide signals out of the correlators, whose sidelobes fall by only 6 dB an octave.

The filter has zero phase and works on a whole stretch of samples, so it delays nothing.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Samples = NDArray[np.complex64]
Floats = NDArray[np.float32]

_PASS_TONES, _STOP_TONES = 0.7, 1.2  # beyond the outer tone, whose main lobe ends at 1
_NEIGHBOUR_RATIO = 2.0  # in power density; a weaker signal's leak into the correlators is 16 dB or more below ours
_OCCUPIED_RATIO = 6.0  # over the median density of a hopping link's band; its own echoes seldom make such a peak
_PROBES, _PROBE_SYMBOLS = 64, 8  # spectra averaged, and the symbols in each; the mean of 64 scatters by 1/8


@dataclass(frozen=True)
class Band:
    """Where a link may lie in the samples: `n_tones` tones, on a carrier within `span_tones` of `centre_tones`."""

    samples_per_symbol: int
    n_tones: int
    span_tones: float
    centre_tones: float = 0.0
    hopping: bool = False

    def gains(self, size: int) -> Floats:
        """The channel filter's gain in each bin of a transform of that size."""
        cycles = (fft.fftfreq(size) - self.centre_tones / self.samples_per_symbol + 0.5) % 1 - 0.5
        return channel_gains(cycles * self.samples_per_symbol, self.n_tones, self.span_tones)


def channel_gains(frequencies_tones: NDArray[np.floating], n_tones: int, span_tones: float) -> Floats:
    """A channel filter's gain at those frequencies, for `n_tones` tones on a carrier within the span of zero."""
    beyond = np.abs(frequencies_tones) - n_tones / 2 - span_tones
    inside = np.clip((_STOP_TONES - beyond) / (_STOP_TONES - _PASS_TONES), 0, 1).astype(np.float32)
    return np.sin(np.float32(np.pi / 2) * inside) ** 2


def without_neighbours(samples: Samples, band: Band) -> Samples:
    """`samples`, (n,), filtered if there is a stronger signal outside the band, and else as they are.

    A hopping link can spare a few tones, so a strong signal inside its band is filtered out too.
    """
    taper, passed, means = _probe(band)
    rows = samples[: len(samples) // len(taper) * len(taper)].reshape(-1, len(taper))
    if len(rows) < _PROBES / 4:
        return samples
    densities = np.abs(fft.fft(rows[:: max(len(rows) // _PROBES, 1)] * taper, overwrite_x=True)) ** 2
    # Each probe is judged against its own band, or a node's own burst would hide a neighbour.
    ratios = 1 / (densities @ means + np.float32(1e-30)) @ densities / len(densities)
    if band.hopping and (excess := ratios / (_OCCUPIED_RATIO * np.median(ratios[passed]) + 1e-30))[passed].max() > 1:
        widened = np.maximum.reduce([np.roll(excess, shift) for shift in (-1, 0, 1)])
        return filtered(samples, band, 1 / np.maximum(widened, 1))
    return filtered(samples, band) if ratios[~passed].max(initial=0) > _NEIGHBOUR_RATIO else samples


def filtered(samples: Samples, band: Band, shape: NDArray[np.floating] | None = None) -> Samples:
    """Through the channel filter, and a further `shape` of gains for the bins of a shorter transform."""
    size = fft.next_fast_len(len(samples) + _PROBE_SYMBOLS * band.samples_per_symbol)
    spectrum = fft.fft(samples, size)
    spectrum *= _gains(band, size)
    if shape is not None:
        spectrum *= np.interp(np.arange(size) * (len(shape) / size), np.arange(len(shape) + 1), [*shape, shape[0]])
    spectrum[0] = 0  # a strong signal spoils the estimate of DC that was taken out before
    return fft.ifft(spectrum, overwrite_x=True)[: len(samples)]


@lru_cache(maxsize=8)
def _gains(band: Band, size: int) -> Floats:
    return band.gains(size)


@lru_cache(maxsize=8)
def _probe(band: Band) -> tuple[Floats, NDArray[np.bool], Floats]:
    """A probe's taper, which of its bins are in the band, and the weights of a mean over those."""
    size = _PROBE_SYMBOLS * band.samples_per_symbol
    passed = band.gains(size) >= 0.5
    return np.hanning(size).astype(np.float32), passed, (passed / passed.sum()).astype(np.float32)
