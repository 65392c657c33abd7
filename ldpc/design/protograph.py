"""Decides which layers each column meets, by local search on a protograph EXIT analysis (Liva and Chiani, 2007).

Degrees alone leave a tenth of a decibel: a code does better when some checks have mostly strong bits, and can start
the decoding, than when all checks are alike. The search moves one edge at a time, and keeps what speeds decoding.
Whenever decoding gets quicker than `iterations`, it lowers the SNR, so the tunnel stays about that wide.

Messages are Gaussian variances, which add at a bit. Their duals, the variances of 1 − I, add at a check.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.design import exit

SIGMAS = np.linspace(0, 12, 241)  # where tables are taken
_PER_SIGMA = 20.0
_DONE = 0.003  # the entropy at which the rest is sure to follow


def refine(
    base: NDArray[np.int64],
    tables: NDArray[np.float64],
    iterations: int,
    moves: int,
    most_degree: int,
    most_degree_two: int,
    seed: int,
) -> NDArray[np.int64]:
    """`base` is (layers, message columns), counting circulants; the parity staircase is implied.

    `tables` is (rising SNRs, exit.PRIORS, SIGMAS): the information in a bit's channel value plus Gaussian messages.
    """
    duals = exit.deviation(1 - tables) ** 2
    dual_of_sigma = exit.deviation(1 - exit.information(SIGMAS)) ** 2
    draws = np.random.default_rng(seed).random((moves, 4))
    limits = (iterations, most_degree, most_degree_two)
    return np.asarray(_search(base.copy(), duals, dual_of_sigma, exit.information(SIGMAS), draws, *limits))


@numba.njit(fastmath=True)
def _look_up(table: np.ndarray, variance: float) -> float:
    place = min(np.sqrt(max(variance, 0.0)) * _PER_SIGMA, len(SIGMAS) - 1.001)
    below = np.uint32(place)
    return float(table[below] + (place - below) * (table[below + np.uint32(1)] - table[below]))


@numba.njit(fastmath=True)
def _between(tables: np.ndarray, place: float) -> np.ndarray:
    below = min(int(place), len(tables) - 2)
    return np.asarray(tables[below] + (place - below) * (tables[below + 1] - tables[below]))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _iterations(
    base: np.ndarray, duals: np.ndarray, dual_of: np.ndarray, information: np.ndarray, most: float
) -> float:
    """How many flooding iterations decoding takes, with a fraction; or `most`."""
    layers, columns = base.shape
    in_layer, in_column = np.nonzero(base)
    weights = np.ones(len(in_layer) + 2 * layers)
    for edge in range(len(in_layer)):
        weights[edge] = base[in_layer[edge], in_column[edge]]
    own = np.arange(layers)
    rows = np.concatenate((in_layer, own, (own + 1) % layers)).astype(np.uint32)
    cols = np.concatenate((in_column, columns + own, columns + own)).astype(np.uint32)
    messages, at_bits, at_checks = np.zeros(len(rows)), np.zeros(columns + layers), np.zeros(layers)
    entropy = 1.0
    for iteration in range(int(most) + 1):
        table = _between(duals, (1 - entropy) * (len(duals) - 1))
        at_checks[:] = 0
        for edge in range(len(rows)):
            messages[edge] = _look_up(table, at_bits[cols[edge]] - messages[edge])
            at_checks[rows[edge]] += weights[edge] * messages[edge]
        at_bits[:] = 0
        for edge in range(len(rows)):
            messages[edge] = _look_up(dual_of, at_checks[rows[edge]] - messages[edge])
            at_bits[cols[edge]] += weights[edge] * messages[edge]
        before, entropy = entropy, 1.0
        for variance in at_bits:
            entropy -= _look_up(information, variance) / len(at_bits)
        if entropy < _DONE:
            return float(iteration + np.log(before / _DONE) / np.log(before / max(entropy, 1e-9)))
    return most


@numba.njit(cache=True, nogil=True)
def _search(
    base: np.ndarray,
    duals: np.ndarray,
    dual_of: np.ndarray,
    information: np.ndarray,
    draws: np.ndarray,
    iterations: int,
    most_degree: int,
    most_degree_two: int,
) -> np.ndarray:
    layers, columns = base.shape
    level, best, now = len(duals) - 1.0, 0.0, duals[-1]
    for draw in draws:
        kind, pick, to_layer, to_column = draw[0], draw[1], draw[2], draw[3]
        while best < iterations and level > 0:
            level = max(level - 0.01, 0.0)
            now = _between(duals, level)
            best = _iterations(base, now, dual_of, information, 3.0 * iterations)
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
        found = _iterations(tried, now, dual_of, information, best)
        if found < best:
            base, best = tried, found
    return base
