"""The ways to read a recording, likeliest first. Replay goes on to the next until one decodes a frame."""

import itertools
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsp.frontend.conversion import nearest_ratio, resample, shift_down
from nodes.node import Node
from nodes.protocol.link import Link, LinkError
from nodes.protocol.streams import Block
from nodes.recording.metadata import HEAD_BYTES, head_digest
from nodes.recording.samples import Capture, Recording, later
from nodes.recording.survey import MAX_SAMPLES_PER_SYMBOL, Find, channel_centres, survey
from nodes.relay import Relay
from nodes.runtime.process import Traffic, make_node
from nodes.scanner import Scanner
from nodes.settings import NODE_NAMES, LinkSettings, NodeName, Settings
from testbed.config import schema

SEARCH_HZ = 50e3  # or twice the link's tolerance, if that is more


@dataclass(frozen=True)
class AsLive:
    """A node's own recording, through that very node: the same samples give the same decisions."""

    recording: Recording
    link: Link
    name: NodeName

    @classmethod
    def of(cls, recording: Recording, link: Link) -> "AsLive | None":
        """None unless a node made the recording with this link's settings, and its start is unchanged."""
        name = next((name for name in NODE_NAMES if name == recording.extension.get("node")), None)
        recorded = recording.extension.get("link")
        if name is None or not isinstance(recorded, dict):
            return None
        now = link.settings.link.model_dump()
        # Older ones have fewer keys, and `combine` changes nothing in how samples are laid out.
        if LinkSettings().model_dump() | recorded | {"combine": now["combine"]} != now:
            return None
        with recording.opener() as file:
            untouched = head_digest(file.read(HEAD_BYTES)) == recording.extension.get("head_sha256")
        return cls(recording, link, name) if untouched else None

    def make_node(self) -> Node:
        """A new node of the kind that made the recording, with nothing to send."""
        return make_node(self.name, self.link, Traffic(test_frames=0))

    def blocks(self, node: Node) -> Iterator[Block]:
        """The samples, numbered as the node's radio had numbered them."""
        for number, (capture, pieces) in enumerate(self.recording.stretches()):
            if capture.slot_count is not None:  # a lone slot needs its place, and a little silence to end it
                pieces = itertools.chain(pieces, [np.zeros(self.link.slot_samples // 3, np.complex64)])
                if isinstance(node, Relay):
                    node.expect_slot_at(capture.slot_count)
            yield from _numbered(pieces, capture.count, gap=number > 0)

    def time_of(self, count: float, inside: float) -> datetime | None:
        """The recording's time at that count, by the clock of the capture that holds the count `inside`."""
        captures = self.recording.captures
        capture = _latest(captures, inside, lambda capture: capture.count)
        return later(capture.time, (count - capture.count) / self.link.settings.link.sample_rate_hz)


@dataclass(frozen=True)
class Scan:
    """Any other recording: brought to the link's rate and centre, and scanned from end to end."""

    recording: Recording
    link: Link
    name: NodeName
    file_rate_hz: float
    span_tones: float
    offset_hz: float | None  # of the link's carrier in the file; None goes by each capture's frequency
    found: Find | None = None  # by a survey, in a capture whose centre was `found_at_hz`
    found_at_hz: float | None = None

    @classmethod
    def of(
        cls, recording: Recording, settings: Settings, name: NodeName, file_rate_hz: float, offset_hz: float | None
    ) -> "Scan | None":
        """None if the file is too narrow to hold the link's tones."""
        chosen = settings.link
        try:  # the tolerance matters here only for the width of the search
            link = Link.from_settings(
                schema.with_values(settings, {"link.tolerance_ppm": 0, "air.relay.latency_samples": 0})
            )
        except LinkError:
            return None
        if file_rate_hz < (link.plan.n_tones + 1) * link.symbol_rate_hz:
            return None
        span_tones = max(SEARCH_HZ / link.symbol_rate_hz, 2 * chosen.tolerance_ppm * link.tones_per_ppm)
        room_tones = (chosen.samples_per_symbol - link.plan.n_tones) / 2
        return cls(recording, link, name, file_rate_hz, min(span_tones, room_tones), offset_hz)

    def make_node(self) -> Scanner:
        """A new scanner, which is told where a survey found the link."""
        rate_hz = self.link.settings.link.sample_rate_hz
        clock_ratio = self.file_rate_hz * nearest_ratio(self.file_rate_hz, rate_hz) / rate_hz
        scanner = Scanner(self.name, self.link, self.span_tones, clock_ratio)
        if self.found:
            above_hz = self.found.offset_hz - self.offset_of(Capture(frequency_hz=self.found_at_hz))
            scanner.expect(self._sign * above_hz / self.link.symbol_rate_hz, self.found.mirrored)
        return scanner

    def blocks(self, node: Node) -> Iterator[Block]:
        """The samples, shifted to the link's centre and resampled to its rate."""
        ratio = nearest_ratio(self.file_rate_hz, self.link.settings.link.sample_rate_hz)
        for number, (capture, pieces) in enumerate(self._streams()):
            converted = resample(shift_down(pieces, self.offset_of(capture) / self.file_rate_hz), ratio)
            yield from _numbered(converted, round(capture.start * ratio), gap=number > 0)
            node.finish()

    def time_of(self, count: float, inside: float) -> datetime | None:
        """The recording's time at that count, by the last clock reading in the stream before the count `inside`."""
        ratio = nearest_ratio(self.file_rate_hz, self.link.settings.link.sample_rate_hz)
        current, timed = (
            _latest(captures, inside / ratio, lambda capture: capture.start)
            for captures in (self.recording.captures, self._timed_captures)
        )
        timed = timed if timed.start <= current.start else current
        skipped = (current.count - current.start) - (timed.count - timed.start)
        return later(timed.time, (count / ratio - timed.start + skipped) / self.file_rate_hz)

    def offset_of(self, capture: Capture) -> float:
        """How far above that capture's centre this reading takes the link to be, in hertz."""
        if self.found is None:
            return self._stated_hz(capture)
        stated_hz = self._stated_hz(Capture(frequency_hz=self.found_at_hz))
        span_hz, found_hz = self.span_tones * self.link.symbol_rate_hz, self.found.offset_hz
        # Measured carriers count from the stated one, if the link is near it.
        offset_hz = next((hz for hz in (stated_hz, -stated_hz, 0.0) if abs(hz - found_hz) <= span_hz), found_hz)
        if self.offset_hz is None and self.found_at_hz is not None and capture.frequency_hz is not None:
            offset_hz += self._sign * (self.found_at_hz - capture.frequency_hz)
        return offset_hz if abs(offset_hz) <= self.file_rate_hz / 2 else 0.0

    def located(self) -> Iterator["Scan"]:
        """A reading for each place at which a survey finds the link: near the stated carrier, and then anywhere."""
        tried: list[Scan] = []
        for anywhere in (False, True) if self.offset_hz is None else (False,):
            for capture, pieces in self._streams():
                for finds in survey(pieces, self.file_rate_hz, self.link, self._channels(capture, anywhere)):
                    for find in finds:
                        if not any(reading._covers(find, capture) for reading in tried):
                            tried.append(replace(self, found=find, found_at_hz=capture.frequency_hz))
                            yield tried[-1]
                    if self.recording.stop.is_set():
                        return

    @property
    def searched_hz(self) -> float | None:
        """How far from the stated carrier the link can be found, or None if anywhere in the band."""
        too_wide = self.file_rate_hz / self.link.symbol_rate_hz > MAX_SAMPLES_PER_SYMBOL
        whole = self.recording.rereadable and self.offset_hz is None and not too_wide
        return None if whole else self.span_tones * self.link.symbol_rate_hz

    @cached_property
    def _timed_captures(self) -> list[Capture]:
        return [capture for capture in self.recording.captures if capture.time] or self.recording.captures

    @property
    def _sign(self) -> int:
        return -1 if self.found and self.found.mirrored else 1

    def _covers(self, find: Find, capture: Capture) -> bool:
        near = abs(find.offset_hz - self.offset_of(capture)) <= self.span_tones * self.link.symbol_rate_hz
        return near and self.found is not None and find.mirrored == self.found.mirrored

    def _channels(self, capture: Capture, anywhere: bool) -> list[float]:
        if anywhere:
            return channel_centres(self.link, 0.0, self.file_rate_hz / 2)
        stated_hz, span_hz = self._stated_hz(capture), self.span_tones * self.link.symbol_rate_hz
        # Swapping I and Q moves the link to the other side of the centre.
        return [hz for side in sorted({stated_hz, -stated_hz}) for hz in channel_centres(self.link, side, span_hz)]

    def _stated_hz(self, capture: Capture) -> float:
        if self.offset_hz is not None:
            return self.offset_hz
        offset_hz = 0.0 if capture.frequency_hz is None else self.link.settings.link.carrier_hz - capture.frequency_hz
        return offset_hz if abs(offset_hz) < self.file_rate_hz / 2 else 0.0  # or the link was on another carrier

    def _streams(self) -> Iterator[tuple[Capture, Iterator[NDArray[np.complex64]]]]:
        """Each unbroken stream, with its first capture. Captures that only carry a new timestamp, say, are one."""

        def stream_of(stretch: tuple[Capture, object]) -> tuple[int, float]:
            return stretch[0].count - stretch[0].start, self.offset_of(stretch[0])

        for _, joined in itertools.groupby(self.recording.stretches(), stream_of):
            stretches = iter(joined)
            capture, first = next(stretches)
            yield capture, itertools.chain(first, itertools.chain.from_iterable(rest for _, rest in stretches))


def _latest(captures: list[Capture], place: float, key: Callable[[Capture], int]) -> Capture:
    """The last one that has begun by that place, or else the first."""
    return captures[max(bisect_right(captures, place, key=key) - 1, 0)]


def _numbered(pieces: Iterator[NDArray[np.complex64]], count: int, gap: bool) -> Iterator[Block]:
    for piece in pieces:
        yield Block(count, piece, gap)
        count, gap = count + len(piece), False
