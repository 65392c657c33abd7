"""What the relay and the terminals share: samples in, bursts out, and a status once a slot."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from dsp.frontend.interference import SETTLING_SYMBOLS
from dsp.heap import keep_freed_memory
from dsp.sync.measure import SyncMeasurement
from nodes.protocol.link import Link
from nodes.protocol.streams import Block, Burst
from nodes.reception.buffer import SampleBuffer, Window
from nodes.reception.deadline import Deadline
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.results import Payload
from nodes.reception.slot_report import SlotReport
from nodes.reception.sync_headers import SyncHeaderReader
from nodes.settings import NodeName
from nodes.telemetry.status import NodeStatus


class Node(ABC):
    """A state machine with no socket and no clock of its own: the same blocks always give the same bursts.

    Once its driver sets `deadline.clock`, it gives up any decode or search that would make its next burst late.
    """

    def __init__(self, name: NodeName, link: Link) -> None:
        keep_freed_memory()
        self.name = name
        self.link = link
        self.transmits = True
        self.on_slot_report: Callable[[SlotReport], None] = lambda _slot_report: None
        self._status = NodeStatus(node=name)
        self._statuses: list[NodeStatus] = []
        self._buffer = SampleBuffer(2 * link.slot_samples)
        self._sync_headers = SyncHeaderReader(link)
        self.deadline = Deadline(link.block_samples, link.lead_samples)
        self._payloads = PayloadReceiver(link, live=True, deadline=self.deadline)
        self._received_samples = 0
        self._warned_of: set[str] = set()

    def process(self, block: Block) -> list[Burst]:
        """Takes the next block, and returns the bursts that start within its length of the lead."""
        # The node listens only at whole multiples of a block, so what it decides does not depend on how a radio or
        # a file happens to cut the stream.
        bursts, size = [], self.link.block_samples
        cuts = [0, *range(-block.count % size or size, len(block.samples), size), len(block.samples)]
        for start, stop in itertools.pairwise(cuts):
            bursts += self._step(Block(block.count + start, block.samples[start:stop]), gap=block.gap and not start)
        return bursts

    def prepare(self) -> None:
        """Builds now what the first frames would otherwise wait for."""
        self._payloads.prepare()

    def finish(self) -> None:  # noqa: B027 (a live stream has no end)
        """Works through what is left when a recording, or one stretch of it, ends."""

    def take_statuses(self) -> list[NodeStatus]:
        """One for each slot's worth of samples since the last call."""
        taken, self._statuses = self._statuses, []
        return taken

    def close(self) -> None:  # noqa: B027 (only terminals hold anything)
        """Lets go of any open files."""

    def _step(self, block: Block, gap: bool) -> list[Burst]:
        if gap:
            self._status.gaps += 1
            self._event("the stream broke; synchronising again")
        if gap or not self._received_samples:
            self._buffer.restart(block.count)
            self._restart(block.count)
        self._buffer.append(block.samples)
        if self._buffer.end % self.link.block_samples == 0:
            self._receive()
        earliest = block.count + self.link.lead_samples
        bursts = self._transmit(earliest, earliest + len(block.samples)) if self.transmits else []

        self._received_samples += len(block.samples)
        if self._received_samples >= (self._status.tick + 1) * self.link.slot_samples:
            self._status.tick += 1
            for sender in sorted(self._sync_headers.foreign - self._warned_of):
                self._warned_of.add(sender)
                self._event(f"{sender} uses another link.code or link.scheme; give every node the same")
            self._status.tones, self._status.late_decodes = self._payloads.tones, self._payloads.late_decodes
            self._tick()
            # Its other parts are replaced whole, never changed in place, and a deep copy is slow.
            self._statuses.append(self._status.model_copy(update={"hears": dict(self._status.hears)}))
            self._status.events = []
        return bursts

    def _start_work(self) -> None:
        """Sets the deadline for work on the samples so far: the next burst, or else a slot from now."""
        if self.deadline.clock:
            earliest = self._buffer.end - self.link.block_samples + self.link.lead_samples
            due_count = self._next_burst_count() if self.transmits else None
            self.deadline.start(earliest + self.link.slot_samples if due_count is None else max(due_count, earliest))

    def _window(self, start: float, stop: float) -> Window:
        """That range of counts, cleaned. It starts earlier, since a notch takes a while to settle."""
        link = self.link
        window = self._buffer.window(start - SETTLING_SYMBOLS * link.samples_per_symbol, stop)
        return window.cleaned(link.band)

    def _take(self, payload: Payload) -> None:
        self._status.received += payload.counts
        self._status.receiver = payload.report

    def _event(self, text: str) -> None:
        self._status.events.append(text)

    @abstractmethod
    def _restart(self, count: int) -> None:
        """Forgets all timing: the stream starts afresh at that count."""

    @abstractmethod
    def _receive(self) -> None:
        """Works through whatever the buffer now holds whole."""

    def _next_burst_count(self) -> float | None:
        """The transmit count of the first burst that is still to be made, if one is planned."""
        return None

    @abstractmethod
    def _transmit(self, earliest: int, latest: int) -> list[Burst]:
        """The bursts of any slot whose first one starts in that range of transmit counts."""

    def _tick(self) -> None:  # noqa: B027 (optional)
        """Brings the status up to date before it is sent."""


def esn0_db(measurement: SyncMeasurement) -> float:
    """The Es/N0 that a sync header showed, in dB."""
    return 10 * math.log10(measurement.esn0)
