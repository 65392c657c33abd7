"""Everything that follows from the link settings: code, tones, slot and their sizes."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

import ldpc
from dsp.detection import CodedModulation
from dsp.fsk import tone_cycles
from dsp.sequences import balanced_tones, random_bytes
from dsp.slot import GUARD_SYMBOLS, Sender, SlotLayout
from dsp.snr import esn0_db
from nodes.frames import CRC_BYTES
from nodes.headers import MAX_LENGTH_BYTES
from nodes.settings import NODE_NAMES, Settings

_BLOCKS_PER_SLOT = 16
_MIN_CAPACITY_BYTES = 8


class LinkError(ValueError):
    """The settings cannot make a link. The message names the cause and the mend."""


@dataclass(frozen=True)
class Link:
    settings: Settings
    modulation: CodedModulation
    layout: SlotLayout

    @classmethod
    def from_settings(cls, settings: Settings) -> "Link":
        try:
            code = ldpc.load(settings.link.code)
        except ldpc.CodeError as error:
            raise LinkError(str(error)) from error
        modulation = CodedModulation(code, settings.link.order)
        scheme = settings.link.scheme
        layout = SlotLayout(modulation.n_symbols, code.k, scheme == "dnc", broadcasts=2 if scheme == "routing" else 1)
        link = cls(settings, modulation, layout)
        link._check_band()
        link._check_capacity()
        link._check_relay_latency()
        return link

    @cached_property
    def cycles(self) -> NDArray[np.int64]:
        return tone_cycles(self.modulation.order)

    @cached_property
    def preambles(self) -> dict[Sender, NDArray[np.uint8]]:
        length, order = self.layout.preamble_symbols, self.modulation.order
        return {sender: balanced_tones(f"preamble/{sender}", length, order) for sender in NODE_NAMES}

    @cached_property
    def fingerprint(self) -> int:
        """Sixteen bits that headers carry, so that a node can tell when another uses a different code or scheme."""
        code = self.modulation.code
        word = code.encode(np.unpackbits(random_bytes("fingerprint", -(-code.k // 8)))[: code.k])
        pattern = code.punctured.astype("<u4").tobytes()
        return zlib.crc32(np.packbits(word).tobytes() + pattern + self.settings.link.scheme.encode()) & 0xFFFF

    @cached_property
    def samples_per_symbol(self) -> int:
        return self.settings.link.samples_per_symbol

    @cached_property
    def symbol_rate_hz(self) -> float:
        return self.settings.link.sample_rate_hz / self.samples_per_symbol

    @cached_property
    def tones_per_ppm(self) -> float:
        """The carrier offset that an oscillator error makes."""
        return 1e-6 * self.settings.link.carrier_hz / self.symbol_rate_hz

    def step_samples(self, carrier_tones: float) -> float:
        """The length of a sender's symbol, given its carrier offset: one oscillator error makes both."""
        return self.samples_per_symbol * (1 - 1e-6 * carrier_tones / self.tones_per_ppm)

    @property
    def max_offset_tones(self) -> float:
        """Between two oscillators at opposite ends of their tolerance."""
        return 2 * self.settings.link.tolerance_ppm * self.tones_per_ppm

    @cached_property
    def slot_samples(self) -> int:
        return self.layout.slot_symbols * self.samples_per_symbol

    @property
    def slot_seconds(self) -> float:
        return self.layout.slot_symbols / self.symbol_rate_hz

    @cached_property
    def block_samples(self) -> int:
        return self.slot_samples // _BLOCKS_PER_SLOT

    @cached_property
    def lead_samples(self) -> int:
        return round(self.settings.link.lead_slots * self.slot_samples)

    @property
    def capacity_bytes(self) -> int:
        return self.modulation.code.k // 8 - CRC_BYTES

    @property
    def overhead(self) -> float:
        return self.layout.overhead

    @property
    def esn0_db(self) -> float:
        """What the air's Eb/N0 comes to. Only the air may use it."""
        code, link = self.modulation.code, self.settings.link
        return float(esn0_db(self.settings.air.ebn0_db, code.rate, link.order, link.scheme))

    def _check_band(self) -> None:
        link = self.settings.link
        # The outer tone's main lobe must fit, wherever the oscillators put it.
        edge_tones = link.order / 2 + 1 + self.max_offset_tones
        if edge_tones <= link.samples_per_symbol / 2:
            return
        spare = 0.5 - self.max_offset_tones / link.samples_per_symbol
        if spare > 0.1:
            needed = 1 << int(np.ceil(np.log2((link.order / 2 + 1) / spare)))
            mend = f"use --samples-per-symbol {needed}"
        elif link.sample_rate_hz < 1e4:
            mend = "--sample-rate is in samples a second, as in 2e6 or '2 MHz'"
        else:
            mend = "raise --sample-rate, or lower link.tolerance_ppm"
        raise LinkError(
            f"{link.order} tones, with ±{link.tolerance_ppm:g} ppm oscillators, reach "
            f"{edge_tones * self.symbol_rate_hz / 1e3:.0f} kHz, outside the band of "
            f"±{link.sample_rate_hz / 2e3:g} kHz: {mend}"
        )

    def _check_capacity(self) -> None:
        if not _MIN_CAPACITY_BYTES <= self.capacity_bytes <= MAX_LENGTH_BYTES:
            low, high = (8 * (size + CRC_BYTES) for size in (_MIN_CAPACITY_BYTES, MAX_LENGTH_BYTES))
            raise LinkError(
                f"code {self.settings.link.code} has {self.modulation.code.k} message bits; "
                f"choose one with {low} to {high} for a live link"
            )

    def _check_relay_latency(self) -> None:
        relay, guard_samples = self.settings.air.relay, GUARD_SYMBOLS * self.samples_per_symbol
        if self.settings.has_air and relay.leakage_db is None and relay.latency_samples > guard_samples:
            raise LinkError(
                f"air.relay.latency_samples is past the guard of {guard_samples}, so the broadcast would cover the "
                "uplink: lower it, or set air.relay.leakage_db so that the relay hears itself and learns it"
            )
