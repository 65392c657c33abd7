"""A family of repeat-accumulate codes, given by how many message bits have each degree."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ldpc.code import Code


@dataclass(frozen=True)
class Ensemble:
    """The degree distribution of a repeat-accumulate code of length n.

    Each of the n − k parity bits has degree 2, and each check has two of them.
    """

    n: int
    message_degrees: dict[int, int]  # degree: bits

    @classmethod
    def of(cls, code: Code) -> Self:
        """The ensemble that a repeat-accumulate code belongs to."""
        degrees, counts = np.unique(code.parity_check.sum(axis=0)[: code.k], return_counts=True)
        return cls(code.n, dict(zip(degrees.tolist(), counts.tolist(), strict=True)))

    @property
    def k(self) -> int:
        """The bits of a message."""
        return sum(self.message_degrees.values())

    @property
    def message_edges(self) -> int:
        """The edges of the Tanner graph that end on message bits."""
        return sum(degree * count for degree, count in self.message_degrees.items())

    @property
    def edges(self) -> int:
        """All edges of the Tanner graph: Σ degree · bits, the paper's (36)."""
        return self.message_edges + 2 * (self.n - self.k)

    @property
    def check_degree(self) -> float:
        """The mean degree of a check, edges / (n − k), from the paper's (37)."""
        return self.edges / (self.n - self.k)

    @property
    def variable_degrees(self) -> dict[int, int]:
        """Of all bits, as the paper's Table II lists them."""
        return dict(sorted((self.message_degrees | {2: self.message_degrees.get(2, 0) + self.n - self.k}).items()))
