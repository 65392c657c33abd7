"""Finds the quasi-cyclic structure of a matrix that came as a plain list of ones."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ldpc.graph import Graph

# An accumulator lacks one edge of a circulant. A wrong size or layout lacks half of them or more.
_MOST_ABSENT = 1 / 16
_SAMPLED_ONES = 64  # enough that a wrong guess seldom reaches the full count

Indices = NDArray[np.int64]


@lru_cache(maxsize=8)
def find_circulants(graph: Graph, least_lanes: int) -> Graph:
    """The same checks on the same codeword bits, as the widest circulants that fit. Only the checks' order changes.

    `graph` has one lane. It comes back as it was if no circulants of `least_lanes` or more fit.
    """
    rows, columns, _ = graph.circulants.T
    m, n = graph.n_layers, len(graph.bit_index)
    ones = np.sort(rows * n + columns)
    sample = np.linspace(0, len(rows) - 1, _SAMPLED_ONES).astype(int)
    common = math.gcd(m, n)
    for lanes in (size for size in range(common, least_lanes - 1, -1) if common % size == 0):
        for row_table, column_table in _layouts(m, n, lanes):
            (layer, row_lane), (column, lane) = _places(row_table), _places(column_table)
            # In a circulant, each one is followed by another a lane further on in both directions.
            r, c = rows[sample], columns[sample]
            following = row_table[layer[r], (row_lane[r] + 1) % lanes] * n
            following += column_table[column[c], (lane[c] + 1) % lanes]
            if np.mean(ones.take(np.searchsorted(ones, following), mode="clip") == following) < 0.75:
                continue
            shape = (len(row_table), len(column_table), lanes)
            keys = np.ravel_multi_index((layer[rows], column[columns], (lane[columns] - row_lane[rows]) % lanes), shape)
            found, circulant = np.unique(keys, return_inverse=True)
            if len(found) * lanes - len(rows) > _MOST_ABSENT * len(rows):
                continue
            absent = np.ones((len(found), lanes), bool)
            absent[circulant, row_lane[rows]] = False
            circulants = np.column_stack(np.unravel_index(found, shape))
            return Graph(graph.bit_index[column_table, 0], circulants, np.argwhere(absent))
    return graph


def _layouts(m: int, n: int, lanes: int) -> Iterator[tuple[Indices, Indices]]:
    """The ways in which tools number rows and columns, as tables of (block, lane)."""

    def together(start: int, stop: int) -> Indices:
        return np.arange(start, stop).reshape(-1, lanes)

    def dealt(start: int, stop: int) -> Indices:
        return np.arange(start, stop).reshape(lanes, -1).T

    yield together(0, m), together(0, n)  # 5G NR, Wi-Fi, WiMAX, CCSDS
    if m < n:
        yield dealt(0, m), np.vstack([together(0, n - m), dealt(n - m, n)])  # DVB-S2, and `accumulator_code`
    yield dealt(0, m), dealt(0, n)
    yield dealt(0, m), together(0, n)


def _places(table: Indices) -> tuple[Indices, Indices]:
    """The block and the lane of each row or column."""
    places = np.empty(table.size, np.int64)
    places[table.ravel()] = np.arange(table.size)
    return np.divmod(places, table.shape[1])
