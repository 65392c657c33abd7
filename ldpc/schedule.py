"""Lays a graph out in memory for decoders that work on a vector of checks at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ldpc.graph import Graph


@dataclass(frozen=True, eq=False)
class Schedule:
    """Where each bit is kept, and the order in which checks are visited.

    A *group* is up to one vector of neighbouring checks in one layer. A *bundle* is the edges that one
    circulant gives a group; they lead to neighbouring slots. Each column is followed by a copy of its first
    lanes, so that a bundle which wraps round is still one load. A bundle that touches the copy or its
    original is stored twice, which keeps the two equal without a branch.

    Attributes:
        size: Number of slots. The first vector of them holds no bit, and takes needless second stores.
        slots: (n,), the slot of each codeword bit.
        groups: (n_groups + 1,), the first bundle of each group.
        starts: (n_bundles,), the first slot of each bundle.
        twins: (n_bundles,), where its second store goes.
        idle: Bundle · width + lane, for each lane that is no edge: absent, or past the end of its layer.
        copies: (count, 2), first slots of the (original, copy) pairs.
    """

    size: int
    slots: NDArray[np.int32]
    groups: NDArray[np.uint32]
    starts: NDArray[np.uint32]
    twins: NDArray[np.uint32]
    idle: NDArray[np.intp]
    copies: NDArray[np.uint32]


def plan(graph: Graph, width: int) -> Schedule:
    """Schedule a graph for vectors of `width` lanes. Narrower circulants than 2·width go check by check."""
    if 1 < graph.lanes < 2 * width:
        graph = graph.expanded()
    lanes = graph.lanes
    wraps = lanes > 1
    n_blocks = -(-lanes // width)

    # A second store can overrun the copy, or start before its column, by up to a vector.
    stride = (n_blocks + 2) * width if wraps else width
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

    present = np.zeros((len(graph.circulants), n_blocks * width), bool)
    present[:, :lanes] = True
    present[graph.absent[:, 0], graph.absent[:, 1]] = False

    copies = np.column_stack([bases, bases + lanes]) if wraps else np.empty((0, 2))
    return Schedule(
        size=int(bases[-1]) + stride,
        slots=slots,
        groups=np.append(np.unique(group, return_index=True)[1], len(group)).astype(np.uint32),
        starts=starts.astype(np.uint32),
        twins=(twins if wraps else np.zeros_like(twins)).astype(np.uint32),
        idle=np.flatnonzero(~present.reshape(-1, width)[visit]),
        copies=copies.astype(np.uint32),
    )
