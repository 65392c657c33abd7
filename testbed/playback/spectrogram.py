"""A spectrogram of a whole recording, in the same memory however long it is, with its bursts marked."""

from typing import TYPE_CHECKING

import numpy as np

from dsp.waveform.slot import SlotLayout
from nodes.protocol.streams import Block
from nodes.reception.slot_report import SlotReport

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS, _COLUMNS = 256, 2048
_MOST_MARKS = 16 * _COLUMNS
_LANES = {"relay": 0, "a": 1, "b": 2}


class Overview:
    """Mean power in 256 frequency bins by up to 2048 stretches of time, which lengthen as the recording does."""

    def __init__(self) -> None:
        self._power, self._counts = np.zeros((_COLUMNS, _BINS)), np.zeros(_COLUMNS)
        self._column_samples = _BINS
        self._first: int | None = None
        self._marks: list[tuple[str, float, float, bool]] = []

    def add(self, block: Block) -> None:
        """Adds the block's spectra to the stretches of time that they fall in."""
        self._first = block.count if self._first is None else self._first
        rows = block.samples[: len(block.samples) // _BINS * _BINS].reshape(-1, _BINS).astype(np.complex128)
        places = np.maximum(block.count - self._first + _BINS * np.arange(len(rows)), 0)
        while places.max(initial=0) >= _COLUMNS * self._column_samples:  # halve the resolution to make room
            for values in (self._power, self._counts):
                values[: _COLUMNS // 2], values[_COLUMNS // 2 :] = values[::2] + values[1::2], 0
            self._column_samples *= 2
        np.add.at(self._power, places // self._column_samples, np.abs(np.fft.fft(rows * np.hanning(_BINS))) ** 2)
        np.add.at(self._counts, places // self._column_samples, 1)

    def mark(self, slot_report: SlotReport, layout: SlotLayout) -> None:
        """Notes where the slot's bursts were, and whether its payload failed."""
        failed = slot_report.payload is not None and bool(slot_report.payload.counts.frame_errors)
        self._marks += [
            (sender, first, last, failed and part == "payload")
            for sender, part, first, last in slot_report.bursts(layout)
        ]
        if len(self._marks) > _MOST_MARKS:
            self._join_marks()

    def _join_marks(self) -> None:
        """Leaves one mark of each kind in each column, which looks the same."""
        spans: dict[tuple[str, bool, float], tuple[float, float]] = {}
        for sender, first, last, failed in self._marks:
            start, end = spans.setdefault(key := (sender, failed, first // self._column_samples), (first, last))
            spans[key] = min(start, first), max(end, last)
        self._marks = [(sender, *span, failed) for (sender, failed, _), span in spans.items()]

    def draw(self, title: str, sample_rate_hz: float, axes: "Axes | None" = None) -> "Axes":
        """Draws on `axes`, or on a new figure that is only to be saved."""
        from testbed.study.plots import new_axes  # matplotlib is slow to import

        used = int(np.flatnonzero(self._counts).max(initial=0)) + 1
        power = self._power[:used] / np.maximum(self._counts[:used, None], 1)
        level_db = 10 * np.log10(np.fft.fftshift(power, axes=1).T / (power.max() or 1) + 1e-6)
        start_s, edge_khz = (self._first or 0) / sample_rate_hz, sample_rate_hz / 2e3
        axes = new_axes(title, "Time (s)", "Frequency (kHz)", axes)
        axes.grid(False)
        extent = (start_s, start_s + used * self._column_samples / sample_rate_hz, -edge_khz, edge_khz)
        axes.imshow(
            level_db, origin="lower", aspect="auto", extent=extent, cmap="gray_r", vmin=np.quantile(level_db, 0.2)
        )
        for label, lane, failed, colour in [
            *((s, n, False, f"C{n}") for s, n in _LANES.items()),
            ("failed", 0, True, "C3"),
        ]:
            marks = [mark for mark in self._marks if mark[3] == failed and (failed or _LANES[mark[0]] == lane)]
            if marks:
                heights = [edge_khz * (0.93 - 0.07 * _LANES[mark[0]]) for mark in marks]
                starts, ends = np.transpose([mark[1:3] for mark in marks]) / sample_rate_hz
                axes.hlines(heights, starts, ends, color=colour, lw=6, label=label)
        return axes
