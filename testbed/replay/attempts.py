"""The ways to read a recording, likeliest first. Replay goes on to the next only if one finds no frame."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.conversion import find_centre, nearest_ratio, resample, shift_down
from nodes.link import Link, LinkError
from nodes.node import Node
from nodes.process import Traffic, make_node
from nodes.radios.base import Block
from nodes.recording.metadata import HEAD_BYTES, head_digest
from nodes.recording.samples import Capture, Recording
from nodes.relay import Relay
from nodes.scanner import Scanner
from nodes.settings import NODE_NAMES, NodeName, Settings
from testbed.config import schema

SEARCH_HZ = 50e3  # or twice the link's tolerance, if that is more
_SPECTRUM_PIECES = 256


@dataclass(frozen=True)
class AsLive:
    """A node's own recording, through that very node: the same samples give the same decisions."""

    recording: Recording
    link: Link
    name: NodeName

    @classmethod
    def of(cls, recording: Recording, link: Link) -> "AsLive | None":
        name = next((name for name in NODE_NAMES if name == recording.extension.get("node")), None)
        if name is None or recording.extension.get("link") != link.settings.link.model_dump():
            return None
        with recording.opener() as file:
            untouched = head_digest(file.read(HEAD_BYTES)) == recording.extension.get("head_sha256")
        return cls(recording, link, name) if untouched else None

    def make_node(self) -> Node:
        return make_node(self.name, self.link, Traffic(test_frames=0))

    def blocks(self, node: Node) -> Iterator[Block]:
        for number, (capture, pieces) in enumerate(self.recording.stretches()):
            if capture.slot_count is not None:  # a lone slot needs its place, and a little silence to end it
                pieces = itertools.chain(pieces, [np.zeros(self.link.slot_samples // 3, np.complex64)])
                if isinstance(node, Relay):
                    node.expect_slot_at(capture.slot_count)
            yield from _numbered(pieces, capture.count, gap=number > 0)


@dataclass(frozen=True)
class Search:
    """Any other recording: brought to the link's rate and centre, and scanned from end to end."""

    recording: Recording
    link: Link
    name: NodeName
    file_rate_hz: float
    span_tones: float
    offset_hz: float | None  # of the link's carrier in the file; None goes by each capture's frequency

    @classmethod
    def of(
        cls, recording: Recording, settings: Settings, name: NodeName, file_rate_hz: float, offset_hz: float | None
    ) -> "Search | None":
        """None if the file is too narrow to hold the link's tones."""
        chosen = settings.link
        try:  # the tolerance matters here only for the width of the search
            link = Link.from_settings(
                schema.with_values(settings, {"link.tolerance_ppm": 0, "air.relay.latency_samples": 0})
            )
        except LinkError:
            return None
        if file_rate_hz < (chosen.order + 1) * link.symbol_rate_hz:
            return None
        span_tones = max(SEARCH_HZ / link.symbol_rate_hz, 2 * chosen.tolerance_ppm * link.tones_per_ppm)
        room_tones = (chosen.samples_per_symbol - chosen.order) / 2
        return cls(recording, link, name, file_rate_hz, min(span_tones, room_tones), offset_hz)

    def make_node(self) -> Scanner:
        rate_hz = self.link.settings.link.sample_rate_hz
        return Scanner(
            self.name,
            self.link,
            self.span_tones,
            self.file_rate_hz * nearest_ratio(self.file_rate_hz, rate_hz) / rate_hz,
        )

    def blocks(self, node: Node) -> Iterator[Block]:
        ratio = nearest_ratio(self.file_rate_hz, self.link.settings.link.sample_rate_hz)
        # Captures that only carry a new timestamp, say, are one stream.
        for number, ((_, offset_hz), joined) in enumerate(
            itertools.groupby(self.recording.stretches(), self._stream_of)
        ):
            capture, first = next(joined)
            pieces = itertools.chain(first, itertools.chain.from_iterable(rest for _, rest in joined))
            converted = resample(shift_down(pieces, offset_hz / self.file_rate_hz), ratio)
            yield from _numbered(converted, round(capture.start * ratio), gap=number > 0)
            node.finish()

    def _stream_of(self, stretch: tuple[Capture, object]) -> tuple[int, float]:
        capture = stretch[0]
        return capture.count - capture.start, self.offset_of(capture)

    def offset_of(self, capture: Capture) -> float:
        if self.offset_hz is not None:
            return self.offset_hz
        offset_hz = 0.0 if capture.frequency_hz is None else self.link.settings.link.carrier_hz - capture.frequency_hz
        return offset_hz if abs(offset_hz) < self.file_rate_hz / 2 else 0.0  # or the link was on another carrier

    def recentred(self) -> Iterator["Search"]:
        """At the file's own centre, and where its spectrum shows the link's tones, unless already tried."""
        stretches = self.recording.stretches()
        pieces = itertools.islice(itertools.chain.from_iterable(part for _, part in stretches), _SPECTRUM_PIECES)
        centre = find_centre(pieces, self.link.cycles * self.link.symbol_rate_hz / self.file_rate_hz)
        tried_hz = [self.offset_of(self.recording.captures[0])]
        for offset_hz in [0.0] if centre is None else [0.0, centre * self.file_rate_hz]:
            if min(abs(offset_hz - hz) for hz in tried_hz) > 0.5 * self.span_tones * self.link.symbol_rate_hz:
                tried_hz.append(offset_hz)
                yield replace(self, offset_hz=offset_hz)


def _numbered(pieces: Iterator[NDArray[np.complex64]], count: int, gap: bool) -> Iterator[Block]:
    for piece in pieces:
        yield Block(count, piece, gap)
        count, gap = count + len(piece), False
