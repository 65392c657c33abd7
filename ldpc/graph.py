"""The Tanner graph of a quasi-cyclic code."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


class CodeError(ValueError):
    """A code does not exist, or its description is inconsistent."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A parity-check matrix as layers of circulants. With one lane it can describe any matrix.

    Circulant (layer, column, shift) joins lane j of that layer's checks to lane (j + shift) mod lanes of
    that column's bits. A layer may meet a column more than once. Lane j of layer l is row l + n_layers·j.

    Attributes:
        bit_index: (n_columns, lanes), the place in the codeword of each lane of each column.
        circulants: (n_circulants, 3), rows of (layer, column, shift).
        absent: (n_absent, 2), rows of (circulant, check lane) for single edges that are left out.
    """

    bit_index: NDArray[np.int64]
    circulants: NDArray[np.int64]
    absent: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def __post_init__(self) -> None:
        for name, width in (("circulants", 3), ("absent", 2)):
            shape = getattr(self, name).shape
            if shape[1:] != (width,):
                raise CodeError(f"{name} must have shape (count, {width}), got {shape}")
        places = np.sort(self.bit_index, axis=None)
        if self.bit_index.ndim != 2 or not np.array_equal(places, np.arange(places.size)):
            raise CodeError("bit_index must have shape (n_columns, lanes) and name each codeword bit once")
        if not len(self.circulants):
            raise CodeError("a code needs at least one circulant")
        if (self.circulants < 0).any() or (self.circulants[:, 1:] >= self.bit_index.shape).any():
            raise CodeError(
                f"circulants need a layer from 0 up, a column from 0 to {len(self.bit_index) - 1} "
                f"and a shift from 0 to {self.lanes - 1}"
            )
        if len(np.unique(self.circulants, axis=0)) != len(self.circulants):
            raise CodeError("a circulant is listed twice, so its edges would cancel")
        if (self.absent < 0).any() or (self.absent >= (len(self.circulants), self.lanes)).any():
            raise CodeError(
                f"absent edges need a circulant from 0 to {len(self.circulants) - 1} "
                f"and a lane from 0 to {self.lanes - 1}"
            )

    @property
    def lanes(self) -> int:
        """The size of each circulant, often called Z. A lane is one of its rows or columns."""
        return self.bit_index.shape[1]

    @property
    def n_layers(self) -> int:
        """Rows of circulants."""
        return int(self.circulants[:, 0].max()) + 1

    def edges(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Row and column, in codeword order, of every one in the parity-check matrix."""
        layer, column, shift = self.circulants.T[:, :, None]
        lane = np.arange(self.lanes)
        present = np.ones((len(self.circulants), self.lanes), bool)
        present[self.absent[:, 0], self.absent[:, 1]] = False
        checks = layer + self.n_layers * lane
        bits = self.bit_index[column, (lane + shift) % self.lanes]
        return checks[present], bits[present]
