"""Finds the link in a recording: at what offset, and which way up.

The band is cut into overlapping channels, each filtered on its own so that a stronger neighbour stays out, and each is
searched for a preamble and header, as it is and mirrored. The spectrum alone could not say whose tones it shows.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.frontend.channel_filter import channel_gains
from dsp.frontend.conversion import overlapping_windows
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.wary_reader import WaryReader
from nodes.settings import NODE_NAMES

MAX_SAMPLES_PER_SYMBOL = 2048  # in the file; a window of the default link then takes 64 MB
_SPAN_TONES = 0.75  # to each side of a channel's centre, which three of the search's carriers cover
_WINDOW_SYMBOLS = 4000  # or a multiple; recorders' usual rates then give lengths that transform quickly


@dataclass(frozen=True)
class Find:
    """A preamble and header, `offset_hz` above the file's centre as the file has it. Powers compare within a window."""

    offset_hz: float
    mirrored: bool
    power: float


def channel_centres(link: Link, around_hz: float, span_hz: float) -> list[float]:
    """The channels, in hertz, that cover carriers within the span."""
    width_hz = 2 * _SPAN_TONES * link.symbol_rate_hz
    reach = math.ceil(span_hz / width_hz - 0.5)
    return [around_hz + step * width_hz for step in range(-reach, reach + 1)]


def survey(
    pieces: Iterable[NDArray[np.complex64]], rate_hz: float, link: Link, centres_hz: list[float]
) -> Iterator[list[Find]]:
    """For each window of an unbroken stream at that rate, what those channels hold, strongest first.

    A recorder with unequal I and Q adds a weak mirrored image of a signal. It passes every test but that of strength.
    """
    per_symbol, sync_header_symbols = rate_hz / link.symbol_rate_hz, link.layout.sync_header_symbols("relay") + 8
    if per_symbol > MAX_SAMPLES_PER_SYMBOL:
        return
    symbols = _WINDOW_SYMBOLS * math.ceil(3 * sync_header_symbols / _WINDOW_SYMBOLS)
    size, link_size = round(symbols * per_symbol), symbols * link.samples_per_symbol
    bins = np.arange(-(min(size, link_size) // 2), min(size, link_size) // 2)
    gains = channel_gains(bins / symbols, link.plan.n_tones, _SPAN_TONES)
    bins, gains = bins[gains > 0], gains[gains > 0]
    for samples in overlapping_windows(pieces, size, math.ceil(sync_header_symbols * per_symbol)):
        parts, finds = samples.view(np.float32), list[Find]()
        if peak := float(np.abs(parts).max()):  # any scale must survive squaring in float32
            spectrum = fft.fft(np.ldexp(parts, -math.frexp(peak)[1]).view(np.complex64), size, norm="forward")
            spectrum[0] = 0  # the recorder's DC
            for centre in (round(centre_hz / rate_hz * size) for centre_hz in centres_hz):
                channel = np.zeros(link_size, np.complex64)
                channel[bins] = spectrum[(centre + bins) % size] * gains
                held = fft.ifft(channel, norm="forward")[: math.ceil(len(samples) / size * link_size)]
                finds += _search(held, link, centre / size * rate_hz, rate_hz)
        yield sorted(finds, key=lambda find: -find.power)


def _search(samples: NDArray[np.complex64], link: Link, centre_hz: float, rate_hz: float) -> Iterator[Find]:
    samples = Window(0, samples).cleaned(link.band).samples
    for mirrored in (False, True):
        reader = WaryReader(link, link.samples_per_symbol)
        reader.search(Window(0, samples.conj() if mirrored else samples), NODE_NAMES, 0.0, _SPAN_TONES)
        if reader.heard:
            offset_hz = centre_hz + (-1 if mirrored else 1) * reader.heard[0] * link.symbol_rate_hz
            yield Find(math.remainder(offset_hz, rate_hz), mirrored, reader.heard[1])
