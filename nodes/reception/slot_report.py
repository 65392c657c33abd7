"""What a node made of one slot, for recordings, logs and replay. Like status, it never feeds a node."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, SlotLayout
from nodes.protocol.headers import DownlinkHeader, UplinkHeader
from nodes.reception.payloads import Payload
from nodes.reception.sync_headers import Opening


@dataclass(frozen=True)
class Sighting:
    slot: Grid
    openings: Sequence[Opening]
    payload: Payload | None = None

    @property
    def data(self) -> bytes:
        """The payload's bytes, without padding where the headers give their length."""
        lengths = [opening.header.length_bytes for opening in self.openings if isinstance(opening.header, UplinkHeader)]
        if self.payload is None:
            return b""
        return self.payload.data[: None if self.payload.report.missed_headers else max(lengths, default=None)]

    def bursts(self, layout: SlotLayout) -> Iterator[tuple[str, str, float, float]]:
        """Each burst's sender, part, and first and last position in samples."""
        for opening in self.openings:
            sender, grid = opening.sender, opening.measurement.grid
            yield sender, "opening", grid.start_samples, grid.position(layout.opening_symbols(sender))
            frames = opening.header.frames if isinstance(opening.header, DownlinkHeader) else {}
            for delay in sorted({layout.broadcast_delay(t) for t in frames} or {0}) if opening.has_payload else ():
                start = grid.position(layout.payload_start(sender) + delay - layout.opening_start(sender))
                yield sender, "payload", start, start + layout.payload_symbols * self.slot.step_samples

    def offsets(self, opening: Opening, layout: SlotLayout) -> tuple[float, float]:
        """How late (symbols) and high (tone spacings) a sender was, against the grid that the slot was decoded on."""
        grid = opening.measurement.grid
        late_symbols = (
            grid.start_samples - self.slot.position(layout.opening_start(opening.sender))
        ) / grid.step_samples
        return late_symbols, grid.carrier_tones - self.slot.carrier_tones - CARRIER_SPLIT_TONES[opening.sender]

    def record(self, layout: SlotLayout, codes: Sequence[str] = ()) -> dict[str, Any] | None:
        """The frame as JSON, or None if the slot had none. `codes` names the link's modes."""
        if self.payload is None:
            return None
        tally = self.payload.tally
        senders = {
            opening.sender: {"esn0_db": 10 * math.log10(opening.measurement.esn0)}
            | dict(zip(("timing_symbols", "frequency_tones"), self.offsets(opening, layout), strict=True))
            for opening in self.openings
        }
        return {
            "slot_start_samples": round(self.slot.start_samples),
            "numbers": {terminal: frame.number for terminal, frame in self.payload.frames.items()},
            "code": codes[self.payload.mode] if codes else None,
            "decoded": not tally.frame_errors,
            "combined": bool(tally.combined),
            "iterations": tally.iterations,
            "bit_errors": tally.bit_errors if tally.bits or not tally.frame_errors else None,
            "carrier_tones": self.slot.carrier_tones,
            "senders": senders,
            "receiver": self.payload.report.model_dump(),
        }
