"""Finds other people's carriers and narrow signals in samples, and cuts them out.

The link's own spectrum has lines too, since each tone keeps its phase. A tone that is keyed on for 1/M of the time
puts 1/(M − 1) as much power in its line as in one symbol rate of the spectrum around it. A line well above that
ratio is therefore somebody else's, at any frequency and at any signal level.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from ldpc.kernels.fast_math import larger

SEGMENT_SYMBOLS = 256  # a notch of seven bins then takes 3% of a tone's bandwidth
SETTLING_SYMBOLS = 96  # at each end of the samples, in which a notch leaves some of its carrier
_SAMPLED_SEGMENTS = 8  # spread over a payload, they catch any carrier that lasts a seventh of it
_CHUNK_BINS = 16  # averaged before the median that gives the floor; 1/16 of a tone spacing
_FLOOR_CHUNKS = 8  # on each side, which is half a tone spacing
_RAISED = 2.5  # a bin this far above the floor belongs to a line; empirical
_OWN_LINE_MARGIN = 3.0  # two terminals in phase double their line; the rest allows for scatter in one segment
_LEAST_RATIO = 0.3  # noise alone stays below this even in a single segment


@dataclass(frozen=True)
class Carrier:
    """A line, or a signal less than half a tone spacing wide.

    Attributes:
        frequency_tones: Its centre, in tone spacings from the centre of the band.
        power: Per complex sample, which is also what it gives a correlator that is tuned to it.
        level_db: That power over the power in one symbol rate of the spectrum around it.
        bins: The first and last bin that it covers, counted from the lowest frequency.
    """

    frequency_tones: float
    power: float
    level_db: float
    bins: tuple[int, int]


def find_carriers(samples: NDArray[np.complex64], samples_per_symbol: int, order: int) -> list[Carrier]:
    """The carriers in `samples`, (n,), strongest first. It takes at least `SEGMENT_SYMBOLS` to find any."""
    size = SEGMENT_SYMBOLS * samples_per_symbol
    if len(samples) < size:
        return []
    count = min(_SAMPLED_SEGMENTS, 2 * len(samples) // size - 1)
    hop = max((len(samples) - size) // max(count - 1, 1), 1)
    if not (samples.dtype == np.complex64 and samples.flags.carray):
        samples = np.array(samples, np.complex64)
    segments = _windowed(samples, _hann(size), hop, count)
    lines = _lines(fft.fft(segments, overwrite_x=True), max(_OWN_LINE_MARGIN / (order - 1), _LEAST_RATIO))
    return [
        Carrier((centre - size // 2) / SEGMENT_SYMBOLS, power, 10 * math.log10(ratio), (int(first), int(last)))
        for power, ratio, centre, first, last in sorted(lines, reverse=True)
    ]


def cut_carriers(
    samples: NDArray[np.complex64], samples_per_symbol: int, carriers: list[Carrier]
) -> NDArray[np.complex64]:
    """`samples`, (n,), with a notch on each carrier. Each end keeps some of it, for `SETTLING_SYMBOLS`."""
    size = SEGMENT_SYMBOLS * samples_per_symbol
    hop, notch = size // 2, np.zeros(size, np.float32)
    for first, last in (carrier.bins for carrier in carriers):
        notch[np.arange(first - 1, last + 2) % size] = 1
    padded = np.pad(samples, (hop, hop + -len(samples) % hop))
    spectra = fft.fft(sliding_window_view(padded, size)[::hop] * _hann(size), overwrite_x=True)
    spectra *= fft.ifftshift(notch)
    pieces = fft.ifft(spectra, overwrite_x=True)
    # Hann windows half a segment apart add up to one.
    return samples - (pieces[:-1, hop:] + pieces[1:, :hop]).reshape(-1)[: len(samples)]


@lru_cache(maxsize=4)
def _hann(size: int) -> NDArray[np.float32]:
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def _windowed(samples: np.ndarray, window: np.ndarray, hop: int, count: int) -> np.ndarray:
    segments = np.empty((count, len(window)), np.complex64)
    for row in range(count):
        source, out = samples[row * hop :].view(np.float32), segments[row].view(np.float32)
        for i in range(len(window)):
            out[2 * i], out[2 * i + 1] = source[2 * i] * window[i], source[2 * i + 1] * window[i]
    return segments


@njit(cache=True, nogil=True, fastmath=True)
def _centred_power(spectra: np.ndarray) -> np.ndarray:
    """The mean over the segments, lowest frequency first."""
    count, size = spectra.shape
    # Scaled so that a line's bins add up to its power. The mean square of a Hann window is 3/8.
    total, scale, half = np.zeros(size), 8 / 3 / size**2 / count, size // 2
    for row in range(count):
        for start in (0, half):
            parts, out = spectra[row, start : start + half].view(np.float32), total[half - start :]
            for i in range(half):
                out[i] += (np.float64(parts[2 * i]) ** 2 + np.float64(parts[2 * i + 1]) ** 2) * scale
    return total


@njit(cache=True, nogil=True, fastmath={"nnan", "nsz", "reassoc"})
def _floors(spectrum: np.ndarray) -> np.ndarray:
    """For each chunk of bins, the median of the chunks' means around it. Counting is quicker than sorting."""
    count, width = len(spectrum) // _CHUNK_BINS, 2 * _FLOOR_CHUNKS + 1
    ring, floors, below = np.empty(count + width - 1), np.zeros(count), np.empty(count)
    for place in range(len(ring)):
        first, total = (place - _FLOOR_CHUNKS) % count * _CHUNK_BINS, 0.0
        for i in range(_CHUNK_BINS):
            total += spectrum[np.uintp(first + i)]
        ring[place] = total / _CHUNK_BINS
    for candidate in range(width):
        below[:] = 0
        for other in range(width):
            for chunk in range(count):
                below[chunk] += ring[np.uintp(chunk + other)] < ring[np.uintp(chunk + candidate)]
        for chunk in range(count):
            floors[chunk] = larger(floors[chunk], ring[np.uintp(chunk + candidate)] * (2 * below[chunk] < width))
    return floors


@njit(cache=True, nogil=True)
def _lines(spectra: np.ndarray, least_ratio: float) -> list[tuple[float, float, float, int, int]]:
    """Runs of raised bins: power, its ratio to the floor in one symbol rate, centre, first bin and last bin."""
    spectrum = _centred_power(spectra)
    floors = _floors(spectrum)
    lines = []
    first, power, moment = 0, 0.0, 0.0
    for i in range(len(spectrum) + 1):
        if i < len(spectrum) and spectrum[i] > _RAISED * floors[i // _CHUNK_BINS]:
            excess = spectrum[i] - floors[i // _CHUNK_BINS]
            power, moment = power + excess, moment + excess * i
            continue
        if power > 0:
            around = SEGMENT_SYMBOLS * floors[int(moment / power) // _CHUNK_BINS]
            if power > least_ratio * around:
                lines.append((power, power / max(around, 1e-15 * power), moment / power, first, i - 1))
        first, power, moment = i + 1, 0.0, 0.0
    return lines
