"""The mean Es/N0 of each sender, and how much of what a node received was clipped."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from nodes.observers.observer import Observer
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.reception.slot_report import SlotReport
from nodes.settings import NodeName
from nodes.telemetry.status import NodeStatus

_FULL_SCALE = 0.99  # an 8-bit converter stops at 127/128
_KEPT_SLOTS = 3  # a slot is reported within two slots of its start


class LevelMeter(Observer):
    """Looks only at other nodes' bursts: a full-duplex radio may clip on its own, which does no harm."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._recent_clips: deque[NDArray[np.int64]] = deque()  # the counts of clipped samples, block by block
        self._samples = self._clipped_samples = 0
        self._powers: dict[tuple[NodeName, bool], tuple[float, float]] = {}  # sums of signal and of noise

    def take_block(self, block: Block) -> None:
        while self._recent_clips and self._recent_clips[0][-1] < block.count - _KEPT_SLOTS * self._link.slot_samples:
            self._recent_clips.popleft()
        parts = np.ascontiguousarray(block.samples).view(np.float32)
        if parts.size and (parts.max() >= _FULL_SCALE or parts.min() <= -_FULL_SCALE):
            clipped = np.abs(parts) >= _FULL_SCALE
            self._recent_clips.append(block.count + np.flatnonzero(clipped[::2] | clipped[1::2]))

    def take_slot_report(self, slot_report: SlotReport) -> None:
        for sync_header in slot_report.sync_headers:
            key, found = (sync_header.sender, sync_header.has_payload), sync_header.measurement
            signal, noise = self._powers.get(key, (0.0, 0.0))
            self._powers[key] = signal + found.signal_power, noise + found.noise_power
        for _, _, first, last in slot_report.bursts(self._link.layout):
            start, stop = round(first), round(last)
            self._samples += stop - start
            for clips in self._recent_clips:
                self._clipped_samples += int(clips.searchsorted(stop) - clips.searchsorted(start))

    def describe(self, status: NodeStatus) -> None:
        """Puts the levels so far into a status."""
        status.burst_samples, status.clipped_samples = self._samples, self._clipped_samples
        # Those with a payload sort last, and so win: a terminal that is still ranging may lie under another burst.
        status.mean_esn0_db = {
            sender: 10 * math.log10(signal / noise) for (sender, _), (signal, noise) in sorted(self._powers.items())
        }
