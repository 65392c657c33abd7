"""Finds a systematic encoder for any parity-check matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.encoders.accumulator import accumulator_code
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

    solved_rows, solved_columns = _peel(m, n, rows, columns)
    core_rows = np.setdiff1d(rows, solved_rows)
    if len(core_rows) > MAX_ELIMINATED_CHECKS:
        raise CodeError(
            f"{name} has {len(core_rows)} checks that its last columns do not solve one by one, as a staircase or "
            f"a triangle would; the limit is {MAX_ELIMINATED_CHECKS}. If it is a file from CML, which leaves the "
            "staircase out, add +cml to its name"
        )
    in_core = np.isin(rows, core_rows)
    at_row, at_column = np.searchsorted(core_rows, rows[in_core]), columns[in_core]
    width = int(at_column.max(initial=0)) + 1
    reduced = np.zeros((len(core_rows), -(-width // 64)), "<u8")
    np.bitwise_or.at(reduced, (at_row, at_column // 64), np.uint64(1) << (at_column % 64).astype(np.uint64))
    pivot_rows, pivots = _eliminate(reduced, width)

    parity = np.array(pivots + solved_columns, np.int64)
    free = np.setdiff1d(np.arange(n), parity)
    if not len(free):
        raise CodeError(f"{name} has as many independent checks as bits, which leaves no message")
    graph = Graph(np.argsort(np.concatenate([free, parity]))[:, None], ones)
    encoder = _Parity(free, parity, reduced[pivot_rows], *_grouped(rows, columns, solved_rows, m))
    return Code(name, len(free), graph, encoder)


def _peel(m: int, n: int, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> tuple[list[int], list[int]]:
    """The triangle at the right of the matrix: its rows and columns, by rising column.

    From the last column back, one that meets a single remaining check is solved by it. These are the pivots that
    `_eliminate` would choose, so the codewords are the same, but they cost no elimination and stay sparse.
    """
    starts, checks = (part.tolist() for part in _grouped(columns, rows, range(n), n))
    remaining, solved_rows, solved_columns = [True] * m, [], []
    for column in range(n - 1, -1, -1):
        holders = [row for row in checks[starts[column] : starts[column + 1]] if remaining[row]]
        if len(holders) > 1:
            break
        if holders:
            remaining[holders[0]] = False
            solved_rows.append(holders[0])
            solved_columns.append(column)
    return solved_rows[::-1], solved_columns[::-1]


def _grouped(
    keys: NDArray[np.int64], values: NDArray[np.int64], wanted: Sequence[int], n_keys: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Where each wanted key's values start, (len(wanted) + 1,), and those values, key after key."""
    ranks = np.full(n_keys, len(wanted))
    ranks[np.array(wanted, np.int64)] = np.arange(len(wanted))
    order = np.argsort(ranks[keys], kind="stable")
    starts = np.searchsorted(ranks[keys[order]], np.arange(len(wanted) + 1))
    return starts.astype(np.uint32), values[order[: starts[-1]]].astype(np.uint32)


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


class _Parity:
    """Computes one message's parity bits: the eliminated ones from dense rows, then the triangle's in turn."""

    def __init__(
        self,
        free: NDArray[np.int64],
        parity: NDArray[np.int64],
        reduced: NDArray[np.uint64],
        starts: NDArray[np.uint32],
        bits: NDArray[np.uint32],
    ) -> None:
        self._free, self._parity = free, parity
        self._reduced = np.ascontiguousarray(reduced[:, : free[-1] // 64 + 1])
        self._triangle = (parity[len(reduced) :].astype(np.uint32), starts, bits)

    def __call__(self, message: NDArray[np.uint8]) -> NDArray[np.uint8]:
        n_dense, n_words = self._reduced.shape
        word = np.zeros(len(self._free) + len(self._parity) + 64, np.uint8)  # in the source's order
        word[self._free] = message
        terms = self._reduced & np.packbits(word[: 64 * n_words], bitorder="little").view("<u8")
        word[self._parity[:n_dense]] = np.bitwise_count(np.bitwise_xor.reduce(terms, axis=1)) & 1
        if n_dense < len(self._parity):
            from ldpc.kernels.substitution import substitute

            substitute(word, *self._triangle)
        return word[self._parity]
