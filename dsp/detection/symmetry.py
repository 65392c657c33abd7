"""Tells the joint decoder which of two equally strong senders is which.

Their words can be swapped without changing any likelihood. A decoder that starts out undecided between the two
orders stays so, and gains little from pairs, until rounding errors grow and tip it. The XOR is the same in both
orders, so at one symbol the lower tone may simply be called the first sender's.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.detection.modulation import CodedModulation

_CANDIDATES = 64  # symbols looked at; a choice, since one whose tones clearly differ is enough
_ALIKE = 1e-3  # relative; likelihoods this close differ by rounding, not by the channel


class SymmetryBreaker:
    """Fixes the senders' order at one symbol whose two tones clearly differ.

    It prefers a symbol whose bits have high degrees, since those pass the choice on to the most checks.
    """

    def __init__(self, modulation: CodedModulation) -> None:
        degrees = np.append(modulation.code.parity_check.sum(axis=0), 0).astype(int)[modulation.bit_index]
        self._symbols = np.argsort(-degrees.sum(axis=0), kind="stable")[:_CANDIDATES]
        self._low, self._high = np.triu_indices(modulation.order, 1)
        differ = (self._low ^ self._high)[:, None] >> np.arange(modulation.bits_per_symbol)[::-1] & 1
        self._edges = differ @ degrees[:, self._symbols]

    def __call__(self, likelihoods: NDArray[np.float32]) -> NDArray[np.float32]:
        """(M, M, n_symbols) in and out. They come back as they were if the senders can be told apart."""
        pairs = likelihoods.take(self._symbols, axis=2)
        swapped = pairs.swapaxes(0, 1)
        if not (np.abs(pairs - swapped) <= _ALIKE * np.abs(swapped)).all():
            return likelihoods
        shares = pairs[self._low, self._high] / np.maximum(pairs.sum(axis=(0, 1)), np.finfo(np.float32).tiny)
        symbol, broken = self._symbols[np.argmax((shares**2 * self._edges).sum(axis=0))], likelihoods.copy()
        broken[self._low, self._high, symbol] += broken[self._high, self._low, symbol]
        broken[self._high, self._low, symbol] = 0
        return broken
