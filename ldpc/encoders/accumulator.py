"""Quasi-cyclic repeat-accumulate codes, which encode in linear time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.code import Code
from ldpc.graph import CodeError, Graph


def accumulator_code(name: str, n: int, k: int, lanes: int, circulants: ArrayLike) -> Code:
    """Build a quasi-cyclic repeat-accumulate code: check i sums parity bits i and i − 1 and some message bits.

    Args:
        name: What the code is called in results.
        n: The bits of a codeword, a multiple of `lanes`.
        k: The bits of a message, a multiple of `lanes`.
        lanes: The size of a circulant, often called Z. There are L = (n − k)/lanes layers, or rows of circulants.
        circulants: (count, 3), rows of (layer, column, shift). Each joins check layer + L·j to message bit
            column·lanes + (j + shift) mod lanes, for every j below `lanes`.
    """
    if lanes < 1 or not 0 < k < n or n % lanes or k % lanes:
        raise CodeError(f"n and k must be multiples of lanes with 0 < k < n, got {n=}, {k=}, {lanes=}")
    n_columns, n_layers = k // lanes, (n - k) // lanes
    message = np.asarray(circulants, np.int64)
    if message.shape[1:] != (3,) or (message[:, :2] >= (n_layers, n_columns)).any():
        raise CodeError(f"circulants must be rows of (layer below {n_layers}, column below {n_columns}, shift)")

    # Parity bit l + n_layers·j is lane j of parity column l, which makes the staircase quasi-cyclic too,
    # save that the first check has no earlier parity bit.
    own = [(layer, n_columns + layer, 0) for layer in range(n_layers)]
    earlier = [(layer, n_columns + layer - 1, 0) for layer in range(1, n_layers)]
    corner = [(0, n_columns + n_layers - 1, lanes - 1)] if lanes > 1 else []
    every = np.vstack([message, own + earlier + corner])
    absent = np.array([(len(every) - 1, 0)] * len(corner), np.int64).reshape(-1, 2)
    bit_index = np.vstack([np.arange(k).reshape(-1, lanes), np.arange(k, n).reshape(lanes, -1).T])
    graph = Graph(bit_index, every, absent)
    return Code(name, k, graph, _Accumulator(message, n_layers, n_columns, lanes))


class _Accumulator:
    """Computes one message's parity bits."""

    def __init__(self, circulants: NDArray[np.int64], n_layers: int, n_columns: int, lanes: int) -> None:
        self._shape = (n_columns, lanes)
        layer, column, shift = circulants[np.argsort(circulants[:, 0])].T
        rank = np.arange(len(layer)) - np.searchsorted(layer, layer)
        # Lighter layers are filled up with a column of zeros, so that one reduction serves all layers.
        self._starts = np.full((rank.max(initial=0) + 1, n_layers), 2 * lanes * n_columns)
        self._starts[rank, layer] = 2 * lanes * column + shift

    def __call__(self, message: NDArray[np.uint8]) -> NDArray[np.uint8]:
        n_columns, lanes = self._shape
        # With each column written twice, a cyclic shift is a plain window.
        doubled = np.zeros((n_columns + 1, 2, lanes), np.uint8)
        doubled[:-1] = message.reshape(n_columns, 1, lanes)
        windows = np.ndarray((doubled.size - lanes + 1, lanes), np.uint8, doubled, strides=(1, 1))
        sums = np.bitwise_xor.reduce(windows[self._starts] if lanes > 1 else doubled.take(self._starts), axis=0)
        return np.bitwise_xor.accumulate(sums.T.ravel())
