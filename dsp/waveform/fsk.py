"""Phase-continuous orthogonal M-FSK: synthesis and the tone correlator, on any symbol clock and carrier.

Positions are in samples, and sample n covers the positions n to n + 1. Every tone makes a whole number of cycles
in a symbol, so the phase is analytic: a fractional delay or another clock rate needs no resampler.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.carrier import cos_sin
from ldpc.kernels.simd import WIDTH, inline, load, splat, store

_CHUNK = 256  # symbols at a time, to stay in cache; a multiple of the 4 that are summed side by side


@dataclass(frozen=True)
class Grid:
    """A symbol clock and a carrier: where a run of symbols lies in a sample stream, and at what frequency offset.

    Attributes:
        start_samples: Where symbol 0 starts. It may be fractional.
        step_samples: Samples per symbol, as the stream's own clock counts them.
        carrier_tones: The carrier's offset, in tone spacings.
    """

    start_samples: float
    step_samples: float
    carrier_tones: float = 0.0  # in tone spacings, which is cycles per symbol

    def shifted(self, symbols: float = 0.0, tones: float = 0.0) -> "Grid":
        """The grid that starts that many symbols later, and that many tone spacings higher."""
        return Grid(self.start_samples + symbols * self.step_samples, self.step_samples, self.carrier_tones + tones)

    def position(self, symbols: float) -> float:
        """Where the symbol with that number starts, in samples."""
        return self.start_samples + symbols * self.step_samples

    def counted_from(self, count: int) -> "Grid":
        """The same grid, for an array whose first sample is number `count`."""
        return Grid(self.start_samples - count, self.step_samples, self.carrier_tones)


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
    return modulate_ramped(tones, cycles, grid, 0, phase_cycles)


def modulate_ramped(
    tones: NDArray[np.uint8], cycles: NDArray[np.int64], grid: Grid, ramp_symbols: int, phase_cycles: float = 0.0
) -> tuple[int, NDArray[np.complex64]]:
    """`modulate`, with the first and last tones held for that many symbols more, under half a raised cosine each.

    Switching on at once would splatter across the neighbouring channels. The symbols on `grid` are as they were.
    """
    early = grid.position(-ramp_symbols)
    first = math.ceil(early - 0.5)
    return first, _synthesise(
        np.array(tones, np.uint8),
        np.add(cycles, grid.carrier_tones, dtype=float),
        float(early - first),
        float(grid.step_samples),
        float(phase_cycles - grid.carrier_tones * ramp_symbols),
        int(ramp_symbols),
    )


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
    if not 0 <= window[1] - window[0] <= 1 + 1e-9:
        raise ValueError(f"a window must run forwards for at most one symbol, not {window}")
    if not (samples.dtype == np.complex64 and samples.flags.carray):
        samples = np.array(samples, np.complex64)
    return _correlate(
        samples,
        np.array(cycles, np.float32),
        float(grid.start_samples),
        float(grid.step_samples),
        float(grid.carrier_tones),
        float(window[0]),
        float(window[1]),
        int(n_symbols),
    )


@njit(cache=True, nogil=True)
def _references(cycles: NDArray[np.float32], carrier_tones: float, step_samples: float) -> NDArray[np.float32]:
    """(vectors, samples, 2, WIDTH): what a sample's I and its Q each add to the outputs of up to eight tones."""
    per_vector = WIDTH // 2
    table = np.zeros((-(-len(cycles) // per_vector), math.ceil(step_samples) + 3, 2, WIDTH), np.float32)
    for tone in range(len(cycles)):
        vector, lane = tone // per_vector, 2 * (tone % per_vector)
        phasor, turn = (
            complex(1 / step_samples),
            cmath.exp(-2j * math.pi * (cycles[tone] + carrier_tones) / step_samples),
        )
        for row in table[vector]:
            row[0, lane], row[0, lane + 1] = phasor.real, phasor.imag
            row[1, lane], row[1, lane + 1] = -phasor.imag, phasor.real
            phasor *= turn
    return table


@njit(cache=True, nogil=True)
def _phasors(turns: NDArray[np.float64], step_samples: float) -> NDArray[np.float32]:
    """(M, 2, length): each tone over whole vectors that cover a symbol, as I and Q in turn; and j times that."""
    table = np.empty((len(turns), 2, (2 * (math.ceil(step_samples) + 1) // WIDTH + 1) * WIDTH), np.float32)
    for tone in range(len(turns)):
        phasor, turn = complex(1), cmath.exp(2j * math.pi * turns[tone] / step_samples)
        for at in range(0, table.shape[2], 2):
            table[tone, 0, at], table[tone, 0, at + 1] = phasor.real, phasor.imag
            table[tone, 1, at], table[tone, 1, at + 1] = -phasor.imag, phasor.real
            phasor *= turn
    return table


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _synthesise(
    tones: np.ndarray, turns: np.ndarray, start: float, step: float, turned: float, ramp: int
) -> np.ndarray:
    """`start` is that of the first ramp, within half a sample of 0."""
    n_symbols, table = len(tones) + 2 * ramp if len(tones) else 0, _phasors(turns, step)
    length, row = max(math.ceil(start + n_symbols * step - 0.5), 0), table.shape[2]
    # Each symbol is written in whole vectors, and the next writes over what is too much.
    samples = np.empty(length + row, np.complex64)
    parts = samples.view(np.float32)
    firsts, held = np.empty(_CHUNK + 1, np.int64), np.empty(_CHUNK, np.int64)
    phases, sines = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    for chunk in range(0, n_symbols, _CHUNK):
        count = min(_CHUNK, n_symbols - chunk)
        for i in range(count + 1):
            firsts[i] = min(max(math.ceil(start + (chunk + i) * step - 0.5), 0), length)
        for i in range(count):
            held[i] = tones[min(max(chunk + i - ramp, 0), len(tones) - 1)]
            if held[i] >= len(turns):
                raise ValueError("each tone must be below the number of tones in `cycles`")
            phase = turns[held[i]] * (firsts[i] + 0.5 - start) * (1 / step) + turned
            phases[i] = phase - np.floor(phase)
        for i in range(count):
            phases[i], sines[i] = cos_sin(phases[i])
        for i in range(count):
            for at in range(0, 2 * (firsts[i + 1] - firsts[i]), WIDTH):
                plain = 2 * row * held[i] + at
                store(parts, 2 * firsts[i] + at, phases[i] * load(table, plain) + sines[i] * load(table, plain + row))
    for n in range(min(math.ceil(ramp * step) + 1, length) if ramp else 0):
        last = length - 1 - n
        samples[n] *= math.sin(math.pi / 2 * min((n + 0.5 - start) / step / ramp, 1)) ** 2
        samples[last] *= math.sin(math.pi / 2 * min((n_symbols - (last + 0.5 - start) / step) / ramp, 1)) ** 2
    return samples[:length]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _correlate(
    samples: np.ndarray,
    cycles: np.ndarray,
    start: float,
    step: float,
    carrier: float,
    opens: float,
    closes: float,
    n_symbols: int,
) -> np.ndarray:
    """Each lane of a vector is the I or Q of one tone."""
    order, parts, table = len(cycles), samples.view(np.float32), _references(cycles, carrier, step)
    outputs = np.empty((n_symbols, order), np.complex64)
    sums, turns = np.empty(_CHUNK * 2 * order + WIDTH, np.float32), np.empty(_CHUNK * order, np.float32)
    firsts, shares = np.empty(_CHUNK, np.int64), np.empty((3, _CHUNK), np.float32)
    commons, withins = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    # Every symbol takes as many samples, so that four can be summed side by side. An edge can cut only the first
    # and the last two.
    taps = max(math.ceil((closes - opens) * step - 1e-9) + 1, 3)
    padded = np.empty(4 * taps, np.complex64)
    for chunk in range(0, n_symbols, _CHUNK):
        count = min(_CHUNK, n_symbols - chunk)
        for i in range(-(-count // 4) * 4):
            low, high = start + (chunk + i + opens) * step, start + (chunk + i + closes) * step
            begins = np.floor(low)
            firsts[i], shares[0, i] = begins, min(begins + 1, high) - low
            shares[1, i] = min(max(high - begins - (taps - 2), 0.0), 1.0)
            shares[2, i] = min(max(high - begins - (taps - 1), 0.0), 1.0)
            # The table starts each tone at phase 0; these turn it to the tone's phase at the first sample.
            t = (begins + 0.5 - start) * (1 / step)
            commons[i], withins[i] = carrier * t - np.floor(carrier * t), t - (chunk + i)
        for i in range(0, count, 4):
            if min(firsts[i], firsts[i + 3]) >= 0 and max(firsts[i], firsts[i + 3]) <= len(samples) - taps:
                _sum_four(parts, table, firsts, shares, i, taps, order, sums)
                continue
            for symbol in range(4):  # at an end of the samples, so they are copied among zeros
                first, firsts[i + symbol] = firsts[i + symbol], symbol * taps
                for n in range(taps):
                    padded[symbol * taps + n] = samples[first + n] if 0 <= first + n < len(samples) else 0
            _sum_four(padded.view(np.float32), table, firsts, shares, i, taps, order, sums)
        for m in range(order):
            for i in range(count):
                turns[np.uintp(order * i + m)] = commons[i] + cycles[m] * withins[i]
        flat = outputs[chunk:].reshape(-1).view(np.float32)
        for k in range(count * order):
            cos, sin = cos_sin(turns[k])
            flat[2 * k] = sums[2 * k] * cos + sums[2 * k + 1] * sin
            flat[2 * k + 1] = sums[2 * k + 1] * cos - sums[2 * k] * sin
    return outputs


@inline
def _sum_four(
    parts: np.ndarray,
    table: np.ndarray,
    firsts: np.ndarray,
    shares: np.ndarray,
    i: int,
    taps: int,
    order: int,
    sums: np.ndarray,
) -> None:
    """The outputs of symbols i to i + 3, before they are turned. `parts` is the samples' I and Q in turn."""
    p, q, r, s = 2 * firsts[i], 2 * firsts[i + 1], 2 * firsts[i + 2], 2 * firsts[i + 3]
    # The last vector goes first: it may not be full, and the next symbol's outputs are written over the rest.
    for vector in range(len(table) - 1, -1, -1):
        a = b = c = d = splat(0)
        row = 2 * WIDTH * vector * table.shape[1]
        for part in range(2, 2 * taps - 4):
            weights = load(table, row + WIDTH * part)
            a, b = a + parts[np.uintp(p + part)] * weights, b + parts[np.uintp(q + part)] * weights
            c, d = c + parts[np.uintp(r + part)] * weights, d + parts[np.uintp(s + part)] * weights
        for edge in range(3):
            part = 2 * (taps - 3 + edge) if edge else 0
            of_i, of_q = load(table, row + WIDTH * part), load(table, row + WIDTH * part + WIDTH)
            a = a + shares[edge, i] * (parts[np.uintp(p + part)] * of_i + parts[np.uintp(p + part + 1)] * of_q)
            b = b + shares[edge, i + 1] * (parts[np.uintp(q + part)] * of_i + parts[np.uintp(q + part + 1)] * of_q)
            c = c + shares[edge, i + 2] * (parts[np.uintp(r + part)] * of_i + parts[np.uintp(r + part + 1)] * of_q)
            d = d + shares[edge, i + 3] * (parts[np.uintp(s + part)] * of_i + parts[np.uintp(s + part + 1)] * of_q)
        for symbol, outputs in enumerate((a, b, c, d)):
            store(sums, 2 * order * (i + symbol) + WIDTH * vector, outputs)
