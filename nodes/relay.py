"""The relay: sets the slot clock, measures each terminal, decodes the XOR and broadcasts it.

It keeps only the last few slots, to combine and to repeat them, so a restart loses no more than those.
"""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from dsp.frontend.interference import SETTLING_SYMBOLS
from dsp.sync.limits import within_limits
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, RAMP_SYMBOLS, Sender, nearest_turn
from nodes.mac.downlink_queue import DownlinkQueue
from nodes.mac.rate_control import RateControl
from nodes.node import Node, esn0_db
from nodes.protocol.bursts import burst, payload_tones, sync_header_tones
from nodes.protocol.headers import AlignmentReport, DownlinkHeader, FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.reception.results import Payload
from nodes.reception.slot_report import SlotReport
from nodes.reception.sync_headers import SyncHeader
from nodes.reception.uplink import Absences, frame_name, receive_uplink
from nodes.settings import OTHER_TERMINAL, TERMINALS, TerminalName
from nodes.telemetry.status import Hearing

_SEARCH_SPAN_TONES = 0.75  # terminals correct their carrier from the beacon before they first send
_DECODABLE_SYMBOLS = 0.5  # any later, and a symbol overlaps its neighbour's place more than its own
_ABSENT_AFTER_SLOTS = 4  # a ranging terminal may go unheard in every other slot


@dataclass(frozen=True)
class _Broadcast:
    reports: dict[TerminalName, AlignmentReport]
    payload: Payload | None  # one that is never repeated; the others wait in the queue
    awaited: dict[TerminalName, FrameName] = field(default_factory=dict)  # repeated unless this beacon confirms them


class Relay(Node):
    """Sends a beacon in every slot, and in it broadcasts what it decoded from an earlier slot's uplink."""

    def __init__(self, link: Link) -> None:
        super().__init__("relay", link)
        self._status.state = "beaconing"
        self._status.hears = {terminal: Hearing() for terminal in TERMINALS}
        self._unheard_slots = dict.fromkeys(TERMINALS, 0)
        self._absences = Absences(link)
        self._queue = DownlinkQueue(acknowledges=link.waveform.compact)
        self._rate_control = RateControl(link) if link.adapts else None
        self._status.mode = self._rate_control.status if self._rate_control else None
        self._waiting: deque[_Broadcast] = deque(maxlen=2)
        self._beacon_count: int | None = None  # the next beacon, in the transmit count
        self._slot_count = 0  # the slot being received, in the receive count

    def expect_slot_at(self, count: int) -> None:
        """For a recording of lone slots: after the next gap, a slot starts at that receive count."""
        self._beacon_count = count

    def _restart(self, count: int) -> None:
        self._absences = Absences(self.link)
        if self._beacon_count is None:
            self._beacon_count = count + self.link.lead_samples
        # Until it hears its own beacon, the relay can only take its two counts to be equal.
        self._slot_count = count + (self._beacon_count - count) % self.link.slot_samples

    def _next_burst_count(self) -> float | None:
        return self._beacon_count

    def _transmit(self, earliest: int, latest: int) -> list[Burst]:
        link, bursts = self.link, []
        while self._beacon_count is not None and self._beacon_count < latest:
            if self._beacon_count >= earliest:
                bursts += self._broadcast(Grid(self._beacon_count, link.samples_per_symbol).shifted(RAMP_SYMBOLS))
            self._beacon_count += link.slot_samples
        return bursts

    def _broadcast(self, slot: Grid) -> list[Burst]:
        link, layout = self.link, self.link.layout
        news = self._waiting.popleft() if self._waiting else _Broadcast({}, None)
        suits = self._rate_control.is_worth_repeating if self._rate_control else lambda _mode: True
        payload, again = (news.payload, False) if news.payload else self._queue.next(suits) or (None, False)
        taken = [terminal for terminal, frame in news.awaited.items() if self._queue.acknowledges(terminal, frame)]
        reports = {t: replace(report, acknowledged=t in taken) for t, report in news.reports.items()}
        header = DownlinkHeader(link.fingerprint, payload.frames if payload else {}, reports)
        unconfirmed = [f.mode for t, f in news.awaited.items() if t not in taken and header.frames.get(t) != f]
        next_mode = self._rate_control.command(max(unconfirmed, default=None)) if self._rate_control else 0
        header = replace(header, intact=bool(payload and payload.intact), next_mode=next_mode)
        sync_header = sync_header_tones(link, "relay", header)
        if payload is None:
            return [burst(link, sync_header, slot, 0)]
        self._status.frames_sent += not again
        self._status.repeats_sent += again
        parts = payload.parts if layout.broadcasts == 2 else ()
        tones = payload_tones(link, payload.mode, np.array(parts or [payload.bits]))
        if delay_symbols := layout.broadcast_delay(min(payload.frames)):  # routing, with no frame of A's
            return [burst(link, sync_header, slot, 0), burst(link, tones, slot, len(sync_header) + delay_symbols)]
        return [burst(link, np.concatenate([sync_header, tones]), slot, 0)]

    def _receive(self) -> None:
        while self._buffer.end >= self._slot_count + self.link.slot_samples:
            self._receive_slot()
            self._slot_count += self.link.slot_samples

    @property
    def slot(self) -> Grid:
        """The slot being received, in the receive count."""
        return Grid(self._slot_count, self.link.samples_per_symbol)

    def _place(self, sender: Sender) -> Grid:
        return self.slot.shifted(self.link.layout.sync_header_start(sender), CARRIER_SPLIT_TONES[sender])

    def _lateness_symbols(self, sync_header: SyncHeader) -> float:
        late_samples = sync_header.measurement.grid.start_samples - self._place(sync_header.sender).start_samples
        return nearest_turn(late_samples, self.link.slot_samples) / self.link.samples_per_symbol

    def _receive_slot(self) -> None:
        layout = self.link.layout
        self._start_work()
        window = self._window(
            self.slot.position(layout.payload_end("relay") + SETTLING_SYMBOLS), self.slot.position(layout.slot_symbols)
        )
        placed = {t: o for t in TERMINALS if (o := self._sync_headers.read(window, t, self._place(t)))}
        sync_headers = self._with_strays(placed)
        reports = {terminal: self._report(sync_header) for terminal, sync_header in sync_headers.items()}
        for terminal in TERMINALS:
            self._show(terminal, sync_headers.get(terminal), reports.get(terminal))

        senders = {t: sync_header for t, sync_header in sync_headers.items() if sync_header.has_payload}
        in_limits = all(self._status.hears[terminal].within_limits for terminal in senders)
        self._status.missed_limits += not in_limits
        senders = {
            t: o for t, o in senders.items() if t in placed or abs(reports[t].timing_symbols) <= _DECODABLE_SYMBOLS
        }
        slot, missed = self.slot, self._absences.step(sync_headers)
        # Within the limits, the loop has averaged many slots, and knows better than this slot's measurement.
        if senders and not in_limits:
            errors = [(reports[t].timing_symbols, reports[t].frequency_tones) for t in senders]
            slot = slot.shifted(*np.mean(errors, axis=0).tolist())
        for terminal, sync_header in senders.items():
            if (bits := self._queue.message(terminal, frame_name(sync_header))) is not None:
                self._payloads.remember(terminal, frame_name(sync_header), bits, slot)
        payload = receive_uplink(self.link, self._payloads, window, dict.fromkeys(TERMINALS, slot), senders, missed)
        if payload:
            self._absences.note(payload)
            self._take(payload)
        self.on_slot_report(SlotReport(slot, list(sync_headers.values()), payload))
        self._take_requests(sync_headers)
        self._adapt(sync_headers)
        self._waiting.append(self._plan(reports, senders, payload))

    def _take_requests(self, sync_headers: dict[TerminalName, SyncHeader]) -> None:
        for terminal, sync_header in sync_headers.items():
            if frame_name(sync_header).kind == Kind.RANGING:
                self._queue.forget_terminal(terminal)
                self._payloads.combiner.forget_terminal(terminal)
            elif isinstance(sync_header.header, UplinkHeader) and sync_header.header.wanted is not None:
                self._queue.want(OTHER_TERMINAL[terminal], sync_header.header.wanted)

    def _adapt(self, sync_headers: dict[TerminalName, SyncHeader]) -> None:
        if self._rate_control:
            self._rate_control.note_slot(sync_headers, self._payloads.take_qualities())
            if self._rate_control.skewed and "skew" not in self._warned_of:
                self._warned_of.add("skew")
                self._event("a terminal's latency is over half a slot, so each change of rate costs a slot")
            if (mode := self._rate_control.status) is not self._status.mode:
                self._status.mode = mode
                self._event(f"the code is now {mode.code}: {mode.reason}")

    def _plan(
        self,
        reports: dict[TerminalName, AlignmentReport],
        senders: dict[TerminalName, SyncHeader],
        payload: Payload | None,
    ) -> _Broadcast:
        frames = {terminal: frame_name(sync_header) for terminal, sync_header in senders.items()}
        if payload and not all(self.link.repeats(frame.kind) for frame in payload.frames.values()):
            # One that failed its CRC goes out too: its air time is reserved, and terminals count its errors.
            return _Broadcast(reports, payload)
        if payload and payload.intact:
            self._queue.add(payload)
        return _Broadcast(reports, None, {t: frame for t, frame in frames.items() if self.link.repeats(frame.kind)})

    def _with_strays(self, placed: dict[TerminalName, SyncHeader]) -> dict[TerminalName, SyncHeader]:
        """Adds any terminal that is out of its place. Its latency may be anything, so the whole slot is searched."""
        layout = self.link.layout
        missing: list[Sender] = [terminal for terminal in TERMINALS if terminal not in placed]
        if not (missing and self.deadline.in_time()):
            return placed
        whole = self._window(
            self.slot.position(-layout.sync_header_symbols("relay") - 1), self.slot.position(layout.slot_symbols)
        )
        found = self._sync_headers.search(whole, [*missing, "relay"], 0.0, _SEARCH_SPAN_TONES)
        if "relay" in found:
            self._follow_own_beacon(found["relay"])
        return {t: o for t in TERMINALS if (o := placed.get(t) or found.get(t))}

    def _follow_own_beacon(self, echo: SyncHeader) -> None:
        """Keeps the uplink clear of the broadcast. A relay that cannot hear itself is not jammed by itself."""
        late_symbols = self._lateness_symbols(echo)
        if abs(late_symbols) > self.link.layout.turnaround_symbols / 2:
            self._slot_count += round(late_symbols * self.link.samples_per_symbol)
            self._event(f"heard its own beacon {late_symbols:+.0f} symbols from its place, and moved the uplink")

    def _report(self, sync_header: SyncHeader) -> AlignmentReport:
        frequency_tones = sync_header.measurement.grid.carrier_tones - CARRIER_SPLIT_TONES[sync_header.sender]
        return AlignmentReport(frame_name(sync_header).number, self._lateness_symbols(sync_header), frequency_tones)

    def _show(self, terminal: TerminalName, sync_header: SyncHeader | None, report: AlignmentReport | None) -> None:
        before = self._status.hears[terminal]
        if sync_header is None or report is None:
            self._unheard_slots[terminal] += 1
            now = Hearing() if self._unheard_slots[terminal] >= _ABSENT_AFTER_SLOTS else before
        else:
            self._unheard_slots[terminal] = 0
            now = Hearing(
                state="ranging" if frame_name(sync_header).kind == Kind.RANGING else "aligned",
                esn0_db=esn0_db(sync_header.measurement),
                timing_symbols=report.timing_symbols,
                frequency_tones=report.frequency_tones,
                within_limits=within_limits(report.timing_symbols, report.frequency_tones),
            )
        if now.state != before.state:
            self._event(f"terminal {terminal} is {now.state}")
        self._status.hears[terminal] = now
