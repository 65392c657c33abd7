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

from dsp.channel.carrier import cos_sin
from ldpc.simd import WIDTH, load, splat, store

_CHUNK = 256  # symbols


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


def modulate(
    tones: NDArray[np.uint8], cycles: NDArray[np.int64], grid: Grid, phase_cycles: float = 0.0
) -> tuple[int, NDArray[np.complex64]]:
    """Unit-magnitude samples of `tones`, and the number of the first one.

    x[n] = exp(j2π ((cycles[tones[⌊t⌋]] + carrier_tones) t + phase_cycles)),
    with t = (n + ½ − start_samples) / step_samples.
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
        float(phase_cycles),
        samples,
    )
    return first, samples


def modulate_ramped(
    tones: NDArray[np.uint8], cycles: NDArray[np.int64], grid: Grid, ramp_symbols: int, phase_cycles: float = 0.0
) -> tuple[int, NDArray[np.complex64]]:
    """`modulate`, with the first and last tones held for that many symbols more, under half a raised cosine each.

    Switching on at once would splatter across the neighbouring channels. The symbols on `grid` are as they were.
    """
    early = grid.shifted(-ramp_symbols)
    held = np.concatenate([tones[:1].repeat(ramp_symbols), tones, tones[-1:].repeat(ramp_symbols)])
    first, samples = modulate(held, cycles, early, phase_cycles - grid.carrier_tones * ramp_symbols)
    length = math.ceil(ramp_symbols * grid.step_samples) + 1
    for part in (np.arange(length), np.arange(len(samples) - length, len(samples))):
        t = (first + part + 0.5 - early.start_samples) / grid.step_samples
        inside = np.minimum(t, len(tones) + 2 * ramp_symbols - t) / ramp_symbols
        samples[part] *= np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2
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
    table = _references(cycles + float(grid.carrier_tones), float(grid.step_samples))
    outputs = np.empty((n_symbols, len(cycles)), np.complex64)
    _correlate(
        np.require(samples, np.complex64, ["C", "W"]).view(np.float32),
        np.array(cycles, np.float32),
        table,
        float(grid.start_samples),
        float(grid.step_samples),
        float(grid.carrier_tones),
        float(window[0]),
        float(window[1]),
        outputs.view(np.float32),
    )
    return outputs


def _phasors(turns: NDArray[np.floating], step_samples: float) -> NDArray[np.complex64]:
    """Each tone over as many samples as one symbol can touch."""
    t = np.arange(math.ceil(step_samples) + 2) / step_samples
    return np.exp(2j * np.pi * np.outer(turns, t)).astype(np.complex64)


@njit(cache=True, nogil=True)
def _references(turns: NDArray[np.float64], step_samples: float) -> NDArray[np.float32]:
    """(vectors, samples, 2, WIDTH): what a sample's I and its Q each add to the outputs of up to eight tones."""
    per_vector = WIDTH // 2
    table = np.zeros((-(-len(turns) // per_vector), math.ceil(step_samples) + 2, 2, WIDTH), np.float32)
    for tone in range(len(turns)):
        vector, lane = tone // per_vector, 2 * (tone % per_vector)
        phasor, turn = complex(1 / step_samples), cmath.exp(-2j * math.pi * turns[tone] / step_samples)
        for row in table[vector]:
            row[0, lane], row[0, lane + 1] = phasor.real, phasor.imag
            row[1, lane], row[1, lane + 1] = -phasor.imag, phasor.real
            phasor *= turn
    return table


@njit(cache=True, nogil=True, fastmath={"contract"})
def _synthesise(
    tones: np.ndarray, turns: np.ndarray, table: np.ndarray, start: float, step: float, turned: float, out: np.ndarray
) -> None:
    first = 0
    for i in range(len(tones)):
        end = len(out) if i == len(tones) - 1 else math.ceil(start + (i + 1) * step - 0.5)
        tone = tones[i]
        phase = turns[tone] * (first + 0.5 - start) / step + turned
        cos, sin = cos_sin(np.float32(phase - math.floor(phase)))
        phasor = np.complex64(complex(cos, sin))
        for j in range(end - first):
            out[np.uint64(first + j)] = phasor * table[tone, j]
        first = end


@njit(cache=True, nogil=True, fastmath=True)
def _correlate(
    parts: np.ndarray,
    cycles: np.ndarray,
    table: np.ndarray,
    start: float,
    step: float,
    carrier: float,
    opens: float,
    closes: float,
    out: np.ndarray,
) -> None:
    """Samples and outputs are I and Q in turn. Each lane of a vector is the I or Q of one tone."""
    order, n_samples = len(cycles), len(parts) // 2
    sums = np.empty(_CHUNK * 2 * order + WIDTH, np.float32)
    turns = np.empty(_CHUNK * order, np.float32)
    for chunk in range(0, len(out), _CHUNK):
        count = min(_CHUNK, len(out) - chunk)
        for i in range(chunk, chunk + count):
            low, high = start + (i + opens) * step, start + (i + closes) * step
            first, last = math.floor(low), math.ceil(high) - 1
            for vector in range(len(table)):
                of_i = of_q = splat(0)
                for n in range(max(first, 0), min(last + 1, n_samples)):
                    real, imag = parts[np.uint64(2 * n)], parts[np.uint64(2 * n + 1)]
                    if n in (first, last):
                        share = np.float32(min(n + 1, high) - max(n, low))
                        real, imag = real * share, imag * share
                    at = 2 * WIDTH * (vector * table.shape[1] + n - first)
                    of_i, of_q = of_i + real * load(table, at), of_q + imag * load(table, at + WIDTH)
                store(sums, 2 * order * (i - chunk) + WIDTH * vector, of_i + of_q)
            # The table starts each tone at phase 0; these turn it to the tone's phase at the first sample.
            t = (first + 0.5 - start) / step
            common, within = np.float32(carrier * t - math.floor(carrier * t)), np.float32(t - i)
            for m in range(order):
                turns[np.uint64(order * (i - chunk) + m)] = common + cycles[m] * within
        flat = out[chunk:].reshape(-1)
        for k in range(count * order):
            cos, sin = cos_sin(turns[k])
            flat[2 * k] = sums[2 * k] * cos + sums[2 * k + 1] * sin
            flat[2 * k + 1] = sums[2 * k + 1] * cos - sums[2 * k] * sin
