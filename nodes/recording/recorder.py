"""Records what a live node hears as SigMF, on a thread of its own.

The metadata is valid from the start and stays so as it grows, so a recording that is cut short still opens. When the
disk falls behind or fills up, samples are dropped and the node says so: it is never held up.
"""

import itertools
import queue
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsp.frontend.interference import SETTLING_SYMBOLS
from nodes.observers.observer import Observer
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.reception.buffer import SampleBuffer
from nodes.reception.slot_report import SlotReport
from nodes.recording.containers import DATA, META
from nodes.recording.metadata import HEAD_BYTES, head_digest
from nodes.recording.metadata_writer import Annotation, MetadataWriter
from nodes.recording.samples import Capture, later
from nodes.settings import NodeName

_QUEUED_BYTES = 96 << 20
_SAMPLE_BYTES = 8
_RECENT_ANNOTATIONS = 4  # one slot's; a ranging burst at its very end is found again in the next


class Recorder(Observer):
    """Writes `name`.sigmf-data and its metadata in a folder. With `failed_only`, only the slots that failed."""

    def __init__(self, folder: Path, name: NodeName, link: Link, failed_only: bool) -> None:
        self._name, self._link = name, link
        self._recent = SampleBuffer(2 * link.slot_samples) if failed_only else None
        self._file, self.stem = create_data_file(folder, name)
        self._metadata = MetadataWriter(Path(f"{self.stem}{META}"), link.settings)
        self._capture: Capture | None = None  # the latest
        self._latest: deque[Annotation] = deque(maxlen=_RECENT_ANNOTATIONS)
        self._captures: deque[Capture] = deque()  # these two wait for the thread to save them
        self._annotations: deque[Annotation] = deque()
        self._unsorted: list[Annotation] = []
        self._events: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._events.put(f"recording to {self.stem}")
        self._queue: queue.SimpleQueue[NDArray[np.complex64] | None] = queue.SimpleQueue()
        self._accepted = self._written = 0  # in samples
        self._next_count: int | None = None
        self._clock: tuple[int, datetime] | None = None  # a count, and the computer's time when it came
        self._head = b""
        self._behind = self._failed = False
        self._save()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def take_block(self, block: Block) -> None:
        if block.gap or self._clock is None:  # counts run on across a gap, but time was lost
            self._clock = block.count + len(block.samples), datetime.now(UTC)
        if self._recent is None:
            self._keep(block.count, block.samples, block.gap)
            return
        if block.gap or block.count != self._recent.end:
            self._recent.restart(block.count)
        for start in range(0, len(block.samples), self._link.slot_samples):
            self._recent.append(block.samples[start : start + self._link.slot_samples])

    def take_slot_report(self, slot_report: SlotReport) -> None:
        layout = self._link.layout
        if self._recent is not None:
            if slot_report.payload is None or not slot_report.payload.counts.frame_errors:
                return
            end = layout.slot_symbols if self._name == "relay" else layout.payload_end("relay") + SETTLING_SYMBOLS
            kept = self._recent.raw(
                slot_report.slot.position(-layout.sync_header_symbols("relay") - 1), slot_report.slot.position(end)
            )
            self._keep(kept.count, kept.samples.copy(), True, max(round(slot_report.slot.start_samples), 0))
        if (capture := self._capture) and not self._behind:
            for sender, part, first, last in slot_report.bursts(layout):
                if first >= capture.count:
                    start = round(first) - capture.count + capture.start
                    note = Annotation(start, round(last) - round(first), part, sender)
                    if not any(_same_burst(note, known) for known in self._latest):
                        self._latest.append(note)
                        self._annotations.append(note)

    def take_events(self) -> list[str]:
        return [self._events.get() for _ in range(self._events.qsize())]

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()
        self._file.close()

    def _keep(self, count: int, samples: NDArray[np.complex64], gap: bool, slot_count: int | None = None) -> None:
        room = _QUEUED_BYTES // (2 if self._behind else 1)
        behind = self._failed or (self._accepted - self._written) * _SAMPLE_BYTES > room
        if behind and not (self._behind or self._failed):
            self._events.put("the disk is too slow for the recording, which will have a gap")
        self._behind = behind
        if behind:
            return
        if gap or count != self._next_count:
            self._capture = Capture(self._accepted, count, slot_count=slot_count, time=self._time_of(count))
            self._captures.append(self._capture)
        self._accepted, self._next_count = self._accepted + len(samples), count + len(samples)
        self._queue.put(samples)

    def _time_of(self, count: int) -> datetime | None:
        rate_hz = self._link.settings.link.sample_rate_hz
        return later(self._clock[1], (count - self._clock[0]) / rate_hz) if self._clock else None

    def _write(self) -> None:
        due_s = 0.0
        try:
            while (samples := self._queue.get()) is not None:
                data = np.ascontiguousarray(samples, "<c8").view(np.uint8).data
                growing, self._head = len(self._head) < HEAD_BYTES, self._head + data[: HEAD_BYTES - len(self._head)]
                if growing or self._capture_begins() or time.monotonic() > due_s:
                    self._save()
                    due_s = time.monotonic() + 1
                while data:
                    data = data[self._file.write(data) :]
                self._written += len(samples)
            self._save(final=True)
        except OSError as error:
            self._failed = True
            self._events.put(f"the recording stopped ({error.strerror}); what was written so far will replay")
            with suppress(OSError):
                self._file.truncate(self._written * _SAMPLE_BYTES)
                self._save(final=True)

    def _capture_begins(self) -> bool:
        return bool(self._captures) and self._captures[0].start <= self._written

    def _save(self, final: bool = False) -> None:
        extension = {
            "node": self._name,
            "receiver": self._link.settings.receiver.model_dump(),
            "head_sha256": head_digest(self._head),
        }
        begun = []
        while self._capture_begins():
            begun.append(self._captures.popleft())
        notes = sorted(self._unsorted + [self._annotations.popleft() for _ in range(len(self._annotations))])
        # SigMF wants them in order, and the next slot's may start before the last of these.
        ready = notes if final else notes[: -2 * _RECENT_ANNOTATIONS]
        written = list(itertools.takewhile(lambda note: note.start + note.length <= self._written, ready))
        self._unsorted = notes[len(written) :]
        self._metadata.save(extension, begun, written)


def _same_burst(one: Annotation, other: Annotation) -> bool:
    return (one.label, one.sender) == (other.label, other.sender) and abs(one.start - other.start) < one.length / 2


def create_data_file(folder: Path, name: str) -> tuple[FileIO, Path]:
    """An earlier recording is never overwritten: the next is `name-2`."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        stem = folder / (name if number == 1 else f"{name}-{number}")
        with suppress(FileExistsError):
            if not Path(f"{stem}{META}").exists():
                return FileIO(f"{stem}{DATA}", "x"), stem
    raise AssertionError("unreachable")
