"""The opening of a burst, which is its preamble and header: making one, finding one and reading one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.fsk import Grid, modulate
from dsp.header_code import decode_header, encode_header
from dsp.slot import Sender
from dsp.sync.measure import Measurement, measure
from dsp.sync.search import Spectrogram, preamble_score
from nodes.buffer import Window
from nodes.headers import DownlinkHeader, UplinkHeader
from nodes.link import Link
from nodes.radios.base import Burst, SymbolGrid

Header = DownlinkHeader | UplinkHeader
_EXPECTED_SCORE = 4.0  # lower than a search needs, since only one place is tried


@dataclass(frozen=True)
class Opening:
    sender: Sender
    header: Header
    measurement: Measurement  # its grid starts at the preamble, in the stream's count

    @property
    def has_payload(self) -> bool:
        return (
            bool(self.header.frames) if isinstance(self.header, DownlinkHeader) else self.header.frame.kind.has_payload
        )


def opening_tones(link: Link, sender: Sender, header: Header) -> NDArray[np.uint8]:
    coded = encode_header(header.to_bits(), link.modulation.order, link.layout.spread)
    return np.concatenate([link.preambles[sender], coded])


def burst(link: Link, tones: NDArray[np.uint8], slot: Grid, start_symbols: int) -> Burst:
    """`tones` from that symbol of a slot on. The carrier's phase runs from the slot's start."""
    count, samples = modulate(tones, link.cycles, slot.shifted(start_symbols))
    samples *= np.complex64(np.exp(2j * np.pi * slot.carrier_tones * start_symbols))
    return Burst(count, samples, SymbolGrid(slot.start_samples - 0.5, slot.step_samples))


class OpeningReader:
    """`step_at` gives a sender's symbol length from its carrier offset. By default one oscillator sets both."""

    def __init__(self, link: Link, step_at: Callable[[float], float] | None = None, time_steps: int = 4) -> None:
        self._link, self._step_at, self._time_steps = link, step_at or link.step_samples, time_steps
        self.foreign: set[Sender] = set()  # heard with another link's fingerprint

    def read(self, window: Window, sender: Sender, grid: Grid) -> Opening | None:
        """The opening at about that place, if its header checks."""
        link, preamble = self._link, self._link.preambles[sender]
        outputs = window.correlate(link.cycles, grid, link.layout.opening_symbols(sender))
        if preamble_score(outputs[: len(preamble)], preamble) < _EXPECTED_SCORE:
            return None
        bits = decode_header(outputs[len(preamble) :], link.layout.spread)
        header = DownlinkHeader.from_bits(bits) if sender == "relay" else UplinkHeader.from_bits(bits)
        if header is None:
            return None
        if header.fingerprint != link.fingerprint:
            self.foreign.add(sender)
            return None
        tones = opening_tones(link, sender, header)
        found = measure(window.samples, link.cycles, grid.counted_from(window.count), tones)
        return Opening(sender, header, replace(found, grid=found.grid.counted_from(-window.count)))

    def search(
        self, window: Window, senders: Iterable[Sender], centre_tones: float, span_tones: float
    ) -> dict[Sender, Opening]:
        """Each sender's clearest opening that lies wholly in the window, on a carrier within the span."""
        link = self._link
        spectrogram = Spectrogram(
            window.samples, link.cycles, link.samples_per_symbol, centre_tones, span_tones, self._time_steps
        )
        found = {}
        for sender in senders:
            for grid in spectrogram.find(link.preambles[sender]):
                if grid.position(link.layout.opening_symbols(sender)) > len(window.samples):
                    continue
                if opening := self._read_coarse(window, sender, grid):
                    found[sender] = opening
                    break
        return found

    def _read_coarse(self, window: Window, sender: Sender, grid: Grid) -> Opening | None:
        link = self._link
        grid = measure(window.samples, link.cycles, grid, link.preambles[sender]).grid
        grid = replace(grid, step_samples=self._step_at(grid.carrier_tones))
        return self.read(window, sender, grid.counted_from(-window.count))
