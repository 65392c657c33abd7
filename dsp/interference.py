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

SEGMENT_SYMBOLS = 256  # a notch of seven bins then takes 3% of a tone's bandwidth
SETTLING_SYMBOLS = 96  # at each end of the samples, in which a notch leaves some of its carrier
_SAMPLED_SEGMENTS = 8  # spread over a payload, they catch any carrier that lasts a seventh of it
_CHUNK_BINS = 16
_FLOOR_CHUNKS = 8  # on each side, which is half a tone spacing
_RAISED = 2.5  # a bin this far above the floor belongs to a line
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
    segments = _windowed(np.require(samples, np.complex64, ["C", "W"]), _hann(size), hop, count)
    spectrum = _centred_power(fft.fft(segments, overwrite_x=True))
    # Scaled so that a line's bins add up to its power. The mean square of a Hann window is 3/8.
    spectrum *= 8 / 3 / size**2
    lines = _lines(spectrum, max(_OWN_LINE_MARGIN / (order - 1), _LEAST_RATIO))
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
    total = np.zeros(spectra.shape[1])
    for row in spectra:
        for i in range(len(row)):
            total[i] += np.float64(row[i].real) ** 2 + np.float64(row[i].imag) ** 2
    return np.concatenate((total[len(total) // 2 :], total[: len(total) // 2])) / len(spectra)


@njit(cache=True, nogil=True)
def _median(values: np.ndarray) -> float:
    """Of a few values, odd in number. Counting is quicker than sorting them."""
    best = 0.0
    for value in values:
        below = 0
        for other in values:
            below += other < value
        best = max(best, value if 2 * below < len(values) else 0.0)
    return best


@njit(cache=True, nogil=True)
def _lines(spectrum: np.ndarray, least_ratio: float) -> list[tuple[float, float, float, int, int]]:
    """Runs of raised bins: power, its ratio to the floor in one symbol rate, centre, first bin and last bin."""
    chunks = spectrum.reshape(-1, _CHUNK_BINS).sum(axis=1) / _CHUNK_BINS
    ring = np.concatenate((chunks[-_FLOOR_CHUNKS:], chunks, chunks[:_FLOOR_CHUNKS]))
    floors = np.empty_like(chunks)
    for chunk in range(len(chunks)):
        floors[chunk] = _median(ring[chunk : chunk + 2 * _FLOOR_CHUNKS + 1])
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
