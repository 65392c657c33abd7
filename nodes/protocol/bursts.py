"""From headers and messages to the samples that a node sends."""

import numpy as np
from numpy.typing import NDArray

from dsp.waveform.fsk import Grid, modulate_ramped
from dsp.waveform.header_code import encode_header
from dsp.waveform.slot import RAMP_SYMBOLS, Sender
from nodes.protocol.headers import Header, UplinkHeader
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst, SymbolGrid
from nodes.settings import TerminalName


def sync_header_tones(link: Link, sender: Sender, header: Header) -> NDArray[np.uint8]:
    """The tones of a sender's preamble and coded header, (n_symbols,) uint8, as they are sent."""
    coded = encode_header(link.headers.to_bits(header), link.modulation.order, link.layout.spread)
    return link.plan.hopped(np.concatenate([link.preambles[sender], coded]), sender)


def payload_tones(link: Link, mode: int, messages: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The tones of a message, (k,), or of several in a row, (..., k), as they are sent."""
    return link.plan.hopped(link.modes[mode].encode(messages), "payload").ravel()


def burst(link: Link, tones: NDArray[np.uint8], slot: Grid, start_symbols: int) -> Burst:
    """`tones` from that symbol of a slot on, between ramps. The carrier's phase runs from the slot's start."""
    phase_cycles = slot.carrier_tones * start_symbols
    count, samples = modulate_ramped(tones, link.cycles, slot.shifted(start_symbols), RAMP_SYMBOLS, phase_cycles)
    return Burst(count, samples, SymbolGrid(slot.start_samples - 0.5, slot.step_samples))


def uplink_bursts(
    link: Link, terminal: TerminalName, header: UplinkHeader, message: NDArray[np.uint8] | None, slot: Grid
) -> list[Burst]:
    """All that a terminal sends in one slot."""
    layout = link.layout
    bursts = [burst(link, sync_header_tones(link, terminal, header), slot, layout.sync_header_start(terminal))]
    if message is not None:
        bursts.append(
            burst(link, payload_tones(link, header.frame.mode, message), slot, layout.payload_start(terminal))
        )
    return bursts
