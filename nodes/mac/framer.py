"""Decides what each of a terminal's bursts carries: a repeat, a new frame or nothing."""

import math

import numpy as np
from numpy.typing import NDArray

from nodes.mac.repeats import Outbox, SentFrame
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import FRAME_NUMBERS, REPORTED_NUMBERS, DownlinkHeader, FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.settings import OTHER_TERMINAL, TerminalName
from nodes.transport.traffic import TrafficSource

_SETTLE_PATIENCE_SLOTS = 32  # longer than any round trip
_PEER_PATIENCE_SLOTS = 16  # twice what the other terminal needs to lock and align
_DECODING_SLOTS = 3  # the payload follows its beacon, and the terminals' ticks are up to one apart


class Framer:
    """A new frame takes the number of its burst, and a repeat keeps its own.

    Attributes:
        messages: The terminal's recent frames, which it must remove from the broadcasts.
    """

    def __init__(self, terminal: TerminalName, link: Link, source: TrafficSource, spacing_slots: int = 1) -> None:
        self._terminal, self._link, self._source = terminal, link, source
        self.messages: dict[FrameName, NDArray[np.uint8]] = {}
        self.frames_sent = self.repeats_sent = self.test_bits_sent = 0
        self._outbox = Outbox()
        self._bursts = 0
        self._spacing_slots = spacing_slots
        # Spaced frames go in the slots where A's burst number is a multiple of the spacing. B learns which those are.
        self._behind_a = 0
        self._last_payload_burst: int | None = None  # until it is through
        self._waited_slots = 0
        self._confirmed_slots = 0  # until the other terminal knows whether it must ask again for the last broadcast
        self._peer_reports = self._ready_slots = 0

    def may_start(self) -> bool:
        """Gives the other terminal a while to align, so that the first frames overlap and have a listener."""
        self._ready_slots += 1
        # Spaced frames meet only if the other terminal's first correction, which can skip a slot, has been reported.
        settling_slots = 2 * math.ceil(self._link.settings.link.lead_slots + 1) * (self._spacing_slots > 1)
        return self._peer_reports >= 2 + settling_slots or self._ready_slots > _PEER_PATIENCE_SLOTS + settling_slots

    @property
    def settled(self) -> bool:
        """Every frame has been broadcast or given up, or has had ample time to be."""
        through = self._last_payload_burst is None and not self._outbox and not self._confirmed_slots
        return through or self._waited_slots > _SETTLE_PATIENCE_SLOTS

    def tick(self) -> None:
        """One slot has passed, with a burst or without."""
        self._waited_slots += 1
        self._confirmed_slots = max(self._confirmed_slots - 1, 0)

    def confirm(self, name: FrameName) -> None:
        """The relay has broadcast that frame intact."""
        self._outbox.confirm(name)
        self._confirmed_slots = _DECODING_SLOTS * self._link.repeats(name.kind)

    def note_beacon(self, header: DownlinkHeader, slots_ahead: int) -> None:
        """Any repeat that it calls for is due that many bursts after the next, so both terminals repeat together."""
        self._peer_reports += OTHER_TERMINAL[self._terminal] in header.reports
        if header.intact and (name := header.frames.get(self._terminal)):
            self.confirm(name)
        if (report := header.reports.get(self._terminal)) is None:
            return
        if of_a := header.reports.get("a"):
            self._behind_a = of_a.number - report.number
        self._outbox.note_report(report.number, report.acknowledged, self._bursts + slots_ahead)
        # The relay keeps order, so word of a later burst means that the last payload has been broadcast.
        reported_burst = self._bursts - 1 - (self._bursts - 1 - report.number) % REPORTED_NUMBERS
        if self._last_payload_burst is not None and reported_burst > self._last_payload_burst:
            self._last_payload_burst = None

    def next_burst(self, empty_kind: Kind, mode: int | None) -> tuple[UplinkHeader, NDArray[np.uint8] | None]:
        """The next header and its message. `mode` is None if the burst may not have a payload."""
        burst, number = self._bursts, self._bursts % FRAME_NUMBERS
        self._bursts += 1
        self.messages = {
            n: bits for n, bits in self.messages.items() if (number - n.number) % FRAME_NUMBERS < REPORTED_NUMBERS
        }
        for lost in self._outbox.give_up(burst, mode):
            self._source.note_lost(lost.data)
        if (burst + self._behind_a) % self._spacing_slots:
            mode = None
        frame = None if mode is None else self._outbox.due(burst) or self._new_frame(burst, mode)
        if frame is None:
            self._outbox.note_sent(number, None)
            return UplinkHeader(self._link.fingerprint, FrameName(empty_kind, number)), None
        self.repeats_sent += frame.copies > 0
        self._last_payload_burst, self._waited_slots = burst, 0
        self._outbox.note_sent(frame.name.number, frame if self._link.repeats(frame.name.kind) else None)
        return UplinkHeader(self._link.fingerprint, frame.name, len(frame.data)), frame.message

    def _new_frame(self, burst: int, mode: int) -> SentFrame | None:
        name = FrameName(self._source.kind, burst % FRAME_NUMBERS, mode)
        data = self._source.next_data(name.number, self._link.capacities_bytes[mode])
        if data is None:
            return None
        self.frames_sent += 1
        self.messages[name] = pack_frame(data, self._terminal, name.number, self._link.modes[mode].code.k)
        self.test_bits_sent += len(self.messages[name]) * (name.kind == Kind.TEST)
        return SentFrame(name, data, self.messages[name], burst)
