"""The sums over a burst from which its estimate starts, before any symbol is known."""

import numba
import numpy as np
from numpy.typing import NDArray

from dsp.estimation.gaussian import BLOCK_SYMBOLS, Complexes, Floats, block_means, turn_back

f32 = np.float32


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def block_energies(outputs: Floats, floor: NDArray[np.float64]) -> tuple[Floats, Floats]:
    """From outputs, (M, 2, n_symbols): each block's mean |y|², (M, n_blocks), and mean of the least |y|²/floor."""
    order, _, length = outputs.shape
    energies, quietest = np.zeros((order, length // BLOCK_SYMBOLS), f32), np.zeros(length // BLOCK_SYMBOLS, f32)
    energy, least = np.empty(length, f32), np.full(length, 3e38, f32)
    for tone in range(order):
        y_i, y_q, scale = outputs[tone, 0], outputs[tone, 1], f32(1 / floor[tone])
        for i in range(length):
            energy[i] = y_i[i] * y_i[i] + y_q[i] * y_q[i]
            least[i] = min(least[i], energy[i] * scale)
        block_means(energy, energies[tone])
    block_means(least, quietest)
    return energies, quietest


@numba.njit(cache=True, nogil=True, fastmath=True)
def block_lines(outputs: Floats, carrier: Complexes) -> Complexes:
    """(M, n_blocks): each block's mean output, turned back by a sender's carrier, (n_symbols,)."""
    lines = np.empty((len(outputs), len(carrier) // BLOCK_SYMBOLS), np.complex64)
    nothing = np.zeros((2, len(carrier)), f32)
    for tone in range(len(outputs)):
        turn_back(outputs[tone], nothing, carrier, lines[tone])
    return lines
