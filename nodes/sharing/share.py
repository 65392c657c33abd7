"""One node's share of a radio."""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dsp.channel.resample import resample
from dsp.waveform.carrier import KNOT_SAMPLES, add_rotated
from nodes.air.client import AirRadio
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.radios.stream import least_lead_samples
from nodes.settings import NodeName, NodeSettings
from nodes.sharing.hub import Hub

_SLOWEST_CLOCK = 0.99  # of the radio, against the host's


def scaled(burst: Burst, node: NodeSettings, sharers: int, sample_rate_hz: float) -> Burst:
    """The burst with that node's delay, frequency offset and level. Its magnitude is at most 1 / `sharers`."""
    whole, fraction = divmod(node.share_delay_samples, 1)
    samples: NDArray[np.complex64] = np.require(burst.samples, np.complex64, ["C", "A", "W"])
    knots = KNOT_SAMPLES * np.arange(len(samples) // KNOT_SAMPLES + 2.0)
    if fraction:  # the end of a ramp is so faint that nothing is lost by keeping the length
        samples = resample(samples, knots - fraction, len(samples))
    gain = 10 ** (node.share_level_db / 20) / sharers / float(np.abs(samples).max(initial=1))
    phases_cycles = node.share_offset_hz / sample_rate_hz * (burst.count + whole + knots)
    add_rotated(sent := np.zeros_like(samples), samples, phases_cycles, complex(gain))
    return Burst(burst.count + int(whole), sent)


class Share(AirRadio):
    """Implements `Radio`. The node that opens the device gives its `hub`, and so reports the device's events."""

    def __init__(self, link: Link, name: NodeName, hub: Hub | None = None) -> None:
        settings = link.settings
        self._link, self._hub, self._node = link, hub, settings.node(name)
        self._clock: Callable[[], float] = lambda: -math.inf
        self._heard = (-math.inf, time.monotonic())  # the radio's count, and when it is known to have had it
        self._hub_late_bursts = 0
        self._far_end = f"the radio of node {settings.owner(name)}"
        super().__init__(settings, name, link.lead_samples, settings.sockets.share_address)

    def keep_time(self, sample_rate_hz: float) -> Callable[[], float]:
        """As `StreamRadio.keep_time`. The clock allows a block for the way to the hub."""
        if self._hub:
            self._hub.keep_time(sample_rate_hz)
        link = self._link
        ahead = least_lead_samples(link.lead_samples, link.block_samples) + link.block_samples
        self._clock = lambda: self._radio_count() + min(ahead, link.lead_samples - 2 * link.block_samples)
        return self._clock

    def receive(self, timeout_s: float) -> Block | None:
        """The next block that the shared receiver heard."""
        waited_from_s = time.monotonic()
        if block := super().receive(timeout_s):
            # A block that was waited for is fresh. One that was already there may have lain in the queue.
            waited = time.monotonic() - waited_from_s > self._link.slot_seconds / 64
            end = block.count + len(block.samples)
            self._heard = (end if waited or block.gap else max(end, self._radio_count())), time.monotonic()
        if self._hub:
            self.late_bursts += self._hub.radio.late_bursts - self._hub_late_bursts
            self._hub_late_bursts = self._hub.radio.late_bursts
        return block

    def transmit(self, burst: Burst) -> None:
        """Queues a burst to be added to the others', or counts it in `late_bursts` if its time has passed."""
        settings = self._link.settings
        if burst.count < self._clock() - self._link.block_samples:
            self.late_bursts += 1
        else:
            super().transmit(scaled(burst, self._node, len(settings.sharers), settings.link.sample_rate_hz))

    def take_events(self) -> list[str]:
        """The device's, for the node that opened it."""
        return self._hub.take_events() if self._hub else []

    def _radio_count(self) -> float:
        count, at_s = self._heard
        return count + (time.monotonic() - at_s) * self._link.settings.link.sample_rate_hz * _SLOWEST_CLOCK
