"""Finds a preamble anywhere in time and frequency, from tone magnitudes alone.

The score is Σ (magnitude of the expected tone − mean of the M tones), over the standard deviation that this sum
would have for a random preamble. It is therefore near N(0, 1) at any scale, in noise, payload or foreign signals.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.fsk import Grid

DETECTION_SCORE = 6.0  # N(0, 1) passes it once in 10⁹; a preamble scores 11 or more wherever its payload can be decoded
_FREQUENCY_STEPS = 2  # per tone spacing; the worst offset, 1/4, then loses 0.9 dB


def preamble_score(outputs: NDArray[np.complex64], preamble: NDArray[np.uint8]) -> float:
    """The score of (length, M) correlator outputs taken at one place."""
    if len(outputs) < len(preamble):
        raise ValueError(f"a preamble of {len(preamble)} tones needs as many outputs, not {len(outputs)}")
    return float(_score_once(np.array(outputs, np.complex64, order="C"), np.array(preamble, np.uint8)))


class Spectrogram:
    """Tone magnitudes of a stretch of samples, for carriers within `span_tones` of `centre_tones`."""

    def __init__(
        self,
        samples: NDArray[np.complex64],
        cycles: NDArray[np.int64],
        samples_per_symbol: int,
        centre_tones: float,
        span_tones: float,
        time_steps: int = 4,  # per symbol
    ) -> None:
        reach = max(0, math.ceil(span_tones * _FREQUENCY_STEPS - 0.5))
        shifts = np.arange(-reach, reach + 1)
        bins, rows = np.unique(shifts[:, None] + cycles * _FREQUENCY_STEPS, return_inverse=True)
        self._rows = rows.reshape(len(shifts), len(cycles))
        self._carriers_tones = centre_tones + shifts / _FREQUENCY_STEPS
        self._step = samples_per_symbol
        self._offsets = np.arange(time_steps) * samples_per_symbol // time_steps
        turns = np.outer(centre_tones + bins / _FREQUENCY_STEPS, np.arange(self._step) / self._step)
        references = np.exp(-2j * np.pi * turns).astype(np.complex64)
        self._windows = max(0, (len(samples) - int(self._offsets[-1])) // self._step)
        self._magnitudes = [
            _magnitudes(references @ samples[o : o + self._windows * self._step].reshape(-1, self._step).T)
            for o in self._offsets
        ]

    def find(self, preamble: NDArray[np.uint8], most: int = 4) -> list[Grid]:
        """The likeliest places, best first, good to half a time step and 1/4 tone spacing."""
        starts = self._windows - len(preamble) + 1
        if starts <= 0:
            return []
        scores = np.zeros((len(self._offsets), starts), np.float32)
        carriers = np.zeros((len(self._offsets), starts), np.int32)
        for magnitudes, best, carrier in zip(self._magnitudes, scores, carriers, strict=True):
            _score(magnitudes, self._rows, np.array(preamble), best, carrier)
        found: list[Grid] = []
        while len(found) < most:
            phase, start = np.unravel_index(np.argmax(scores), scores.shape)
            if scores[phase, start] < DETECTION_SCORE:
                break
            position = float(start * self._step + self._offsets[phase])
            found.append(Grid(position, self._step, float(self._carriers_tones[carriers[phase, start]])))
            scores[:, max(0, int(start) - 2) : start + 3] = 0
        return found


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _score_once(outputs: np.ndarray, preamble: np.ndarray) -> float:
    order = outputs.shape[1]
    magnitudes, total, scatter = np.empty(order), 0.0, 0.0
    for i in range(len(outputs)):
        mean = 0.0
        for tone in range(order):
            magnitudes[tone] = math.sqrt(
                np.float64(outputs[i, tone].real) ** 2 + np.float64(outputs[i, tone].imag) ** 2
            )
            mean += magnitudes[tone] / order
        for tone in range(order):
            scatter += (magnitudes[tone] - mean) ** 2
            total += magnitudes[tone] - mean if i < len(preamble) and tone == preamble[i] else 0.0
    return total / math.sqrt(scatter / order) if scatter else 0.0


@njit(cache=True, nogil=True, fastmath=True)
def _magnitudes(values: np.ndarray) -> np.ndarray:
    return np.sqrt(values.real * values.real + values.imag * values.imag)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _score(
    magnitudes: np.ndarray, rows: np.ndarray, preamble: np.ndarray, best: np.ndarray, carrier: np.ndarray
) -> None:
    """Keeps, for each start, the best score over all carriers and which one gave it."""
    order, length = rows.shape[1], len(preamble)
    piece = 1024  # starts at a time, so that everything stays in the first-level cache
    centred = np.empty((order, piece + length), np.float32)
    mean = np.empty(piece + length, np.float32)
    variance = np.empty(piece + length, np.float32)
    sums = np.empty(piece, np.float32)
    spreads = np.empty(piece, np.float32)
    share = np.float32(1 / order)
    for first in range(0, len(best), piece):
        starts = min(piece, len(best) - first)
        span = starts + length - 1
        for hypothesis in range(rows.shape[0]):
            mean[:] = 0
            variance[:] = 0
            sums[:] = 0
            for m in range(order):
                row = magnitudes[rows[hypothesis, m], first:]
                for w in range(span):
                    mean[w] += share * row[w]
            for m in range(order):
                row, out = magnitudes[rows[hypothesis, m], first:], centred[m]
                for w in range(span):
                    out[w] = row[w] - mean[w]
                    variance[w] += share * out[w] * out[w]
            for i in range(0, length, 4):  # preamble lengths are multiples of 48
                p, q = centred[preamble[i], i:], centred[preamble[i + 1], i + 1 :]
                r, s = centred[preamble[i + 2], i + 2 :], centred[preamble[i + 3], i + 3 :]
                for w in range(starts):
                    sums[w] += (p[w] + q[w]) + (r[w] + s[w])
            running = 0.0
            for w in range(length - 1):
                running += variance[w]
            # The floor covers what rounding leaves in the running sum when silence follows a burst.
            floor = 1e-9 * variance.sum() + 1e-30
            for w in range(starts):
                running += variance[np.uint64(w + length - 1)]
                spreads[w] = running + floor
                running -= variance[w]
            kept, kept_carrier = best[first:], carrier[first:]
            for w in range(starts):
                score = sums[w] / np.sqrt(spreads[w])
                kept_carrier[w] = hypothesis if score > kept[w] else kept_carrier[w]
                kept[w] = max(score, kept[w])
