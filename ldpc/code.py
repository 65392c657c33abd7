"""A systematic binary LDPC code."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.graph import Graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Code:
    """A code whose words are k message bits followed by n − k parity bits.

    Attributes:
        graph: Its parity checks.
        parity: Maps one message, (k,) uint8, to its parity bits, (n − k,) uint8.
    """

    name: str
    k: int
    graph: Graph = field(repr=False)
    parity: Callable[[NDArray[np.uint8]], NDArray[np.uint8]] = field(repr=False)

    @property
    def n(self) -> int:
        return self.graph.bit_index.size

    @property
    def rate(self) -> float:
        """The true k/n, which for some short DVB-S2 codes is below the rate in the name."""
        return self.k / self.n

    @cached_property
    def parity_check(self) -> csr_array:
        """The parity-check matrix, (n − k, n) uint8, with columns in codeword order."""
        from scipy.sparse import csr_array  # Slow to import, and decoding does not need it.

        checks, bits = self.graph.edges()
        shape = (self.graph.n_layers * self.graph.lanes, self.n)
        return csr_array((np.ones(len(bits), np.uint8), (checks, bits)), shape=shape)

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Encode messages, (..., k) of 0 and 1, as codewords, (..., n) uint8."""
        given = np.asarray(bits)
        if given.shape[-1:] != (self.k,):
            raise ValueError(f"bits must have shape (..., {self.k}) for {self.name}, got {given.shape}")
        if given.dtype != np.uint8 or given.max(initial=0) > 1:
            stray = (given != 0) & (given != 1)
            if stray.any():
                raise ValueError(f"bits must be 0 or 1, got {given[stray][0]}; use numpy.unpackbits on bytes")
        words = np.empty((*given.shape[:-1], self.n), np.uint8)
        words[..., : self.k] = given
        for word in words.reshape(-1, self.n):
            word[self.k :] = self.parity(word[: self.k])
        return words
