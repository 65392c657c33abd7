"""Sends a probe through one radio, and keeps what comes back and when."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsp.frontend.arrival_rate import arrival_rate
from dsp.frontend.probe import Pilots, Probe, find_pilots
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.radios.base import Radio

RATE_TOLERANCE = 0.01  # against the clock, which the host reads only as blocks arrive
_PERIOD_BLOCKS = 8  # so that a slip of up to four blocks is sized right, and the probe's pause outlasts one
_LEAST_PERIOD_SAMPLES = 1 << 18
_STUDIED_S, _LEAST_PERIODS, _MOST_STUDIED_SAMPLES = 1.0, 3, 1 << 22
_LEAST_S = 1.5  # to read the rate in
_TRIES = 3  # the time allowed, in undisturbed runs; it is used after a restart, or while anything is in doubt
_POLL_S = 0.1


@dataclass(frozen=True)
class Plan:
    """The sizes of one self-test."""

    link: Link

    @property
    def bandwidth_cycles(self) -> float:
        """That of the link's own signal, as far as a probe can have it."""
        return min(max((self.link.plan.n_tones + 2) / self.link.samples_per_symbol, 0.2), 0.6)

    @property
    def period_samples(self) -> int:
        return max(_LEAST_PERIOD_SAMPLES, 1 << math.ceil(math.log2(_PERIOD_BLOCKS * self.link.block_samples)))

    @property
    def rate_hz(self) -> float:
        return self.link.settings.link.sample_rate_hz

    @property
    def kept_samples(self) -> int:
        """Of one stretch, in which the probe starts after the lead."""
        studied = min(round(_STUDIED_S * self.rate_hz), _MOST_STUDIED_SAMPLES)
        return self.link.lead_samples + max(studied, _LEAST_PERIODS * self.period_samples)

    @property
    def whole_samples(self) -> int:
        """By then any loss in those has been flagged, even by a radio that is asked only after each burst."""
        return self.kept_samples + self.period_samples + 2 * self.link.block_samples

    @property
    def usual_s(self) -> float:
        return max(self.whole_samples / self.rate_hz, _LEAST_S)

    @property
    def most_s(self) -> float:
        return _TRIES * self.usual_s


@dataclass(frozen=True)
class ClockReading:
    """The rate at which samples came over the link's rate, and how far that may be off."""

    ratio: float
    doubt: float

    @property
    def right(self) -> bool:
        return abs(self.ratio - 1) <= RATE_TOLERANCE

    @property
    def wrong(self) -> bool:
        return abs(self.ratio - 1) > max(RATE_TOLERANCE, self.doubt)


@dataclass
class Stretch:
    """Received samples with no flagged loss among them."""

    parts: list[NDArray[np.complex64]] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)  # how many had come by each of those times

    @property
    def length(self) -> int:
        return self.counts[-1] if self.counts else 0

    def read_clock(self, rate_hz: float) -> ClockReading | None:
        """Against that rate, or None if it is too short to tell."""
        if (found := arrival_rate(np.array(self.times_s), np.array(self.counts))) is None:
            return None
        # A radio hands over whole transfers, whose edges creep against our blocks.
        doubt_hz = found.doubt_hz + 2 * found.rate_hz / len(self.counts)
        return ClockReading(found.rate_hz / rate_hz, doubt_hz / rate_hz)


class LoopRun:
    """One run. With no probe it only listens. What it has gathered outlasts a RadioError."""

    def __init__(self, plan: Plan, probe: Probe | None) -> None:
        self.plan, self.probe = plan, probe
        self.stretches: list[Stretch] = []
        self.events: list[str] = []
        self.losses: list[str] = []  # the events that came with a restart
        self._latest: deque[NDArray[np.complex64]] = deque(maxlen=_PERIOD_BLOCKS)
        self._burst_count, self._came_back = 0, probe is None

    @property
    def longest(self) -> Stretch:
        return max(self.stretches, key=lambda stretch: stretch.length, default=Stretch())

    @property
    def clock_reading(self) -> ClockReading | None:
        """From the longest stretch, if that is long enough to tell anything."""
        first, *others = sorted(self.stretches, key=lambda stretch: -stretch.length)[:3] or [Stretch()]
        reading = first.read_clock(self.plan.rate_hz)
        if reading is None or first.length >= self.plan.whole_samples:
            return reading
        # A host that falls behind makes samples come slowly until the streams break, but not as slowly each time.
        ratios = [other.ratio for stretch in others if (other := stretch.read_clock(self.plan.rate_hz))]
        scatter = max((abs(ratio - reading.ratio) for ratio in ratios), default=math.inf if others else 0.0)
        return ClockReading(reading.ratio, reading.doubt + min(3 * scatter, reading.ratio + 1))

    @property
    def latest_pilots(self) -> Pilots | None:
        """Those in the last blocks. A transmitter that is far too slow gets to the probe only after those kept."""
        return find_pilots(list(self._latest), self.plan.bandwidth_cycles)

    def run(self, radio: Radio, clock: Callable[[], float], stop: threading.Event) -> None:
        """Streams until it has enough, or for `plan.most_s` by that clock."""
        self.events += radio.take_events()
        start_s = asked_s = clock()
        while not stop.is_set() and (now_s := clock()) < start_s + self.plan.most_s:
            if block := radio.receive(_POLL_S):
                self._take(block, clock())
                self._send(radio, block)
            (self.events if block else self.losses).extend(radio.take_events())
            if now_s > max(start_s + _LEAST_S, asked_s + _POLL_S):
                asked_s = now_s
                if self._has_enough():
                    return

    def _take(self, block: Block, now_s: float) -> None:
        if block.gap or not self.stretches:
            self.stretches.append(Stretch())
            self._burst_count = block.count + self.plan.link.lead_samples
        stretch = self.stretches[-1]
        if (room := self.plan.kept_samples - stretch.length) > 0:
            stretch.parts.append(block.samples[:room].copy())
        stretch.counts.append(stretch.length + len(block.samples))
        stretch.times_s.append(now_s)
        self._latest.append(block.samples)

    def _send(self, radio: Radio, block: Block) -> None:
        while self.probe and self._burst_count < block.count + len(block.samples) + self.plan.link.lead_samples:
            radio.transmit(Burst(self._burst_count, self.probe.samples[: self.probe.burst_samples]))
            self._burst_count += len(self.probe.samples)

    def _has_enough(self) -> bool:
        if self.longest.length < self.plan.whole_samples or (reading := self.clock_reading) is None:
            return False
        self._came_back = self._came_back or self.latest_pilots is not None
        return (self._came_back and reading.right) or abs(reading.ratio - 1) > 3 * max(reading.doubt, RATE_TOLERANCE)
