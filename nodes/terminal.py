"""A terminal: locks to the beacon, aligns its uplink, sends frames, and removes its own from the broadcast."""

import math
from dataclasses import replace

from dsp.frontend.interference import SETTLING_SYMBOLS
from dsp.sync.limits import within_limits
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import RAMP_SYMBOLS, Sender
from nodes.mac.adaptation import DownlinkGrade
from nodes.mac.framer import Framer
from nodes.mac.repeats import Inbox
from nodes.node import Node, esn0_db
from nodes.protocol.bursts import uplink_bursts
from nodes.protocol.headers import DownlinkHeader, Kind
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.reception.alignment import Alignment
from nodes.reception.beacon_lock import BeaconLock
from nodes.reception.broadcasts import Broadcasts
from nodes.reception.buffer import Window
from nodes.reception.results import Payload
from nodes.reception.scoring import check
from nodes.reception.slot_report import SlotReport
from nodes.reception.sync_headers import SyncHeader
from nodes.reception.uplink import frame_name
from nodes.settings import OTHER_TERMINAL, TerminalName
from nodes.telemetry.status import Mode, Reception
from nodes.transport.traffic import Traffic, open_source

_SAME_BEACON = 0.35  # symbols and tone spacings: a fade can move one beacon this far, and the lock is still good
_SILENT_AFTER_BEACONS = 2  # missed in a row; its own bursts may be hiding a moved beacon, or jamming the relay
_UNLOCK_AFTER_BEACONS = 24  # by then the prediction is no longer good
_PEER_PATIENCE_SLOTS = 16  # twice what the other terminal needs to lock and align


class Terminal(Node):
    """One end of the exchange. `traffic` says what it sends, and where it puts what arrives."""

    def __init__(self, name: TerminalName, link: Link, traffic: Traffic) -> None:
        super().__init__(name, link)
        self.name: TerminalName = name
        self._peer: TerminalName = OTHER_TERMINAL[name]
        self._source = open_source(traffic, name, link)
        self._alignment = Alignment(name, link.layout, link.settings.link.lead_slots)
        self._lock: BeaconLock | None = None
        self._broadcasts = Broadcasts(self._payloads, self.link)
        self._searched_count = 0
        self._missed_beacons = 0
        self._doubted_count = 0  # where the beacon was last found missing; the stream may have slipped before it
        self._next_slot = 0
        # Nothing is due before these counts, unless a beacon or a search changes the timing first.
        self._receive_due_count = self._transmit_due_count = -math.inf
        self._quiet_count = 0  # where the last queued burst ends
        self._framer = Framer(name, link, self._source, traffic.spacing_slots)
        self._inbox = Inbox()
        self._grade = DownlinkGrade(link.modes) if link.settings.link.adapt else None
        self._commands: dict[int, int] = {}  # by the lock's slot, the mode that the relay wants its uplink in
        self._peer_reports = 0
        self._waited_slots = 0
        # Spaced frames meet only if the other terminal's first correction, which can skip a slot, has been reported.
        self._settling_slots = 2 * math.ceil(link.settings.link.lead_slots + 1) * (traffic.spacing_slots > 1)

    def close(self) -> None:
        self._source.close()

    def _restart(self, count: int) -> None:
        self._lock, self._broadcasts = None, Broadcasts(self._payloads, self.link)
        self._searched_count = self._doubted_count = count
        self._alignment.doubt_latency()

    # Receiving

    def _receive(self) -> None:
        if self._buffer.end >= self._receive_due_count:
            self._follow_beacon()
        # Once a beacon is missed it may have moved, as when the relay restarts or a clock jumps.
        lost = self._lock is None or self._missed_beacons
        if lost and self._buffer.end - self._searched_count >= self.link.slot_samples // 4:
            self._acquire()

    def _follow_beacon(self) -> None:
        link = self.link
        # A header is read as soon as it ends, since its report steers the next uplink.
        while self._lock is not None:
            pending = self._broadcasts.pending
            slot = self._lock.grid(self._lock.slot + (not pending))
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
                self._receive_beacon(self._lock, slot, window)

    def _recent(self, since_count: int) -> Window:
        """The samples that hold any sync header which has ended since that count."""
        overlap = (self.link.layout.sync_header_symbols("relay") + 1) * self.link.samples_per_symbol
        return self._window(since_count - overlap, self._buffer.end)

    def _acquire(self) -> None:
        self._start_work()
        if not self.deadline.in_time():
            self._searched_count = self._buffer.end  # that stretch is passed over, and a beacon comes in every slot
            return
        self._receive_due_count = self._transmit_due_count = -math.inf
        senders: list[Sender] = ["relay", self.name] if self._lock and self.transmits else ["relay"]
        found = self._sync_headers.search(self._recent(self._searched_count), senders, 0.0, self.link.max_offset_tones)
        self._searched_count = self._buffer.end
        self._take_echo(found.get(self.name))
        if "relay" not in found or self._is_tracked(found["relay"]):
            return
        self._broadcasts.announce(found["relay"])
        self._lock = BeaconLock(self.link, found["relay"].measurement)
        self._alignment.restart()
        self._next_slot = self._missed_beacons = 0
        self._commands = {}
        self._take_command(0, found["relay"])
        self._hear(found["relay"], self._lock.grid(0))
        self._event(f"locked to the beacon; the oscillator is {self._lock.ppm:+.1f} ppm from the relay's")
        if self._alignment.aligned:
            self._event("aligned")

    def _is_tracked(self, beacon: SyncHeader) -> bool:
        if self._lock is None:
            return False
        heard = beacon.measurement.grid
        for expected in (self._lock.grid(self._lock.slot + ahead) for ahead in (-1, 0, 1)):
            late_symbols = (heard.start_samples - expected.start_samples) / expected.step_samples
            errors = late_symbols, heard.carrier_tones - expected.carrier_tones
            if within_limits(*errors) or (self._missed_beacons == 1 and max(map(abs, errors)) < _SAME_BEACON):
                return True
        return False

    def _receive_beacon(self, lock: BeaconLock, expected: Grid, window: Window) -> None:
        beacon = self._sync_headers.read(window, "relay", expected)
        lock.advance(beacon.measurement if beacon else None)
        self._broadcasts.announce(beacon)
        if beacon is None or not isinstance(beacon.header, DownlinkHeader):
            self._miss_beacon()
            return
        self._missed_beacons = 0
        self._hear(beacon, expected)
        was_aligned = self._alignment.aligned
        self._take_command(lock.slot, beacon)
        self._take_reports(lock.slot, beacon.header)
        if self.transmits and self._alignment.wants_echo and self.deadline.in_time():
            self._listen_for_echo(expected.carrier_tones)
        if self._alignment.aligned != was_aligned:
            self._event("ranging again" if was_aligned else "aligned")

    def _miss_beacon(self) -> None:
        if not self._missed_beacons:
            self._searched_count, self._doubted_count = self._buffer.end - self.link.slot_samples, self._buffer.end
            self._alignment.doubt_latency()
        self._missed_beacons += 1
        if self._missed_beacons == _SILENT_AFTER_BEACONS:
            self._status.hears["relay"] = Reception()
            self._event("lost the beacon; silent until it returns")
        if self._missed_beacons >= _UNLOCK_AFTER_BEACONS:
            self._lock = None

    def _hear(self, beacon: SyncHeader, expected: Grid) -> None:
        grid = beacon.measurement.grid
        self._status.hears["relay"] = Reception(
            state="locked",
            esn0_db=esn0_db(beacon.measurement),
            timing_symbols=(grid.start_samples - expected.start_samples) / grid.step_samples,
            frequency_tones=grid.carrier_tones,
        )

    def _take_command(self, slot: int, beacon: SyncHeader) -> None:
        if self._grade and isinstance(beacon.header, DownlinkHeader):
            self._grade.note_beacon(beacon.measurement)
            self._commands = {ahead: mode for ahead, mode in self._commands.items() if ahead >= slot}
            self._commands[slot + self.link.command_slots] = beacon.header.next_mode
            code, before = self.link.modes[beacon.header.next_mode].code.name, self._status.mode
            if before is None or code != before.code:
                self._status.mode = Mode(code=code, changes=before.changes + 1 if before else 0)

    def _take_reports(self, slot: int, header: DownlinkHeader) -> None:
        self._alignment.note_beacon(header.reports.get(self.name))
        self._peer_reports += self._peer in header.reports
        self._framer.note_beacon(header, slots_ahead=slot + self.link.command_slots - self._next_slot)

    def _listen_for_echo(self, carrier_tones: float) -> None:
        window = self._recent(self._buffer.end - self.link.slot_samples)
        self._take_echo(self._sync_headers.search(window, [self.name], carrier_tones, 0.0).get(self.name))

    def _take_echo(self, echo: SyncHeader | None) -> None:
        if echo and echo.measurement.grid.start_samples >= self._doubted_count:
            self._alignment.note_echo(frame_name(echo).number, echo.measurement.grid)

    def _receive_payload(self, window: Window, slot: Grid) -> None:
        beacon, detection = self._broadcasts.receive(window, slot, self._peer, self._framer.messages)
        for quality in self._payloads.take_qualities():
            if self._grade:
                self._grade.note_payload(quality.carried_bits, quality.mode, quality.intact)
        if detection is None:
            if beacon:
                self.on_slot_report(SlotReport(slot, [beacon]))
            return
        if beacon is None:
            self._missed_beacons = 0  # the payload was in its place, so the beacon has not moved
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
        if self.link.repeats(theirs.kind):
            if not payload.intact:
                self._inbox.note_failure(theirs, payload.counts, self._status.tick)
            if not (payload.intact and self._inbox.is_new(theirs, payload.data, self._status.tick)):
                return
        self._take(payload)
        if payload.intact and theirs.kind == self._source.kind:
            self._source.deliver(payload.data)
        elif payload.intact and "kind" not in self._warned_of:
            self._warned_of.add("kind")
            self._event("only one terminal sends test frames; give both --output or a bridge, or neither")

    # Sending

    def _next_burst_count(self) -> float | None:
        return self._next_burst(self._lock)[1] if self._lock else None

    def _next_burst(self, lock: BeaconLock) -> tuple[Grid, float]:
        """The next slot's grid, and where its first burst starts, both in the transmit count."""
        slot = self._alignment.grid(lock.grid(self._next_slot))
        return slot, slot.position(self.link.layout.sync_header_start(self.name) - RAMP_SYMBOLS) - 0.5

    def _transmit(self, earliest: int, latest: int) -> list[Burst]:
        bursts: list[Burst] = []
        while self._lock is not None and latest > self._transmit_due_count:
            slot, start = self._next_burst(self._lock)
            if start >= latest:
                self._transmit_due_count = start
                break
            self._next_slot += 1
            # A small correction may pull a slot just behind the lead. It is lost whole, like any that is missed.
            if start >= max(earliest, self._quiet_count) and self._missed_beacons < _SILENT_AFTER_BEACONS:
                bursts += self._send_slot(slot, self._mode_for(self._lock, self._next_slot - 1))
                self._quiet_count = bursts[-1].count + len(bursts[-1].samples)
        return bursts

    def _mode_for(self, lock: BeaconLock, slot: int) -> int | None:
        """None if the beacon that commanded it was lost: a guess could spoil the other terminal's frame too."""
        if not self._grade:
            return 0
        # With over half a slot of latency, the burst must be made before its beacon can be heard.
        return self._commands.get(min(slot, lock.slot + self.link.command_slots))

    def _send_slot(self, slot: Grid, mode: int | None) -> list[Burst]:
        aligned = self._alignment.aligned
        # A beacon that has moved may lie under this terminal's own payload, so one miss holds that back.
        free = aligned and not self._missed_beacons and self._may_start()
        header, message = self._framer.next_burst(Kind.IDLE if aligned else Kind.RANGING, mode if free else None)
        header = replace(
            header, wanted=self._inbox.wanted(self._status.tick), best_mode=self._grade.mode if self._grade else None
        )
        self._alignment.note_sent(header.frame.number, slot)
        self._status.frames_sent, self._status.repeats_sent = self._framer.frames_sent, self._framer.repeats_sent
        self._status.test_bits_sent = self._framer.test_bits_sent
        return uplink_bursts(self.link, self.name, header, message, slot)

    def _may_start(self) -> bool:
        """Gives the other terminal a while to align, so that the first frames overlap and have a listener."""
        self._waited_slots += 1
        return (
            self._peer_reports >= 2 + self._settling_slots
            or self._waited_slots > _PEER_PATIENCE_SLOTS + self._settling_slots
        )

    def _tick(self) -> None:
        status = self._status
        if self._lock is None or self._missed_beacons >= _SILENT_AFTER_BEACONS:
            status.state, status.oscillator_ppm = "searching", None
        else:
            status.state = "aligned" if self._alignment.aligned else "ranging"
            status.oscillator_ppm = self._lock.ppm
        for counts in self._inbox.give_up(status.tick):
            status.received += counts
        self._framer.tick()
        status.finished = self._source.idle and self._framer.settled and not self._inbox
        self._source.describe(status)
