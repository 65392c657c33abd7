"""Sample formats, by their SigMF names, and a recording as the rest of the testbed sees it."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from nodes.recording.signedness import sign_is_wrong

RAW_FORMATS = {"cf32": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8", "cf64": "cf64_le"}
MAX_HEADER_BYTES = 1 << 24  # before a file's samples, or a capture's
_PIECE_SAMPLES = 1 << 16
_DATES_S = (1e9, 1e10)  # 2001 to 2286: a smaller Unix time counts from when a radio was switched on


class RecordingError(ValueError):
    """A recording is ambiguous or unusable. The message names the cause and the mend."""


@dataclass(frozen=True)
class SampleFormat:
    """How a file stores one complex sample."""

    kind: str  # f, i or u
    part_bytes: int
    byte_order: str = "<"
    unused_bits: int = 0  # at the top of each integer

    @classmethod
    def parse(cls, datatype: object) -> "SampleFormat":
        """From a SigMF datatype such as "ci16_le". Raises RecordingError for one that cannot be read."""
        found = re.fullmatch(r"([cr])(f(?:16|32|64)|[iu](?:8|16|32|64))(?:_(le|be))?", str(datatype).strip().lower())
        if not found:
            raise RecordingError(f"core:datatype {datatype!r:.40} is not a SigMF datatype, such as cf32_le or ci16_le")
        if found[1] == "r":
            raise RecordingError(f"the samples are real-valued ({datatype}); replay needs complex I and Q")
        if not found[3] and found[2][1:] != "8":
            raise RecordingError(f"core:datatype {datatype} gives no byte order; write {datatype}_le or {datatype}_be")
        return cls(found[2][0], int(found[2][1:]) // 8, ">" if found[3] == "be" else "<")

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part_bytes

    def decode(self, data: bytes) -> NDArray[np.complex64]:
        """Integers are scaled to full scale 1. A last sample that is cut off is dropped."""
        count = len(data) // self.sample_bytes * 2
        if self.part_bytes == 3:
            wide = np.zeros((count, 4), np.uint8)
            wide[:, 1:] = np.frombuffer(data, np.uint8, 3 * count).reshape(-1, 3)
            return SampleFormat("i", 4).decode(wide.tobytes())
        with np.errstate(all="ignore"):
            parts = np.frombuffer(data, f"{self.byte_order}{self.kind}{self.part_bytes}", count).astype(np.float32)
        if self.kind != "f":
            parts *= np.float32(2.0 ** (1 + self.unused_bits - 8 * self.part_bytes))
            parts -= np.float32(self.kind == "u")
        return parts.view(np.complex64)

    def encode(self, samples: NDArray[np.complex64]) -> bytes:
        parts = samples.view(np.float32)
        if self.kind != "f":
            half = 2 ** (8 * self.part_bytes - 1)
            parts = np.rint(parts * (half - 1)).clip(-half, half - 1) + half * (self.kind == "u")
        return parts.astype(f"{self.byte_order}{self.kind}{self.part_bytes}", copy=False).tobytes()


@dataclass(frozen=True, slots=True)
class Capture:
    """An unbroken stretch of a recording."""

    start: int = 0  # in the file's samples
    count: int = 0  # of its first sample, in the radio's stream
    frequency_hz: float | None = None
    header_bytes: int = 0
    slot_count: int | None = None  # where its one slot starts, if only failed slots were kept
    time: datetime | None = None  # of its first sample; with no zone if the recorder gave none


def unix_time(seconds: float) -> datetime | None:
    """That many seconds after 1970 in UTC, or None if they cannot be a recording's date."""
    return datetime.fromtimestamp(seconds, UTC) if _DATES_S[0] <= seconds < _DATES_S[1] else None


def later(time: datetime | None, seconds: float) -> datetime | None:
    """That many seconds after `time`, or None if there is no such date."""
    try:
        return time and time + timedelta(seconds=seconds)
    except OverflowError:
        return None


def format_time(time: datetime) -> str:
    """ISO 8601, in UTC if the zone is known.

    >>> format_time(datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)), format_time(datetime(2026, 1, 2))
    ('2026-01-02T03:04:05.000000Z', '2026-01-02T00:00:00.000000')
    """
    if time.tzinfo is None:
        return time.isoformat(timespec="microseconds")
    return format_time(time.astimezone(UTC).replace(tzinfo=None)) + "Z"


@dataclass
class Recording:
    """Where a recording's samples are, and what it says about them. Nothing is read until `stretches`."""

    name: str
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    format: SampleFormat
    sample_rate_hz: float | None = None
    captures: list[Capture] = field(default_factory=lambda: [Capture()])
    total_samples: int | None = None  # None: up to the end of the file
    extension: dict[str, Any] = field(default_factory=dict)  # our keys, without their prefix
    rereadable: bool = True
    damaged_samples: int = 0  # NaN or infinite, and read as zero
    notes: list[str] = field(default_factory=list)  # for the user, on how it was read
    rate_expected: bool = False  # its format has a place for the rate, so none is guessed
    format_forced: bool = False  # by the user, and so kept even if the samples speak against it
    other_files: list[Path] = field(default_factory=list)  # that belong to it
    stop: threading.Event = field(default_factory=threading.Event)  # once set, the samples end where they are
    _sign_checked: bool = False

    def stretches(self) -> Iterator[tuple[Capture, Iterator[NDArray[np.complex64]]]]:
        """Each capture with its samples in pieces, which must be read before the next capture."""
        self.damaged_samples = 0
        ends = [capture.start for capture in self.captures[1:]] + [self.total_samples]
        with self.opener() as file:
            for capture, end in zip(self.captures, ends, strict=True):
                if self.stop.is_set():
                    return
                file.read(capture.header_bytes)
                yield capture, self._pieces(file, np.inf if end is None else end - capture.start)

    def _pieces(self, file: IO[bytes], left: float) -> Iterator[NDArray[np.complex64]]:
        while left > 0 and not self.stop.is_set():
            data = file.read(int(min(left, _PIECE_SAMPLES)) * self.format.sample_bytes)
            if self.format.part_bytes == 1 and not self._sign_checked:
                self._check_sign(data)
            if not len(piece := self.format.decode(data)):
                return
            left -= len(piece)
            if not np.isfinite(piece.view(np.float32)).all():
                damaged = ~np.isfinite(piece)
                self.damaged_samples += int(damaged.sum())
                piece[damaged] = 0
            yield piece

    def _check_sign(self, data: bytes) -> None:
        wrong = sign_is_wrong(self.format.decode(data))
        self._sign_checked = wrong is not None
        if wrong:
            kind, seen, named = ("i", "signed", "cu8") if self.format.kind == "u" else ("u", "unsigned", "cs8")
            other = {"cu8": "cs8", "cs8": "cu8"}[named]
            if self.format_forced:
                self.notes.append(f"its bytes look {seen}, and read as {named} they lose frames; give --format {other}")
            else:
                self.notes.append(f"it claims to be {named}, but its bytes are {seen}, and were read as {other}")
                self.format = replace(self.format, kind=kind)


@dataclass(frozen=True)
class Container:
    """A file format that describes its own samples.

    Attributes:
        name: What it is, as in "a WAV file".
        endings: Of the file names that promise it, in lower case.
        recognises: Whether a file with these first bytes (512, if it has so many) is one.
        read: Opens one, or raises RecordingError.
        sidecar: The ending of a file beside the samples that may hold the description instead.
    """

    name: str
    endings: tuple[str, ...]
    recognises: Callable[[bytes], bool]
    read: Callable[[Path], Recording]
    sidecar: str = ""
