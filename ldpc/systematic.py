"""Finds a systematic encoder for any parity-check matrix."""

import numpy as np
from numpy.typing import NDArray

from ldpc.accumulator import accumulator_code
from ldpc.code import Code
from ldpc.graph import CodeError, Graph

MAX_ELIMINATED_CHECKS = 16_384  # the work grows with the cube


def code_from_ones(name: str, n: int, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> Code:
    """The code whose matrix has ones at those places.

    The bits keep their order if the last columns can serve as parity. If not, the columns that can are moved to
    the end. Checks that depend on others are allowed, and raise k.
    """
    m = int(rows.max()) + 1
    k, ones = n - m, np.column_stack([rows, columns, np.zeros_like(rows)])
    steps = (rows - (columns - k))[columns >= k]
    if k > 0 and len(steps) == 2 * m - 1 and np.isin(steps, (0, 1)).all():
        return accumulator_code(name, n, k, 1, ones[columns < k])
    if m > MAX_ELIMINATED_CHECKS:
        raise CodeError(
            f"{name} has {m} checks; past {MAX_ELIMINATED_CHECKS}, the last columns must be a dual-diagonal staircase"
        )

    reduced = np.zeros((m, -(-n // 64)), "<u8")
    np.bitwise_or.at(reduced, (rows, columns // 64), np.uint64(1) << (columns % 64).astype(np.uint64))
    pivot_rows, pivots = _eliminate(reduced, n)
    free = np.setdiff1d(np.arange(n), pivots)
    if not len(free):
        raise CodeError(f"{name} has as many independent checks as bits, which leaves no message")
    places = np.argsort(np.concatenate([free, pivots]))
    return Code(name, len(free), Graph(places[:, None], ones), _DenseParity(reduced[pivot_rows], free))


def _eliminate(matrix: NDArray[np.uint64], n: int) -> tuple[list[int], list[int]]:
    """Gauss–Jordan in place, from the last column. Returns the pivots' rows and columns, by rising column."""
    unused, rows, columns = np.ones(len(matrix), bool), [], []
    for word in range(matrix.shape[1] - 1, -1, -1):
        strip = matrix[:, word].copy()
        for bit in range(min(64, n - 64 * word) - 1, -1, -1):
            holders = np.flatnonzero(strip & np.uint64(1 << bit))
            if len(candidates := holders[unused[holders]]):
                pivot = candidates[0]
                others = holders[holders != pivot]
                # An unused row is zero to the right of this column.
                matrix[others, : word + 1] ^= matrix[pivot, : word + 1]
                strip[others] ^= strip[pivot]
                unused[pivot] = False
                rows.append(int(pivot))
                columns.append(64 * word + bit)
        if not unused.any():
            break
    return rows[::-1], columns[::-1]


class _DenseParity:
    def __init__(self, reduced: NDArray[np.uint64], free: NDArray[np.int64]) -> None:
        self._reduced = np.ascontiguousarray(reduced[:, : free[-1] // 64 + 1])
        self._free = free

    def __call__(self, message: NDArray[np.uint8]) -> NDArray[np.uint8]:
        spread = np.zeros(64 * self._reduced.shape[1], np.uint8)
        spread[self._free] = message
        terms = self._reduced & np.packbits(spread, bitorder="little").view("<u8")
        return np.asarray(np.bitwise_count(np.bitwise_xor.reduce(terms, axis=1)) & 1)
