"""A terminal: locks to the beacon, aligns its uplink, sends frames, and removes its own from the broadcast."""

import math
from dataclasses import replace

from dsp.frontend.interference import SETTLING_SYMBOLS
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import RAMP_SYMBOLS, Sender
from nodes.mac.framer import Framer
from nodes.mac.mode_follower import ModeFollower
from nodes.mac.repeats import Inbox
from nodes.node import Node, esn0_db
from nodes.protocol.bursts import uplink_bursts
from nodes.protocol.headers import DownlinkHeader, Kind
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.reception.alignment import Alignment
from nodes.reception.beacon_lock import BeaconLock
from nodes.reception.beacon_watch import SILENT_AFTER_BEACONS, BeaconWatch
from nodes.reception.broadcasts import Broadcasts
from nodes.reception.buffer import Window
from nodes.reception.results import Payload
from nodes.reception.scoring import check
from nodes.reception.slot_report import SlotReport
from nodes.reception.sync_headers import SyncHeader
from nodes.reception.uplink import frame_name
from nodes.settings import OTHER_TERMINAL, TerminalName
from nodes.telemetry.status import Hearing
from nodes.transport.traffic import Traffic, open_source


class Terminal(Node):
    """One end of the exchange. `traffic` says what it sends, and where it puts what arrives."""

    def __init__(self, name: TerminalName, link: Link, traffic: Traffic) -> None:
        super().__init__(name, link)
        self.name: TerminalName = name
        self._peer: TerminalName = OTHER_TERMINAL[name]
        self._source = open_source(traffic, name, link)
        self._alignment = Alignment(name, link.layout, link.settings.link.lead_slots)
        self._watch = BeaconWatch(link)
        self._broadcasts = Broadcasts(self._payloads, self.link)
        self._next_slot = 0
        # Nothing is due before these counts, unless a beacon or a search changes the timing first.
        self._receive_due_count = self._transmit_due_count = -math.inf
        self._quiet_count = 0  # where the last queued burst ends
        self._framer = Framer(name, link, self._source, traffic.spacing_slots)
        self._inbox = Inbox()
        self._modes = ModeFollower(link)

    def close(self) -> None:
        self._source.close()

    def _restart(self, count: int) -> None:
        self._watch.restart(count)
        self._broadcasts = Broadcasts(self._payloads, self.link)
        self._alignment.doubt_latency()

    # Receiving

    def _receive(self) -> None:
        if self._buffer.end >= self._receive_due_count:
            self._follow_beacon()
        if self._watch.wants_search(self._buffer.end):
            self._acquire()

    def _follow_beacon(self) -> None:
        link = self.link
        # A header is read as soon as it ends, since its report steers the next uplink.
        while self._watch.lock is not None:
            pending = self._broadcasts.pending
            slot = self._watch.lock.grid(self._watch.lock.slot + (not pending))
            end = link.layout.payload_end("relay") if pending else link.layout.payload_start("relay")
            if self._buffer.end < (stop := slot.position(end + SETTLING_SYMBOLS)):
                self._receive_due_count = stop
                return
            self._transmit_due_count = -math.inf
            self._start_work()
            window = self._window(slot.start_samples, stop)
            if pending:
                self._receive_payload(window, slot)
            else:
                self._receive_beacon(self._watch.lock, slot, window)

    def _recent(self, since_count: int) -> Window:
        """The samples that hold any sync header which has ended since that count."""
        overlap = (self.link.layout.sync_header_symbols("relay") + 1) * self.link.samples_per_symbol
        return self._window(since_count - overlap, self._buffer.end)

    def _acquire(self) -> None:
        self._start_work()
        if not self.deadline.in_time():
            self._watch.searched_count = self._buffer.end  # that stretch is passed over; each slot has a beacon
            return
        self._receive_due_count = self._transmit_due_count = -math.inf
        senders: list[Sender] = ["relay", self.name] if self._watch.lock and self.transmits else ["relay"]
        found = self._sync_headers.search(
            self._recent(self._watch.searched_count), senders, 0.0, self.link.max_offset_tones
        )
        self._watch.searched_count = self._buffer.end
        self._take_echo(found.get(self.name))
        if "relay" not in found or not (lock := self._watch.acquire(found["relay"].measurement)):
            return
        self._broadcasts.announce(found["relay"])
        self._alignment.restart()
        self._next_slot, self._modes.commands = 0, {}
        self._modes.note_beacon(0, found["relay"])
        self._hear(found["relay"], lock.grid(0))
        self._event(f"locked to the beacon; the oscillator is {lock.ppm:+.1f} ppm from the relay's")
        if self._alignment.aligned:
            self._event("aligned")

    def _receive_beacon(self, lock: BeaconLock, expected: Grid, window: Window) -> None:
        beacon = self._sync_headers.read(window, "relay", expected)
        lock.advance(beacon.measurement if beacon else None)
        self._broadcasts.announce(beacon)
        if beacon is None or not isinstance(beacon.header, DownlinkHeader):
            self._miss_beacon()
            return
        self._watch.missed = 0
        self._hear(beacon, expected)
        was_aligned = self._alignment.aligned
        self._modes.note_beacon(lock.slot, beacon)
        self._alignment.note_beacon(beacon.header.reports.get(self.name))
        self._framer.note_beacon(beacon.header, slots_ahead=lock.slot + self.link.command_slots - self._next_slot)
        if self.transmits and self._alignment.wants_echo and self.deadline.in_time():
            self._listen_for_echo(expected.carrier_tones)
        if self._alignment.aligned != was_aligned:
            self._event("ranging again" if was_aligned else "aligned")

    def _miss_beacon(self) -> None:
        self._watch.miss(self._buffer.end)
        if self._watch.missed == 1:
            self._alignment.doubt_latency()
        if self._watch.missed == SILENT_AFTER_BEACONS:
            self._status.hears["relay"] = Hearing()
            self._event("lost the beacon; silent until it returns")

    def _hear(self, beacon: SyncHeader, expected: Grid) -> None:
        grid = beacon.measurement.grid
        self._status.hears["relay"] = Hearing(
            state="locked",
            esn0_db=esn0_db(beacon.measurement),
            timing_symbols=(grid.start_samples - expected.start_samples) / grid.step_samples,
            frequency_tones=grid.carrier_tones,
        )

    def _listen_for_echo(self, carrier_tones: float) -> None:
        window = self._recent(self._buffer.end - self.link.slot_samples)
        self._take_echo(self._sync_headers.search(window, [self.name], carrier_tones, 0.0).get(self.name))

    def _take_echo(self, echo: SyncHeader | None) -> None:
        if echo and echo.measurement.grid.start_samples >= self._watch.doubted_count:
            self._alignment.note_echo(frame_name(echo).number, echo.measurement.grid)

    def _receive_payload(self, window: Window, slot: Grid) -> None:
        beacon, detection = self._broadcasts.receive(window, slot, self._peer, self._framer.messages)
        for quality in self._payloads.take_qualities():
            if self._modes.grade:
                self._modes.grade.note_payload(quality.carried_bits, quality.mode, quality.intact)
        if detection is None:
            if beacon:
                self.on_slot_report(SlotReport(slot, [beacon]))
            return
        if beacon is None:
            self._watch.missed = 0  # the payload was in its place, so the beacon has not moved
        frames = detection.frames
        theirs, mine = frames.get(self._peer), frames.get(self.name)
        if beacon is None and mine:
            self._framer.confirm(mine)
        if theirs is None:
            return
        # Without its own copy, as in a replay, a terminal can still check the XOR.
        own = self._framer.messages.get(mine) if mine else None
        named = frames if own is None else {self._peer: theirs}
        payload = check(self.link, detection, named, own)
        if beacon and isinstance(beacon.header, DownlinkHeader) and not beacon.header.intact:
            payload.counts.raw_bits = payload.counts.raw_bit_errors = 0  # what the relay then sent is not known here
        self.on_slot_report(SlotReport(slot, [beacon] if beacon else [], replace(payload, frames=frames)))
        if len(named) > 1 or not self.transmits:
            self._take(payload)
        else:
            self._deliver(payload)

    def _deliver(self, payload: Payload) -> None:
        theirs, self._status.receiver = payload.frames[self._peer], payload.report
        if self.link.repeats(theirs.kind) and not self._inbox.take(theirs, payload, self._status.tick):
            return
        self._take(payload)
        if payload.intact and theirs.kind == self._source.kind:
            self._source.deliver(payload.data)
        elif payload.intact and "kind" not in self._warned_of:
            self._warned_of.add("kind")
            self._event("only one terminal sends test frames; give both --output or a bridge, or neither")

    # Sending

    def _next_burst_count(self) -> float | None:
        return self._next_burst(self._watch.lock)[1] if self._watch.lock else None

    def _next_burst(self, lock: BeaconLock) -> tuple[Grid, float]:
        """The next slot's grid, and where its first burst starts, both in the transmit count."""
        slot = self._alignment.grid(lock.grid(self._next_slot))
        return slot, slot.position(self.link.layout.sync_header_start(self.name) - RAMP_SYMBOLS) - 0.5

    def _transmit(self, earliest: int, latest: int) -> list[Burst]:
        bursts: list[Burst] = []
        while self._watch.lock is not None and latest > self._transmit_due_count:
            slot, start = self._next_burst(self._watch.lock)
            if start >= latest:
                self._transmit_due_count = start
                break
            self._next_slot += 1
            # A small correction may pull a slot just behind the lead. It is lost whole, like any that is missed.
            if start >= max(earliest, self._quiet_count) and not self._watch.silent:
                bursts += self._send_slot(slot, self._modes.mode_for(self._next_slot - 1, self._watch.lock.slot))
                self._quiet_count = bursts[-1].count + len(bursts[-1].samples)
        return bursts

    def _send_slot(self, slot: Grid, mode: int | None) -> list[Burst]:
        aligned = self._alignment.aligned
        # A beacon that has moved may lie under this terminal's own payload, so one miss holds that back.
        free = aligned and not self._watch.missed and self._framer.may_start()
        header, message = self._framer.next_burst(Kind.IDLE if aligned else Kind.RANGING, mode if free else None)
        header = replace(
            header,
            wanted=self._inbox.wanted(self._status.tick),
            best_mode=self._modes.grade.mode if self._modes.grade else None,
        )
        self._alignment.note_sent(header.frame.number, slot)
        self._status.frames_sent, self._status.repeats_sent = self._framer.frames_sent, self._framer.repeats_sent
        self._status.test_bits_sent = self._framer.test_bits_sent
        return uplink_bursts(self.link, self.name, header, message, slot)

    def _tick(self) -> None:
        status = self._status
        status.mode = self._modes.status
        if self._watch.lock is None or self._watch.silent:
            status.state, status.oscillator_ppm = "searching", None
        else:
            status.state = "aligned" if self._alignment.aligned else "ranging"
            status.oscillator_ppm = self._watch.lock.ppm
        for counts in self._inbox.give_up(status.tick):
            status.received += counts
        self._framer.tick()
        status.finished = self._source.idle and self._framer.settled and not self._inbox
        self._source.describe(status)
