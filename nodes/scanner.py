"""Finds and decodes frames anywhere in a stream, with no slot clock and no loop to lean on."""

from dataclasses import replace

import numpy as np

from dsp.frontend.interference import SETTLING_SYMBOLS
from dsp.sync.blind_timing import fit_clock
from dsp.sync.limits import within_limits
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, Sender
from nodes.node import Node, esn0_db
from nodes.protocol.headers import DownlinkHeader
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.reception.buffer import SampleBuffer, Window
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.results import Payload
from nodes.reception.scoring import check
from nodes.reception.slot_report import SlotReport
from nodes.reception.sync_headers import SyncHeader
from nodes.reception.uplink import Absences, combine, receive_uplink
from nodes.reception.wary_reader import WaryReader
from nodes.settings import TERMINALS, NodeName
from nodes.telemetry.status import Hearing

LOOKAHEAD_SLOTS = 2
_MOST_CUT_OFF = 0.05  # of a payload, by the end of the stream


class Scanner(Node):
    """As the relay it decodes uplinks, and as a terminal broadcasts. `clock_ratio` is a first guess."""

    def __init__(self, name: NodeName, link: Link, span_tones: float, clock_ratio: float = 1.0) -> None:
        super().__init__(name, link)
        self.mirrored: bool | None = None  # I and Q are swapped; None until that is known
        self.heard_other_way = False  # bursts with payloads in the direction that this one does not decode
        self._payloads = PayloadReceiver(link)
        self._buffer = SampleBuffer((LOOKAHEAD_SLOTS + 1) * link.slot_samples)
        self._sync_headers: WaryReader = WaryReader(link, link.samples_per_symbol * clock_ratio)
        self._span_tones = span_tones
        self._senders: list[Sender] = list(TERMINALS) if name == "relay" else ["relay"]
        self._others: list[Sender] = ["relay"] if name == "relay" else list(TERMINALS)
        self._cursor = 0.0
        self._absences = Absences(link)
        self._scales: set[float] = set()  # of the windows in this scan

    @property
    def foreign(self) -> bool:
        """Whether any header named another code or scheme."""
        return bool(self._sync_headers.foreign)

    @property
    def heard(self) -> bool:
        """Whether any header was believed."""
        return self._sync_headers.heard is not None

    @property
    def _step_samples(self) -> float:
        return self._sync_headers.step_samples

    def expect(self, carrier_tones: float, mirrored: bool) -> None:
        """Says where a survey found the link. The carrier is as it is once the spectrum has been turned back."""
        self._sync_headers.trusted_tones, self.mirrored = carrier_tones, mirrored

    def finish(self) -> None:
        while self._cursor < self._buffer.end:
            self._scan()

    def _restart(self, count: int) -> None:
        self._cursor = count

    def _transmit(self, earliest: int, latest: int) -> list[Burst]:
        return []

    def _receive(self) -> None:
        while self._buffer.end >= self._cursor + LOOKAHEAD_SLOTS * self.link.slot_samples:
            self._scan()

    def _stretch(self, start: float, symbols: float, mirrored: bool | None = None) -> Window:
        window = self._buffer.window(start, start + symbols * self._step_samples)
        parts = window.samples.view(np.float32)
        if peak := max(parts.max(initial=0), -parts.min(initial=0)):  # any scale must survive squaring in float32
            scale = 2.0 ** -float(np.clip(16 * np.round(np.log2(peak) / 16), -126, 126))
            self._scales.add(scale)
            if scale != 1:
                parts *= np.float32(scale)
        samples = window.samples.conj() if (self.mirrored or mirrored) else window.samples
        carrier_tones = self._sync_headers.trusted_tones
        span_tones = self._span_tones if carrier_tones is None else 0.0
        band = replace(self.link.band, span_tones=span_tones, centre_tones=round(carrier_tones or 0.0, 2))
        return Window(window.count, samples).cleaned(band)

    def _scan(self) -> None:
        layout = self.link.layout
        self._scales.clear()
        stride_symbols = 0.6 * layout.slot_symbols
        found = self._search(self._cursor, stride_symbols + layout.sync_header_symbols("relay") + 2)
        first = min(
            (sync_header for sync_header in found if sync_header.has_payload), key=self._slot_start, default=None
        )
        if first is None:
            self._cursor += stride_symbols * self._step_samples
            return
        partners = [sync_header for sync_header in found if self._overlap(first, sync_header)]
        if others := [sender for sender in self._senders if sender != first.sender and not partners]:
            start = max(self._cursor, first.measurement.grid.position(-layout.payload_symbols))
            reach = layout.payload_symbols + (first.measurement.grid.start_samples - start) / self._step_samples
            nearby = self._sync_headers.search(self._stretch(start, reach), others, 0.0, self._span_tones)
            partners = [sync_header for sync_header in nearby.values() if self._overlap(first, sync_header)]
        group = sorted(
            [first, *(sync_header for sync_header in partners if sync_header.has_payload)], key=lambda o: o.sender
        )
        ends = [self._slot_start(o) + layout.payload_end(o.sender) * self._step_samples for o in group]
        if max(ends) <= self._buffer.end + _MOST_CUT_OFF * layout.payload_symbols * self._step_samples:
            self._decode(group, max(ends))
        self._cursor = max(ends)

    def _search(self, start: float, symbols: float) -> list[SyncHeader]:
        """Until something is heard, the spectrum may be either way up, and the bursts may go either way."""
        unsure = self.mirrored is None
        senders = self._senders + self._others * (not self._status.received.frames)
        for mirrored in (False, True) if unsure else (None,):
            found = self._sync_headers.search(self._stretch(start, symbols, mirrored), senders, 0.0, self._span_tones)
            if found and unsure:
                self.mirrored = mirrored
                break
        self.heard_other_way |= any(found[sender].has_payload for sender in self._others if sender in found)
        return [found[sender] for sender in self._senders if sender in found]

    def _slot_start(self, sync_header: SyncHeader) -> float:
        return (
            sync_header.measurement.grid.start_samples
            - self.link.layout.sync_header_start(sync_header.sender) * self._step_samples
        )

    def _overlap(self, one: SyncHeader, other: SyncHeader) -> bool:
        apart_symbols = abs(self._slot_start(one) - self._slot_start(other)) / self._step_samples
        return one.sender != other.sender and apart_symbols < self.link.layout.payload_symbols

    def _decode(self, group: list[SyncHeader], end: float) -> None:
        link, layout = self.link, self.link.layout
        start = min(sync_header.measurement.grid.position(-SETTLING_SYMBOLS) for sync_header in group)
        window = self._stretch(start, (end - start) / self._step_samples + SETTLING_SYMBOLS)
        if len(self._scales) > 1:  # the sync headers' powers must be in this window's units
            group = [self._sync_headers.read(window, o.sender, o.measurement.grid) or o for o in group]
        header = group[0].header
        delay_symbols = layout.broadcast_delay(min(header.frames)) if isinstance(header, DownlinkHeader) else 0
        slot = self._fit(window, group if layout.overlapped else group[:1], delay_symbols)
        if isinstance(header, DownlinkHeader):
            payload: Payload | None = self._receive_broadcast(window, slot, group[0], header)
        else:
            sync_headers = {t: sync_header for t in TERMINALS for sync_header in group if sync_header.sender == t}
            slots = {
                t: slot if layout.overlapped or o is group[0] else self._fit(window, [o])
                for t, o in sync_headers.items()
            }
            missed = self._absences.step(sync_headers) if layout.overlapped else {}
            payload = receive_uplink(
                link, self._payloads, window, dict.fromkeys(missed, slot) | slots, sync_headers, missed
            )
            if payload:
                self._absences.note(payload)
        if payload is None:
            return
        if payload.intact:
            self._sync_headers.step_samples, self._sync_headers.trusted_tones = slot.step_samples, slot.carrier_tones
        slot_report = SlotReport(slot, group, payload)
        self._take(payload)
        self._status.state = "beaconing" if self.name == "relay" else "aligned"
        for sync_header in group:
            offsets = slot_report.offsets(sync_header, layout)
            self._status.hears[sync_header.sender] = Hearing(
                state="locked" if sync_header.sender == "relay" else "aligned",
                esn0_db=esn0_db(sync_header.measurement),
                timing_symbols=offsets[0],
                frequency_tones=offsets[1],
                within_limits=within_limits(*offsets),
            )
        self.on_slot_report(slot_report)

    def _receive_broadcast(self, window: Window, slot: Grid, beacon: SyncHeader, header: DownlinkHeader) -> Payload:
        layout, receiver = self.link.layout, self._payloads
        parts = [header.frames] if layout.broadcasts == 1 else [{t: frame} for t, frame in header.frames.items()]
        places = [slot.shifted(layout.broadcast_delay(min(frames))) for frames in parts]
        payloads = [
            check(self.link, receiver.decode(window, place, {"relay": beacon.measurement}, frames))
            for place, frames in zip(places, parts, strict=True)
        ]
        return combine(self.link, *payloads) if len(payloads) == 2 else payloads[0]

    def _fit(self, window: Window, group: list[SyncHeader], delay_symbols: int = 0) -> Grid:
        """The slot's grid, from the payload that those senders share. The stronger one counts for more."""
        layout = self.link.layout
        offset_symbols = layout.payload_start(group[0].sender) + delay_symbols
        places = [
            (self._slot_start(o), o.measurement.grid.carrier_tones - CARRIER_SPLIT_TONES[o.sender]) for o in group
        ]
        start, carrier_tones = np.average(places, axis=0, weights=[o.measurement.signal_power for o in group])
        guess = Grid(float(start) - window.count, self._step_samples, float(carrier_tones)).shifted(offset_symbols)
        fitted = fit_clock(window.samples, self.link.plan, guess, layout.payload_symbols).shifted(-offset_symbols)
        return replace(fitted, start_samples=fitted.start_samples + window.count)
