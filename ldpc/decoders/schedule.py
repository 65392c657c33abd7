"""Lays a graph out in memory for decoders that work on a vector of checks at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ldpc.decoders.circulants import find_circulants
from ldpc.graph import Graph

_OPEN_GROUPS = 64  # bounds the search when a matrix is so dense that groups never fill


@dataclass(frozen=True, eq=False)
class Schedule:
    """Where each bit is kept, and the order in which checks are visited.

    A *group* is up to one vector of neighbouring checks in one layer. A *bundle* is the edges that one
    circulant gives a group; they lead to neighbouring slots. Each column is followed by a copy of its first
    lanes, so that a bundle which wraps round is still one load. A bundle that touches the copy or its
    original is stored twice, which keeps the two equal without a branch.

    A column narrower than two vectors can need both second stores, so each of its bundles is stored three times: a
    column's width lower, in place, and as much higher. In that order, each covers the spare lanes of the one before.

    A code without wide circulants has groups of checks that share no bit, and each lane of a bundle has a slot of
    its own.

    Attributes:
        size: Number of slots. The first vector of them holds no bit, and takes needless second stores.
        slots: (n,), the slot of each codeword bit.
        groups: (n_groups + 1,), the first bundle of each group.
        starts: (n_bundles,), the first slot of each bundle; or (n_bundles, width), every slot.
        twins: (n_bundles,), where its second store goes; or (n_bundles, 2), its lower and higher stores.
        idle: Bundle · width + lane, for each lane that is no edge: absent, or past the end of its layer.
        copies: (count, 2), first slots of the (original, copy) pairs.
    """

    size: int
    slots: NDArray[np.int32]
    groups: NDArray[np.uint32]
    starts: NDArray[np.integer]
    twins: NDArray[np.uint32]
    idle: NDArray[np.intp]
    copies: NDArray[np.uint32]
    lanes: int = 1  # of a circulant

    @property
    def runs(self) -> NDArray[np.uint32]:
        """(count, 4): the first bit, first slot, length and stride in bits of each stretch of neighbouring slots."""
        bits = np.argsort(self.slots)
        columns = bits.reshape(-1, self.lanes) if self.starts.ndim == 1 else bits[None]
        strides = np.diff(columns, append=2 * columns[:, -1:] - columns[:, -2:-1] if columns.shape[1] > 1 else 0)
        if (strides != strides[:, :1]).any() or strides.min() < 1:
            columns, strides = bits[:, None], np.ones((len(bits), 1), int)
        firsts = columns[:, 0]
        rows: list[NDArray[np.integer]] = [
            firsts,
            self.slots[firsts],
            np.full(len(firsts), columns.shape[1]),
            strides[:, 0],
        ]
        return np.ascontiguousarray(np.transpose(rows), np.uint32)

    def checks(self, width: int, with_idle: bool) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
        """Every edge, check by check in the order of their visits: its bundle · width + lane, and its bit.

        The third array has the end of each check's edges. An idle edge is left out, or leads to bit n.
        """
        n, bundle_of = len(self.slots), np.arange(len(self.starts) * width) // width
        bit_of = np.full(self.size + self.lanes + width, n)
        bit_of[self.slots + self.lanes * (self.starts.ndim == 1)] = np.arange(n)  # a bundle may run on into a copy
        bit_of[self.slots] = np.arange(n)
        bits = bit_of[self.starts if self.starts.ndim == 2 else self.starts[:, None] + np.arange(width)].ravel()
        bits[self.idle] = n
        check_of = (np.searchsorted(self.groups, bundle_of, "right") - 1) * width + np.arange(len(bits)) % width
        kept = np.isin(check_of, check_of[bits < n]) if with_idle else bits < n
        places = np.flatnonzero(kept)[np.argsort(check_of[kept], kind="stable")]
        return places, bits[places], np.unique(check_of[kept], return_counts=True)[1].cumsum()


def plan(graph: Graph, width: int, least_found_lanes: int | None = None) -> Schedule:
    """Schedule a graph for vectors of `width` lanes.

    Circulants are looked for in a graph of one lane. They must fill two vectors, unless a decoder that can store
    three times gives `least_found_lanes`.
    """
    if graph.lanes == 1 and (found := find_circulants(graph, least_found_lanes or 2 * width)).lanes > 1:
        return _plan_circulants(found, width)
    return _plan_circulants(graph, width) if graph.lanes >= 2 * width else _plan_scattered(graph, width)


def _plan_circulants(graph: Graph, width: int) -> Schedule:
    lanes = graph.lanes
    n_blocks = -(-lanes // width)

    # A second store can overrun the copy, or start before its column, by up to a vector.
    narrow = lanes < 2 * width
    stride = (-(-2 * lanes // width) + 1 if narrow else n_blocks + 2) * width
    bases = 2 * width + stride * np.arange(len(graph.bit_index))
    slots = np.empty(graph.bit_index.size, np.int32)
    slots[graph.bit_index] = bases[:, None] + np.arange(lanes)

    circulant, block = np.divmod(np.arange(len(graph.circulants) * n_blocks), n_blocks)
    group = graph.circulants[circulant, 0] * n_blocks + block
    visit = np.argsort(group, kind="stable")
    circulant, block, group = circulant[visit], block[visit], group[visit]

    _, column, shift = graph.circulants[circulant].T
    first_lane = (block * width + shift) % lanes
    starts = bases[column] + first_lane
    twins = np.select([first_lane < width, first_lane + width > lanes], [starts + lanes, starts - lanes])
    if narrow:
        twins = starts[:, None] + [-lanes, lanes]

    present = np.zeros((len(graph.circulants), n_blocks * width), bool)
    present[:, :lanes] = True
    present[graph.absent[:, 0], graph.absent[:, 1]] = False

    copies = np.column_stack([bases, bases + lanes])
    return Schedule(
        size=int(bases[-1]) + stride,
        slots=slots,
        groups=np.append(np.unique(group, return_index=True)[1], len(group)).astype(np.uint32),
        starts=starts.astype(np.uint32),
        twins=twins.astype(np.uint32),
        idle=np.flatnonzero(~present.reshape(-1, width)[visit]),
        copies=copies.astype(np.uint32),
        lanes=lanes,
    )


def _plan_scattered(graph: Graph, width: int) -> Schedule:
    checks, bits = graph.edges()
    order = np.argsort(checks, kind="stable")
    rows = [row.tolist() for row in np.split(bits[order] + width, np.flatnonzero(np.diff(checks[order])) + 1)]
    # Neighbouring checks share a parity bit. One stride apart they seldom share any, and news runs down the chain.
    stride = -(-len(rows) // width)
    rows = [rows[i] for i in sorted(range(len(rows)), key=lambda i: (-len(rows[i]) // 2, i % stride))]
    tables = []
    for group in _disjoint_groups(rows, width):
        table = np.tile(np.arange(width, dtype=np.int32), (max(map(len, group)), 1))
        for lane, row in enumerate(group):
            table[: len(row), lane] = row
        tables.append(table)
    starts, n = np.concatenate(tables), graph.bit_index.size
    return Schedule(
        size=width + -(-n // width) * width,
        slots=np.arange(width, width + n, dtype=np.int32),
        groups=np.cumsum([0, *map(len, tables)]).astype(np.uint32),
        starts=starts,
        twins=np.empty(0, np.uint32),
        idle=np.flatnonzero(starts < width),
        copies=np.empty((0, 2), np.uint32),
    )


def _disjoint_groups(rows: list[list[int]], width: int) -> list[list[list[int]]]:
    """Each check joins the first group that has room and none of its bits."""
    groups: list[list[list[int]]] = []
    unfilled: list[tuple[list[list[int]], set[int]]] = []
    for row in rows:
        place = next((i for i, (_, used) in enumerate(unfilled) if used.isdisjoint(row)), len(unfilled))
        if place == len(unfilled):
            groups.append([])
            unfilled.append((groups[-1], set()))
        group, used = unfilled[place]
        group.append(row)
        used.update(row)
        if len(group) == width:
            del unfilled[place]
        del unfilled[:-_OPEN_GROUPS]
    return groups
