"""The relay's receiver for the payloads of one slot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dsp.sync.measure import SyncMeasurement
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import Sender
from nodes.protocol.headers import FrameName, UplinkHeader
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.forecast import Forecast
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.receiver_report import merge_reports
from nodes.reception.results import Payload
from nodes.reception.scoring import check, known_bits
from nodes.reception.sync_headers import SyncHeader
from nodes.settings import TERMINALS, TerminalName


def frame_name(sync_header: SyncHeader) -> FrameName:
    """The kind, number and mode of a terminal's burst."""
    if not isinstance(sync_header.header, UplinkHeader):
        raise TypeError("only a terminal's header names one frame")
    return sync_header.header.frame


def receive_uplink(
    link: Link,
    receiver: PayloadReceiver,
    window: Window,
    slots: Mapping[TerminalName, Grid],
    sync_headers: Mapping[TerminalName, SyncHeader],
    missed: Mapping[TerminalName, tuple[SyncMeasurement, Forecast]] | None = None,
) -> Payload | None:
    """The XOR of the frames that terminals, one or both, sent in one slot. Overlapped ones share a grid.

    `missed` are terminals whose sync header was not heard, each with its last measurement. The result includes
    one's frame only if the CRC proves it, and is None if there is then no frame at all.
    """
    missed = missed or {}
    if len({frame_name(sync_header).mode for sync_header in sync_headers.values()}) > 1:
        return None  # only a terminal that is a whole slot late can cause this, and the XOR is then no codeword

    def decode(terminals: Sequence[TerminalName]) -> Payload | None:
        senders: dict[Sender, SyncMeasurement] = {
            t: sync_headers[t].measurement if t in sync_headers else missed[t][0] for t in terminals
        }
        frames = {t: frame_name(sync_headers[t]) for t in terminals if t in sync_headers}
        forecasts = {t: missed[t][1] for t in terminals if t in missed}
        detection = receiver.decode(window, slots[terminals[0]], senders, frames, forecasts)
        return check(link, detection) if detection.frames else None

    present = [terminal for terminal in TERMINALS if terminal in sync_headers or terminal in missed]
    if link.layout.overlapped:
        return (decode(present) if present else None) or (decode(list(sync_headers)) if sync_headers else None)
    payloads: list[Payload] = []
    for waiting, terminal in zip(range(len(present), 0, -1), present, strict=True):
        with receiver.deadline.shared(waiting):
            payloads += filter(None, [decode([terminal])])
    if len(payloads) == 2 and payloads[0].mode == payloads[1].mode:
        return combine(link, *payloads)
    return next(iter(payloads), None)


def combine(link: Link, a: Payload, b: Payload) -> Payload:
    """Two payloads that were sent one after the other, as one. A slot counts as one frame in every scheme."""
    frames, report = a.frames | b.frames, merge_reports(a.report, b.report)
    counts = a.counts + b.counts
    counts.frames, counts.frame_errors = 1, int(not (a.intact and b.intact))
    sent = known_bits(link, frames)
    counts.bits = 0 if sent is None else len(a.bits)
    counts.bit_errors = 0 if sent is None else int(np.count_nonzero(sent != a.bits ^ b.bits))
    counts.late_frames = int(counts.late_frames > 0)
    counts.combined = int(counts.combined > 0 and not counts.frame_errors)
    repeats = all(link.repeats(frame.kind) for frame in frames.values())
    if a.intact != b.intact and (repeats or link.layout.broadcasts == 1):
        # XORing in the bad frame would spoil the good one too.
        good = a if a.intact else b
        return Payload.checked(good.frames, good.bits, counts, report)
    return replace(Payload.checked(frames, a.bits ^ b.bits, counts, report), parts=(a.bits, b.bits))


class Absences:
    """What is remembered of each terminal, so that its payload can be decoded when its sync header is lost."""

    def __init__(self, link: Link) -> None:
        self._forecasts = {terminal: Forecast(link.repeats) for terminal in TERMINALS}
        self._measurements: dict[TerminalName, SyncMeasurement] = {}

    def step(
        self, sync_headers: Mapping[TerminalName, SyncHeader]
    ) -> dict[TerminalName, tuple[SyncMeasurement, Forecast]]:
        """Takes the next slot's sync headers, and returns the terminals that may have sent a payload unannounced."""
        for forecast in self._forecasts.values():
            forecast.step()
        for terminal, sync_header in sync_headers.items():
            self._forecasts[terminal].note(frame_name(sync_header))
            self._measurements[terminal] = sync_header.measurement
        return {
            t: (self._measurements[t], f) for t, f in self._forecasts.items() if t not in sync_headers and f.numbers
        }

    def note(self, payload: Payload) -> None:
        """Takes a decoded payload, whose CRC may have named a frame that no header did."""
        for terminal, frame in payload.frames.items():
            self._forecasts[terminal].note(frame)
