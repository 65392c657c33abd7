"""Builds a quasi-cyclic code of an ensemble, one circulant at a time, with no 4-cycle.

This is progressive edge growth with weighted cycles. Each new circulant takes the shift that maximises the least
weight of any cycle through it, where a cycle's weight is the sum over its other bits of

    w = 1 + 2·min(degree − 2, 3)

The 1 counts the cycle's length. The degree less 2 counts the edges that leave the cycle at that bit, as in the
approximate cycle extrinsic message degree (ACE). Short cycles with few such edges make the small trapping sets and the
codewords of low weight. The factor 2 and the cap of 3 are empirical.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.design.ensemble import Ensemble
from ldpc.graph import CodeError
from ldpc.kernels.shuffle import permutation, splitmix

_FAR = 48  # cycles of this weight or more count as equally good; a choice that bounds the search
_TRIES = 6  # shifts whose cycles are checked in full; a choice that bounds the time
_SEEDS = 1_000_003  # keeps the draws of one seed clear of the next


def deal(ensemble: Ensemble, lanes: int, seed: int) -> NDArray[np.int64]:
    """A protograph, (layers, message columns), counting circulants.

    Edges are placed in random order. Each goes to a layer that its column meets least, and among those to the one with
    the fewest edges. Placing them column by column would give every layer the same mix of degrees, which costs about
    0.1 dB.
    """
    degrees = [degree for degree, bits in sorted(ensemble.message_degrees.items()) for _ in range(bits // lanes)]
    base = np.zeros(((ensemble.n - ensemble.k) // lanes, len(degrees)), np.int64)
    edges = np.repeat(np.arange(len(degrees)), degrees)
    for turn, column in enumerate(edges[permutation(len(edges), seed)]):
        base[np.lexsort((splitmix(len(base), seed * _SEEDS + turn), base.sum(axis=1), base[:, column]))[0], column] += 1
    return base


def lift(base: NDArray[np.int64], lanes: int, seed: int) -> NDArray[np.int64]:
    """Choose a shift for each circulant of a protograph, from the columns of lowest degree up.

    Returns (count, 3): rows of (layer, column, shift), as `accumulator_code` takes them.
    """
    base = base[:, np.argsort(base.sum(axis=0), kind="stable")]
    graph, rows = _BaseGraph(lanes, base), list[tuple[int, int, int]]()
    for column, counts in enumerate(base.T):
        for layer in np.repeat(np.arange(len(base)), counts).tolist():
            shift = _best_shift(graph, layer, column, splitmix(lanes, seed * _SEEDS + len(rows)) / 2.0**64)
            graph.add(layer, column, shift)
            rows.append((layer, column, shift))
    return np.array(rows)


def _best_shift(graph: "_BaseGraph", layer: int, column: int, tie_breaks: NDArray[np.float64]) -> int:
    costs, tried = graph.costs_from(column).reshape(-1, graph.lanes)[layer], list[tuple[int, int]]()
    # A circulant can close a cycle with other lanes of itself, which shows only once it is in place.
    for lane in np.argsort(tie_breaks - costs).tolist():
        if not costs[lane] or (tried and (len(tried) == _TRIES or max(tried)[0] >= costs[lane])):
            break
        check, shift = layer * graph.lanes + lane, -lane % graph.lanes
        graph.add(layer, column, shift)
        if cost := int(graph.costs_from(column, without=check)[check]):
            tried.append((cost, shift))
        graph.remove_last(layer, column)
    if not tried:
        raise CodeError("these degrees do not fit without 4-cycles; lengthen the code, or lower the greatest degree")
    return max(tried)[1]


class _BaseGraph:
    """Each side's circulants as (other end, shift). The staircase of parity bits is there from the start."""

    def __init__(self, lanes: int, base: NDArray[np.int64]) -> None:
        self.lanes, layers, degrees = lanes, len(base), base.sum(axis=0)
        every = np.array([*degrees, *[2] * layers])
        self._weights = 1 + 2 * np.minimum(every - 2, 3)
        self._of_column = np.zeros((len(every), every.max(), 2), np.int64)
        self._of_layer = np.zeros((layers, base.sum(axis=1).max() + 2, 2), np.int64)
        self._column_degrees, self._layer_degrees = np.zeros(len(every), np.int64), np.zeros(layers, np.int64)
        for layer in range(layers):
            self.add(layer, len(degrees) + layer, 0)
            self.add((layer + 1) % layers, len(degrees) + layer, 0 if layer + 1 < layers else lanes - 1)

    def add(self, layer: int, column: int, shift: int) -> None:
        self._of_column[column, self._column_degrees[column]] = layer, shift
        self._of_layer[layer, self._layer_degrees[layer]] = column, shift
        self._column_degrees[column] += 1
        self._layer_degrees[layer] += 1

    def remove_last(self, layer: int, column: int) -> None:
        self._column_degrees[column] -= 1
        self._layer_degrees[layer] -= 1

    def costs_from(self, column: int, without: int = -1) -> NDArray[np.int64]:
        """From lane 0 of the column to each check, layer · lanes + lane. It is 0 where an edge closes a 4-cycle."""
        sides = (self._of_column, self._column_degrees, self._of_layer, self._layer_degrees)
        return np.asarray(_shortest_paths(*sides, self._weights, self.lanes, column, without))


@numba.njit(cache=True, nogil=True)
def _shortest_paths(
    of_column: np.ndarray,
    column_degrees: np.ndarray,
    of_layer: np.ndarray,
    layer_degrees: np.ndarray,
    weights: np.ndarray,
    lanes: int,
    source: int,
    without: int,
) -> np.ndarray:
    """Dijkstra's search on integer weights. The source's edge to the check `without` is left out."""
    costs = np.full(len(of_layer) * lanes, _FAR, np.int64)
    too_near, crossed = np.zeros(len(costs), np.bool_), np.zeros((len(of_column), lanes), np.bool_)
    crossed[source, 0] = True
    for i in range(column_degrees[source]):
        own = of_column[source, i, 0] * lanes + -of_column[source, i, 1] % lanes
        if own != without:
            costs[own], too_near[own] = 0, True
    for cost in range(_FAR):
        if without >= 0 and costs[without] <= cost and cost:
            break
        for check in np.flatnonzero(costs == cost):
            layer, lane = divmod(check, lanes)
            for i in range(layer_degrees[layer]):
                column, bit = of_layer[layer, i, 0], lane + of_layer[layer, i, 1]
                bit -= lanes * (bit >= lanes)
                if not crossed[column, bit]:
                    crossed[column, bit] = True
                    for j in range(column_degrees[column]):
                        other = bit - of_column[column, j, 1]
                        other += lanes * (of_column[column, j, 0] + (other < 0))
                        costs[other] = min(costs[other], cost + weights[column])
                        too_near[other] |= cost == 0
    return np.where(too_near, 0, costs)
