"""Reads preambles and headers where the carrier, and which way up the spectrum is, are still in doubt."""

import numpy as np

from dsp.sync.tone_evidence import shows_most_tones
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import Sender
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.sync_headers import SyncHeader, SyncHeaderReader


class WaryReader(SyncHeaderReader):
    """Believes a header only if its preamble shows most of its tones, or it is on a carrier that already has.

    Attributes:
        step_samples: The length of a symbol.
        trusted_tones: That carrier, in tone spacings.
        heard: The carrier and the preamble's power of the strongest header that was believed, even of another code.
    """

    def __init__(self, link: Link, step_samples: float, trusted_tones: float | None = None) -> None:
        super().__init__(link, lambda _carrier: self.step_samples, time_steps=2)
        self.step_samples, self.trusted_tones = step_samples, trusted_tones
        self.heard: tuple[float, float] | None = None

    def read(self, window: Window, sender: Sender, grid: Grid) -> SyncHeader | None:
        """The sync header at about that place, if it is believed."""
        preamble = self._link.preambles[sender]
        outputs = window.correlate(self._link.plan, sender, grid, len(preamble))
        trusted = self.trusted_tones is not None and abs(grid.carrier_tones - self.trusted_tones) < 0.5
        if not (trusted or shows_most_tones(outputs, preamble)):
            return None
        known, self.foreign = self.foreign, set[Sender]()
        sync_header = super().read(window, sender, grid)
        if sync_header or self.foreign:
            power = float(np.mean(np.abs(outputs[np.arange(len(preamble)), preamble]) ** 2))
            if self.heard is None or power > self.heard[1]:
                self.heard = grid.carrier_tones, power
        self.foreign |= known
        return sync_header
