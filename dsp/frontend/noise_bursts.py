"""Finds bursts of noise: stretches in which the residual energy is more than chance allows."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

_WINDOWS = (1, 5, 17)  # blocks: short for a strong click, long for a burst that is barely above the floor
_SIGMAS = 4.5  # with the skew term below, noise alone passes in a few windows of 100,000
_DOMINANT = 3.0  # a tone this far above the next has a burst of its own, which says nothing of the others; empirical


@njit(cache=True, nogil=True, fastmath=True)
def burst_levels(energies: NDArray[np.float32], cells: float) -> NDArray[np.float32]:
    """How many times the floor the noise is in each block, (n,): 1 unless it is surely more.

    `energies`, (n,), is each block's mean over that many complex `cells`, in units of the floor.
    """
    levels, clipped = np.ones(len(energies), np.float32), energies.copy()
    sums = np.zeros(len(energies) + 1)
    for window in _WINDOWS:
        count, half = cells * window, window // 2
        # The last term is the skew of a gamma variable: (z² − 1)/3 is about 6 at z = 4.5.
        limit = 1 + _SIGMAS / np.sqrt(count) + 6 / count
        for i in range(len(clipped)):
            sums[i + 1] = sums[i] + clipped[i]
        for i in range(len(clipped)):
            mean = (sums[min(i + half + 1, len(clipped))] - sums[max(i - half, 0)]) / window
            if mean > limit:
                levels[i] = max(levels[i], mean)
                # Or a longer window would smear a strong burst over its quiet neighbours.
                clipped[i] = min(clipped[i], limit)
    return levels


@njit(cache=True, nogil=True, fastmath=True)
def tone_burst_levels(energies: NDArray[np.float32], cells: float) -> NDArray[np.float32]:
    """`burst_levels` for (M, n) energies, where a burst may cover all tones or just one."""
    order, length = energies.shape
    highest, second, common = np.zeros(length, np.float32), np.zeros(length, np.float32), np.zeros(length, np.float32)
    for row in energies:
        for i in range(length):
            second[i] = max(second[i], min(highest[i], row[i]))
            highest[i] = max(highest[i], row[i])
            common[i] += row[i]
    for i in range(length):
        common[i] = (common[i] - (highest[i] - second[i]) * (highest[i] > _DOMINANT * second[i])) / order
    shared, levels = burst_levels(common, cells * order), np.empty_like(energies)
    for tone in range(order):
        levels[tone] = np.maximum(shared, burst_levels(energies[tone], cells))
    return levels
