"""Everything that follows from the link settings: code, tones, slot and their sizes."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import ldpc
from dsp.detection import CodedModulation
from dsp.frontend.channel_filter import Band
from dsp.waveform.hopping import TonePlan
from dsp.waveform.sequences import balanced_tones, random_bytes
from dsp.waveform.slot import CompactLayout, Sender, SlotLayout
from dsp.waveform.snr import esn0_db
from ldpc.catalogue import FAMILY_RATES
from nodes.plugins.checked import load_code
from nodes.protocol.compact_headers import CompactHeaders, compact_header_bits
from nodes.protocol.frames import CRC_BYTES
from nodes.protocol.headers import MAX_LENGTH_BYTES, FullHeaders, HeaderFormat, Kind
from nodes.settings import NODE_NAMES, AirSettings, Settings

BLOCKS_PER_SLOT = 16  # so a node answers within 6% of a slot, and the least lead is four blocks
_MIN_CAPACITY_BYTES = 8
_COMMAND_MARGIN_SLOTS = 0.22  # the beacon's header and a block, and the part of the latency that the broadcast leaves
_MOST_SHARE_OFFSET_TONES = 0.2  # only the relay's reports correct it, since a node's receiver does not have it
_FAMILIES = ("dvbs2-short", "dvbs2-normal", "qc1920", "qc16200")


class LinkError(ValueError):
    """The settings cannot make a link. The message names the cause and the mend."""


class Waveform(NamedTuple):
    """All that differs between the versions of the waveform."""

    version: int  # of the transport too
    preamble_label: str
    compact: bool  # its slot, and its headers: they acknowledge frames, give no length, and fold in the fingerprint


_WAVEFORMS = {1: Waveform(1, "preamble", False), 2: Waveform(2, "compact-preamble", True)}


@dataclass(frozen=True)
class Link:
    """What all three nodes agree on.

    Attributes:
        modulation: That of `link.code`.
        modes: Those that frames may use, by rising rate. Without `link.adapt` there is only `modulation`.
    """

    settings: Settings
    modulation: CodedModulation
    layout: SlotLayout
    modes: tuple[CodedModulation, ...]
    waveform: Waveform

    @classmethod
    def from_settings(cls, settings: Settings) -> "Link":
        """Raises LinkError if the settings make no link."""
        chosen = settings.link
        try:
            modulation = _modulation(load_code(chosen.code), chosen.order)
        except ldpc.CodeError as error:
            raise LinkError(str(error)) from error
        codes = _family(chosen.code) if chosen.adapt else [modulation.code]
        shape = modulation.n_symbols, codes[0].k, chosen.scheme == "dnc", 2 if chosen.scheme == "routing" else 1
        waveform = _WAVEFORMS[chosen.waveform_version]
        layout = CompactLayout(*shape, compact_header_bits(chosen.adapt)) if waveform.compact else SlotLayout(*shape)
        link = cls(settings, modulation, layout, tuple(_modulation(code, chosen.order) for code in codes), waveform)
        link._check_band()
        link._check_capacity()
        link._check_relay_latency()
        link._check_shares()
        return link

    def without_air(self) -> "Link":
        """The link as a node may know it: with none of the simulated air's true settings."""
        return replace(self, settings=self.settings.model_copy(update={"air": AirSettings()}))

    @property
    def adapts(self) -> bool:
        """Whether the relay picks among the modes."""
        return len(self.modes) > 1

    @cached_property
    def plan(self) -> TonePlan:
        """The tones, and how the link hops among them."""
        return TonePlan(self.modulation.order, self.settings.link.hop)

    @property
    def cycles(self) -> NDArray[np.int64]:
        """(K·M,): each tone's frequency, in cycles a symbol."""
        return self.plan.cycles

    @cached_property
    def band(self) -> Band:
        """Where another node's tones may lie in the samples."""
        return Band(self.samples_per_symbol, self.plan.n_tones, self.max_offset_tones, hopping=self.plan.hop > 1)

    @property
    def most_hop(self) -> int:
        """The most channels that fit. The outer tone's main lobe must, wherever the oscillators put it."""
        return math.floor((self.samples_per_symbol - 2 * (1 + self.max_offset_tones)) / self.modulation.order + 1e-9)

    @cached_property
    def preambles(self) -> dict[Sender, NDArray[np.uint8]]:
        """Each sender's known tones, (preamble_symbols,) uint8."""
        length, order = self.layout.preamble_symbols, self.modulation.order
        return {
            sender: balanced_tones(f"{self.waveform.preamble_label}/{sender}", length, order) for sender in NODE_NAMES
        }

    def hopped_preamble(self, sender: Sender) -> NDArray[np.uint8]:
        """The same, as it is sent."""
        return self.plan.hopped(self.preambles[sender], sender)

    @cached_property
    def fingerprint(self) -> int:
        """Sixteen bits that headers carry, so that a node can tell when another uses a different code or scheme."""
        code = self.modes[0].code
        word = code.encode(np.unpackbits(random_bytes("fingerprint", -(-code.k // 8)))[: code.k])
        pattern = code.punctured.astype("<u4").tobytes()
        return zlib.crc32(np.packbits(word).tobytes() + pattern + self.settings.link.scheme.encode()) & 0xFFFF

    @cached_property
    def headers(self) -> HeaderFormat:
        """How this link's waveform writes its headers."""
        if not self.waveform.compact:
            return FullHeaders(self.capacity_bytes)
        return CompactHeaders(self.capacities_bytes, self.layout.slot_symbols)

    @cached_property
    def command_slots(self) -> int:
        """From a beacon to the first uplink that both terminals can still change, with latencies of half a slot."""
        return math.ceil(self.settings.link.lead_slots + _COMMAND_MARGIN_SLOTS)

    def repeats(self, kind: Kind) -> bool:
        """Whether a failed frame of that kind is sent again. Test frames at a fixed rate never are, so FER is FER."""
        return self.settings.link.combine and (kind == Kind.DATA or (kind == Kind.TEST and self.adapts))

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
        """A node looks at its samples each time that this many more have come."""
        return self.slot_samples // BLOCKS_PER_SLOT

    @cached_property
    def lead_samples(self) -> int:
        """How far ahead of what it has received a node queues what it sends."""
        return round(self.settings.link.lead_slots * self.slot_samples)

    @property
    def capacity_bytes(self) -> int:
        """Of a frame of `link.code`."""
        return self.modulation.code.k // 8 - CRC_BYTES

    @cached_property
    def capacities_bytes(self) -> tuple[int, ...]:
        """Of a frame in each mode."""
        return tuple(mode.code.k // 8 - CRC_BYTES for mode in self.modes)

    @property
    def overhead(self) -> float:
        """The share of the slot that preambles, headers and guards take."""
        return self.layout.overhead

    @property
    def esn0_db(self) -> float:
        """What the air's Eb/N0 comes to. Only the air may use it."""
        code, link = self.modulation.code, self.settings.link
        return float(esn0_db(self.settings.air.ebn0_db, code.rate, link.order, link.scheme))

    def _check_band(self) -> None:
        link = self.settings.link
        if link.hop <= self.most_hop:
            return
        edge_tones = self.plan.n_tones / 2 + 1 + self.max_offset_tones
        spare = 0.5 - self.max_offset_tones / link.samples_per_symbol
        if link.hop > 1:
            needed, mends = 1 << math.ceil(math.log2(2 * edge_tones)), [f"--hop {self.most_hop}"] * (self.most_hop > 0)
            mends += [f"--sample-rate {needed * self.symbol_rate_hz:.10g} --samples-per-symbol {needed}"] * (
                needed <= 256
            )
            mend = "use " + ", or ".join(mends or ["--hop 1"])
        elif spare > 0.1:
            needed = 1 << int(np.ceil(np.log2((link.order / 2 + 1) / spare)))
            mend = f"use --samples-per-symbol {needed}"
        elif link.sample_rate_hz < 1e4:
            mend = "--sample-rate is in samples a second, as in 2e6 or '2 MHz'"
        else:
            mend = "raise --sample-rate, or lower link.tolerance_ppm"
        channels = f"{link.hop} channels of " * (link.hop > 1)
        raise LinkError(
            f"{channels}{link.order} tones, with ±{link.tolerance_ppm:g} ppm oscillators, reach "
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

    def _check_shares(self) -> None:
        most_hz, most_samples = _MOST_SHARE_OFFSET_TONES * self.symbol_rate_hz, self.slot_samples // 4
        for name in self.settings.sharers:
            if abs((node := self.settings.node(name)).share_offset_hz) > most_hz:
                raise LinkError(f"{name}.share_offset_hz must be within ±{most_hz:g}, or the relay cannot align it")
            if node.share_delay_samples > most_samples:
                raise LinkError(f"{name}.share_delay_samples must be at most {most_samples}, a quarter of a slot")

    def _check_relay_latency(self) -> None:
        relay, guard_samples = self.settings.air.relay, self.layout.turnaround_symbols * self.samples_per_symbol
        if self.settings.has_air and relay.leakage_db is None and relay.latency_samples > guard_samples:
            raise LinkError(
                f"air.relay.latency_samples is past the guard of {guard_samples}, so the broadcast would cover the "
                "uplink: lower it, or set air.relay.leakage_db so that the relay hears itself and learns it"
            )


@lru_cache(maxsize=32)
def _modulation(code: ldpc.Code, order: int) -> CodedModulation:
    return CodedModulation(code, order)


def _family(name: str) -> list[ldpc.Code]:
    """The codes of one length among which an adaptive link picks."""
    family = name.rpartition("-")[0]
    if family not in _FAMILIES or name not in ldpc.names():
        choices = ", ".join(f"{family}-3/5" for family in _FAMILIES)
        raise LinkError(f"--adapt needs codes of one length at many rates, and {name} has none; use one of {choices}")
    return [ldpc.load(f"{family}-{rate}") for rate in FAMILY_RATES]
