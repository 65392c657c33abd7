"""What a node made of one slot, for recordings, logs and replay. Like status, it never feeds a node."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, SlotLayout
from nodes.protocol.headers import DownlinkHeader, UplinkHeader
from nodes.reception.results import Payload
from nodes.reception.sync_headers import SyncHeader


@dataclass(frozen=True)
class SlotReport:
    """The grid that a slot was received on, the sync headers heard in it, and its payload if it had one."""

    slot: Grid
    sync_headers: Sequence[SyncHeader]
    payload: Payload | None = None

    @property
    def data(self) -> bytes:
        """The payload's bytes, without padding where the headers give their length."""
        lengths = [
            sync_header.header.length_bytes
            for sync_header in self.sync_headers
            if isinstance(sync_header.header, UplinkHeader)
        ]
        if self.payload is None:
            return b""
        return self.payload.data[: None if self.payload.report.missed_headers else max(lengths, default=None)]

    def bursts(self, layout: SlotLayout) -> Iterator[tuple[str, str, float, float]]:
        """Each burst's sender, part, and first and last position in samples."""
        for sync_header in self.sync_headers:
            sender, grid = sync_header.sender, sync_header.measurement.grid
            yield sender, "opening", grid.start_samples, grid.position(layout.sync_header_symbols(sender))
            frames = sync_header.header.frames if isinstance(sync_header.header, DownlinkHeader) else {}
            for delay in sorted({layout.broadcast_delay(t) for t in frames} or {0}) if sync_header.has_payload else ():
                start = grid.position(layout.payload_start(sender) + delay - layout.sync_header_start(sender))
                yield sender, "payload", start, start + layout.payload_symbols * self.slot.step_samples

    def offsets(self, sync_header: SyncHeader, layout: SlotLayout) -> tuple[float, float]:
        """How late (symbols) and high (tone spacings) a sender was, against the grid that the slot was decoded on."""
        grid = sync_header.measurement.grid
        late_symbols = (
            grid.start_samples - self.slot.position(layout.sync_header_start(sync_header.sender))
        ) / grid.step_samples
        return late_symbols, grid.carrier_tones - self.slot.carrier_tones - CARRIER_SPLIT_TONES[sync_header.sender]

    def record(self, layout: SlotLayout, codes: Sequence[str] = ()) -> dict[str, Any] | None:
        """The frame as JSON, or None if the slot had none. `codes` names the link's modes."""
        if self.payload is None:
            return None
        counts = self.payload.counts
        senders = {
            sync_header.sender: {"esn0_db": 10 * math.log10(sync_header.measurement.esn0)}
            | dict(zip(("timing_symbols", "frequency_tones"), self.offsets(sync_header, layout), strict=True))
            for sync_header in self.sync_headers
        }
        return {
            "slot_start_samples": round(self.slot.start_samples),
            "numbers": {terminal: frame.number for terminal, frame in self.payload.frames.items()},
            "code": codes[self.payload.mode] if codes else None,
            "decoded": not counts.frame_errors,
            "combined": bool(counts.combined),
            "iterations": counts.iterations,
            "bit_errors": counts.bit_errors if counts.bits or not counts.frame_errors else None,
            "carrier_tones": self.slot.carrier_tones,
            "senders": senders,
            "receiver": self.payload.report.model_dump(),
        }
