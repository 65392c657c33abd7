"""How much time a link must leave for its hardest frames, on this computer."""

import math
import os
from dataclasses import dataclass

from nodes.protocol.link import Link
from nodes.settings import MOST_LEAD_SLOTS

MOST_SPACING_SLOTS = 8
_DECODING_SHARE = 0.7  # of a slot; the rest is for the streams, the headers and the node's own bursts
# A stream keeps a third of the lead to itself, and a node stops sooner still, since its samples come unevenly.
_LEAD_SHARE, _RESERVE_SLOTS = 0.5, 0.4


@dataclass(frozen=True)
class Pace:
    """A frame is sent in one slot of every `spacing_slots`, and nodes queue their samples `lead_slots` ahead."""

    spacing_slots: int
    lead_slots: float


def crowding(link: Link, nodes: int) -> float:
    """How many times longer work may take when that many nodes, and any simulated air, share this host's cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1.0, (nodes + link.settings.has_air) / cores)


def sustained_s(link: Link) -> float:
    """The time that each frame can have when every slot has one."""
    return _DECODING_SHARE * link.slot_seconds


def pace_for(link: Link, decode_s: float) -> Pace:
    """The briskest pace at which every frame has that long, or else the slowest that there is."""
    spacing = 2 ** math.ceil(math.log2(max(decode_s / sustained_s(link), 1)))
    lead_slots = math.ceil(4 * (decode_s / link.slot_seconds + _RESERVE_SLOTS) / _LEAD_SHARE) / 4
    lead_slots = min(max(lead_slots, link.settings.link.lead_slots), MOST_LEAD_SLOTS)
    return Pace(min(spacing, MOST_SPACING_SLOTS), lead_slots)
