"""Decodes a payload from samples, and scores it. The relay, the terminals and replay all come through here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Decoded, PairReceiver, SingleReceiver
from dsp.fsk import Grid
from dsp.sync.gains import estimate_state
from nodes.buffer import Window
from nodes.frames import known_data, seal, unseal
from nodes.headers import FrameName, Kind
from nodes.link import Link
from nodes.openings import Opening
from nodes.settings import TerminalName
from nodes.status import Tally

_SHOWN_SYMBOLS = 200


@dataclass(frozen=True)
class Payload:
    """The XOR of the named frames, as decoded."""

    frames: dict[TerminalName, FrameName]
    bits: NDArray[np.uint8]  # still whitened
    data: bytes
    intact: bool
    tally: Tally  # of this payload alone

    @classmethod
    def checked(cls, frames: Mapping[TerminalName, FrameName], bits: NDArray[np.uint8], tally: Tally) -> "Payload":
        data, intact = unseal(bits, {terminal: frame.number for terminal, frame in frames.items()})
        return cls(dict(frames), bits, data, intact, tally)


class PayloadReceiver:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.tones: list[str] = []  # of the latest payload, as `NodeStatus` shows them
        chosen = link.settings.receiver
        self._single = SingleReceiver(link.modulation, chosen.decoder, chosen.max_iterations, chosen.feedback)
        self._pair = PairReceiver(link.modulation, chosen.kind, chosen.decoder, chosen.max_iterations, chosen.feedback)

    def decode(self, window: Window, slot: Grid, openings: Sequence[Opening]) -> Decoded:
        """The payload that those senders, one or two, sent together in the slot on that grid."""
        link, layout = self._link, self._link.layout
        start_symbols = layout.payload_start(openings[0].sender)
        grid = slot.shifted(start_symbols)
        senders = []
        for opening in openings:
            own = opening.measurement.grid
            ahead_samples = (start_symbols - layout.opening_start(opening.sender)) * slot.step_samples
            moved = Grid(own.start_samples + ahead_samples, slot.step_samples, own.carrier_tones)
            senders.append(replace(opening.measurement, grid=moved))
        outputs = window.correlate(link.cycles, grid, layout.payload_symbols)
        strongest = max(sender.signal_power + sender.noise_power for sender in senders)
        levels = np.minimum(3.4 * np.abs(outputs[:_SHOWN_SYMBOLS].T) ** 2 / strongest, 4).astype(np.uint8) + ord("0")
        self.tones = [row.tobytes().decode() for row in levels]
        state = estimate_state(outputs, link.cycles, grid, senders, link.settings.receiver.csi)
        return (self._pair if len(openings) == 2 else self._single).decode(outputs, state)

    def check(
        self, decoded: Decoded, frames: Mapping[TerminalName, FrameName], own: NDArray[np.uint8] | None = None
    ) -> Payload:
        """Removes a terminal's `own` message, checks what is left against its CRC, and counts its errors."""
        removed = np.zeros_like(decoded.bits) if own is None else own
        payload = Payload.checked(frames, decoded.bits ^ removed, Tally(frames=1, iterations=decoded.iterations))
        tally = payload.tally
        tally.frame_errors = int(not payload.intact)
        sent = self.test_bits(frames)
        if sent is None and payload.intact:
            sent = payload.bits
        if sent is not None:
            modulation = self._link.modulation
            tally.bits, tally.bit_errors = len(sent), int(np.count_nonzero(sent != payload.bits))
            tally.raw_bits = modulation.n_symbols * modulation.bits_per_symbol
            wrong = modulation.encode(sent ^ removed) ^ decoded.raw_symbols
            tally.raw_bit_errors = int(np.bitwise_count(wrong).sum())
        return payload

    def test_bits(self, frames: Mapping[TerminalName, FrameName]) -> NDArray[np.uint8] | None:
        """The XOR of those frames' messages, if all are test frames. It serves to score, never to decode."""
        if any(frame.kind != Kind.TEST for frame in frames.values()):
            return None
        link = self._link
        bits = np.zeros(link.modulation.code.k, np.uint8)
        for terminal, frame in frames.items():
            data = known_data(terminal, frame.number, link.capacity_bytes)
            bits ^= seal(data, terminal, frame.number, len(bits))
        return bits
