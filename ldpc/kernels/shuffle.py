"""Seeded random numbers that no NumPy version can change, for interleavers and named codes."""

import numpy as np
from numpy.typing import NDArray


def splitmix(count: int, seed: int) -> NDArray[np.uint64]:
    """The first outputs of the SplitMix64 generator (Steele, Lea and Flood, 2014). No two are equal."""
    key = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed % 2**64)
    key = (key ^ (key >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> 27)) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> 31)


def permutation(count: int, seed: int) -> NDArray[np.intp]:
    """The numbers below `count`, by rising SplitMix64 output."""
    return np.argsort(splitmix(count, seed))
