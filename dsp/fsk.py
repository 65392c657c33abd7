"""Phase-continuous orthogonal M-FSK: synthesis and the tone correlator, on any symbol clock and carrier.

Positions are in samples, and sample n covers the positions n to n + 1. Every tone makes a whole number of cycles
in a symbol, so the phase is analytic: a fractional delay or another clock rate needs no resampler.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import NDArray


@dataclass(frozen=True)
class Grid:
    """Where a run of symbols lies in a sample stream, and at what carrier offset."""

    start_samples: float
    step_samples: float
    carrier_tones: float = 0.0  # in tone spacings, which is cycles per symbol

    def shifted(self, symbols: float = 0.0, tones: float = 0.0) -> "Grid":
        return Grid(self.position(symbols), self.step_samples, self.carrier_tones + tones)

    def position(self, symbols: float) -> float:
        return self.start_samples + symbols * self.step_samples

    def counted_from(self, count: int) -> "Grid":
        """The same grid, for an array whose first sample is number `count`."""
        return replace(self, start_samples=self.start_samples - count)


def tone_cycles(order: int) -> NDArray[np.int64]:
    """Each tone's cycles per symbol, lowest first. They straddle DC and leave it out.

    >>> tone_cycles(4).tolist()
    [-2, -1, 1, 2]
    """
    half = order // 2
    return np.r_[-half:0, 1 : half + 1].astype(np.int64)


def modulate(tones: NDArray[np.uint8], cycles: NDArray[np.int64], grid: Grid) -> tuple[int, NDArray[np.complex64]]:
    """Unit-magnitude samples of `tones`, and the number of the first one.

    x[n] = exp(j2π (cycles[tones[⌊t⌋]] + carrier_tones) t), with t = (n + ½ − start_samples) / step_samples.
    """
    first = math.ceil(grid.start_samples - 0.5)
    local = grid.counted_from(first)
    samples = np.empty(math.ceil(local.position(len(tones)) - 0.5), np.complex64)
    turns = cycles + grid.carrier_tones
    _synthesise(
        np.array(tones, np.uint8),
        turns.astype(np.float64),
        _phasors(turns, grid.step_samples),
        float(local.start_samples),
        float(grid.step_samples),
        samples,
    )
    return first, samples


def correlate(
    samples: NDArray[np.complex64],
    cycles: NDArray[np.int64],
    grid: Grid,
    n_symbols: int,
    window: tuple[float, float] = (0.0, 1.0),
) -> NDArray[np.complex64]:
    """The (n_symbols, M) correlator outputs, scaled so that a unit tone gives 1.

    `window` is the part of each symbol to use, at most one symbol long. A sample that an edge cuts counts by
    its share inside. Samples beyond the array count as zero.
    """
    table = np.conj(_phasors(cycles + grid.carrier_tones, grid.step_samples)) / np.float32(grid.step_samples)
    outputs = np.empty((n_symbols, len(cycles)), np.complex64)
    _correlate(
        np.require(samples, np.complex64, ["C", "W"]),
        np.array(cycles, np.int64),
        table,
        float(grid.start_samples),
        float(grid.step_samples),
        float(grid.carrier_tones),
        float(window[0]),
        float(window[1]),
        outputs,
    )
    return outputs


def _phasors(turns: NDArray[np.floating], step_samples: float) -> NDArray[np.complex64]:
    """Each tone over as many samples as one symbol can touch."""
    t = np.arange(math.ceil(step_samples) + 2) / step_samples
    return np.exp(2j * np.pi * np.outer(turns, t)).astype(np.complex64)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _synthesise(
    tones: np.ndarray, turns: np.ndarray, table: np.ndarray, start: float, step: float, out: np.ndarray
) -> None:
    first = 0
    for i in range(len(tones)):
        end = len(out) if i == len(tones) - 1 else math.ceil(start + (i + 1) * step - 0.5)
        tone = tones[i]
        phase = turns[tone] * (first + 0.5 - start) / step
        phasor = np.complex64(cmath.exp(2j * math.pi * (phase - math.floor(phase))))
        for j in range(end - first):
            out[np.uint64(first + j)] = phasor * table[tone, j]
        first = end


@njit(cache=True, nogil=True, fastmath=True)
def _correlate(
    samples: np.ndarray,
    cycles: np.ndarray,
    table: np.ndarray,
    start: float,
    step: float,
    carrier: float,
    opens: float,
    closes: float,
    out: np.ndarray,
) -> None:
    weighted = np.zeros(table.shape[1], np.complex64)
    for i in range(out.shape[0]):
        low, high = start + (i + opens) * step, start + (i + closes) * step
        first = math.floor(low)
        length = math.ceil(high) - first
        for j in range(length):
            inside = 0 <= first + j < len(samples)
            weighted[j] = samples[np.uint64(first + j)] if inside else np.complex64(0)
        weighted[0] *= np.float32(first + 1 - low)
        weighted[np.uint64(length - 1)] *= np.float32(high - (first + length - 1))

        # The table starts each tone at phase 0; these turn it to the tone's phase at the first sample.
        t = (first + 0.5 - start) / step
        phase = carrier * t + cycles[0] * (t - i)
        phasor = cmath.exp(-2j * math.pi * (phase - math.floor(phase)))
        next_tone = cmath.exp(-2j * math.pi * (t - i))
        for m in range(len(cycles)):
            if m:
                for _ in range(cycles[m] - cycles[m - 1]):
                    phasor *= next_tone
            total = np.complex64(0)
            for j in range(length):
                total += weighted[j] * table[m, j]
            out[i, m] = total * phasor
