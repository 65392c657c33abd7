"""The sums over a burst from which its estimate starts, before any symbol is known."""

import cmath
import math

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.estimation.gaussian import BLOCK_SYMBOLS, Complexes, Floats, block_means, turn_back
from dsp.frontend.noise_bursts import burst_levels
from ldpc.kernels.fast_math import larger32

_FINE_SYMBOLS = 64  # between the coarse phasors of `sender_carriers`; it affects only speed

f32 = np.float32
_kernel = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_kernel
def in_whole_blocks(outputs: Complexes, scale: float) -> Floats:
    """Scaled (n_symbols, M) outputs as (M, 2, n), I and Q, with the last symbol repeated to fill its block."""
    n_symbols, order = outputs.shape
    planes = np.empty((order, 2, n_symbols + -n_symbols % BLOCK_SYMBOLS), f32)
    for tone in range(order):
        y_i, y_q = planes[tone, 0], planes[tone, 1]
        for i in range(n_symbols):
            y_i[i], y_q[i] = outputs[i, tone].real * f32(scale), outputs[i, tone].imag * f32(scale)
        for i in range(n_symbols, len(y_i)):
            y_i[i], y_q[i] = y_i[i - 1], y_q[i - 1]
    return planes


@_kernel
def sender_carriers(offsets_tones: NDArray[np.float64], length: int) -> Complexes:
    """(S, length): exp(j2π · offset · t) for each of S senders, in symbol t.

    A product of a coarse and a fine phasor is far quicker than an exponential for each symbol.
    """
    carriers, fine = np.empty((len(offsets_tones), length), np.complex64), np.empty(_FINE_SYMBOLS, np.complex64)
    for sender in range(len(offsets_tones)):
        stride, turn, coarse = complex(1), cmath.exp(2j * math.pi * offsets_tones[sender]), complex(1)
        for i in range(_FINE_SYMBOLS):
            fine[i], stride = stride, stride * turn
        for start in range(0, length, _FINE_SYMBOLS):
            out, phasor = carriers[sender, start : start + _FINE_SYMBOLS], np.complex64(coarse)
            for i in range(len(out)):
                out[i] = phasor * fine[i]
            coarse *= stride
    return carriers


@_kernel
def block_energies(outputs: Floats, floor: NDArray[np.float64]) -> tuple[Floats, Floats]:
    """From outputs, (M, 2, n_symbols): each block's mean |y|², (M, n_blocks), and mean of the least |y|²/floor."""
    order, _, length = outputs.shape
    energies, quietest = np.zeros((order, length // BLOCK_SYMBOLS), f32), np.zeros(length // BLOCK_SYMBOLS, f32)
    energy, least = np.empty(length, f32), np.full(length, 3e38, f32)
    for tone in range(order):
        y_i, y_q, scale = outputs[tone, 0], outputs[tone, 1], f32(1 / floor[tone])
        for i in range(length):
            energy[i] = y_i[i] * y_i[i] + y_q[i] * y_q[i]
            least[i] = -larger32(-least[i], -energy[i] * scale)
        block_means(energy, energies[tone])
    block_means(least, quietest)
    return energies, quietest


def first_levels(outputs: Floats, floor: NDArray[np.float64]) -> tuple[Floats, NDArray[np.float64]]:
    """Each block's noise over the floor, (M, n_blocks), and each tone's mean |y|² weighted by its inverse, (M,)."""
    energies, quietest = block_energies(outputs, floor)
    ranked = np.sort(quietest)
    median = (float(ranked[len(ranked) // 2]) + float(ranked[(len(ranked) - 1) // 2])) / 2
    levels, powers = _levels(energies, quietest, max(median, 0.1 / len(outputs)))
    return levels, powers


@_kernel
def _levels(energies: Floats, quietest: Floats, usual: float) -> tuple[Floats, NDArray[np.float64]]:
    # The weakest tone of a symbol seldom holds a sender, so it shows the bursts. Half of its cells are counted,
    # for the times that it does.
    for block in range(len(quietest)):
        quietest[block] /= f32(usual)
    common, levels, powers = burst_levels(quietest, BLOCK_SYMBOLS / 2), np.empty_like(energies), np.empty(len(energies))
    for tone in range(len(energies)):
        energy, out, total, weight = energies[tone], levels[tone], f32(0), f32(0)
        for block in range(len(common)):
            out[block] = common[block]
            total, weight = total + energy[block] / common[block], weight + f32(1) / common[block]
        powers[tone] = total / weight
    return levels, powers


@_kernel
def block_lines(outputs: Floats, carrier: Complexes, levels: Floats) -> Complexes:
    """(M, n_blocks): M times each block's mean output, turned back by a carrier, (n_symbols,), over its level."""
    lines = np.empty(levels.shape, np.complex64)
    nothing = np.zeros((2, len(carrier)), f32)
    for tone in range(len(outputs)):
        turn_back(outputs[tone], nothing, carrier, lines[tone])
        parts, level = lines[tone].view(f32), levels[tone]
        for block in range(len(level)):
            weight = f32(len(outputs)) / level[block]
            parts[2 * block], parts[2 * block + 1] = parts[2 * block] * weight, parts[2 * block + 1] * weight
    return lines
