"""Decides which layers each column meets, by local search on the density evolution of every edge.

Choosing only the degrees leaves a tenth of a decibel. A code does better when some checks have mostly bits of high
degree, and can start the decoding, than when all checks are alike. The search moves one edge at a time, and keeps a
move that lowers

    cost = Σ over the decoder's iterations of (the entropy left in a bit + a constant)

Whenever the cost falls below the budget, the search lowers the SNR, so the EXIT tunnel stays about equally wide.

Weighting iterations by entropy makes the tunnel widest early on, so a frame that does stall has few wrong bits.
Counting all iterations alike loses as many frames, with three times the wrong bits.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.design import densities
from ldpc.design.densities import TO_BIT, TO_CHECK, TO_ENTROPY, Floats, combine, convert
from ldpc.kernels.simd import WIDTH, load, splat, store

Base = NDArray[np.int64]
"""(layers, message columns), counting circulants. The parity staircase is implied."""

_LEAST_COST = 0.15  # the constant above; empirical: with less, the last bits settle so slowly that they make a floor
_DONE = 0.0005  # the entropy at which the rest is sure to follow


def refine(
    base: Base, tables: Floats, budget: float, moves: int, most_degree: int, most_degree_two: int, seed: int
) -> Base:
    """The protograph after `moves` steps of the search, with the shape of `base`.

    `tables` is (rising SNRs, exit.PRIORS, 16): the density of the demapper's output. `budget` is a `decoding_cost`.
    """
    draws = np.random.default_rng(seed).random((moves, 4))
    limits = (float(budget), most_degree, most_degree_two)
    return np.asarray(_search(base.copy(), np.asarray(tables, np.float32), densities.maps(), draws, *limits))


@numba.njit(fastmath=True)
def _between(tables: Floats, place: float) -> Floats:
    below = min(int(place), len(tables) - 2)
    return np.asarray(tables[below] + np.float32(place - below) * (tables[below + 1] - tables[below]))


@numba.njit
def _starts(nodes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where each node's edges begin once they are sorted by node, and where the last ends."""
    return np.concatenate((np.zeros(1, np.intp), np.cumsum(np.bincount(nodes))))


@numba.njit(cache=True, nogil=True, fastmath=True)
def decoding_cost(base: Base, table: Floats, maps: Floats, most: float) -> float:
    """The sum over the channel's own pass and each flooding iteration, the last in part; or `most` if it is more."""
    layers, columns = base.shape
    column_of, layer_of = np.divmod(np.repeat(np.arange(base.size), base.T.ravel()), layers)
    stairs = np.arange(2 * layers)
    column_of = np.concatenate((column_of, columns + stairs // 2))
    layer_of = np.concatenate((layer_of, (stairs + 1) // 2 % layers))
    by_column, column_starts = np.arange(len(column_of)), _starts(column_of)
    by_layer, layer_starts = np.argsort(layer_of), _starts(layer_of)

    given, taken = np.ones(WIDTH * len(column_of), np.float32), np.empty(WIDTH * len(column_of), np.float32)
    terms, cost, entropy = np.empty(WIDTH, np.float32), 0.0, 1.0
    while cost < most:
        channel, priors = load(_between(table, (1 - entropy) * (len(table) - 1)), 0), splat(0)
        for column in range(columns + layers):
            priors = priors + combine(
                channel, by_column, column_starts[column], column_starts[column + 1], given, taken
            )
        store(terms, 0, priors * load(maps, TO_ENTROPY))
        before, entropy = entropy, min(max(terms.sum() / (columns + layers), 1e-9), 1.0)
        if entropy < _DONE:
            return min(cost + (before + _LEAST_COST) * np.log(before / _DONE) / np.log(before / entropy), most)
        cost += before + _LEAST_COST
        convert(maps, TO_CHECK, taken, given)
        for layer in range(layers):
            combine(splat(1), by_layer, layer_starts[layer], layer_starts[layer + 1], given, taken)
        convert(maps, TO_BIT, taken, given)
    return most


@numba.njit(cache=True, nogil=True)
def _search(
    base: Base,
    tables: Floats,
    maps: Floats,
    draws: NDArray[np.float64],
    budget: float,
    most_degree: int,
    most_degree_two: int,
) -> Base:
    layers, columns = base.shape
    level, best, now = len(tables) - 1.0, 0.0, tables[-1]
    for draw in draws:
        kind, pick, to_layer, to_column = draw[0], draw[1], draw[2], draw[3]
        while best < budget and level > 0:
            level = max(level - 0.01, 0.0)
            now = _between(tables, level)
            best = decoding_cost(base, now, maps, 3 * budget)
        rows, cols = np.nonzero(base)
        layer, column = rows[int(pick * len(rows))], cols[int(pick * len(rows))]
        tried = base.copy()
        if kind < 0.9:  # the rest only add an edge
            tried[layer, column] -= 1
        if kind > 0.1:  # and these only take one away
            new_layer = int(to_layer * layers) if not 0.55 < kind < 0.75 else layer
            tried[new_layer, int(to_column * columns) if kind > 0.55 else column] += 1
        degrees = tried.sum(axis=0)
        if degrees.min() < 2 or degrees.max() > most_degree or (degrees == 2).sum() > most_degree_two:
            continue
        # A light column that meets one layer twice makes short cycles of weak bits.
        if (tried > 1 + degrees // max(layers // 3, 6)).any() or tried.sum(axis=1).min() < 2:
            continue
        found = decoding_cost(tried, now, maps, best)
        if found < best:
            base, best = tried, found
    return base
