"""Writes SigMF metadata that grows with its recording, at a cost that does not."""

import errno
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import IO, Any

from nodes.provenance import stamp
from nodes.recording.atomic_write import replacing
from nodes.recording.metadata import RECORDING_VERSION
from nodes.recording.samples import Capture, format_time
from nodes.settings import Settings

_BETWEEN, _END = b'\n],\n"annotations": [', b"\n]}\n"


@dataclass(frozen=True, order=True, slots=True)
class Annotation:
    """One burst of a recording. `start` and `length` are in samples of the file."""

    start: int
    length: int
    label: str
    sender: str


class MetadataWriter:
    """Keeps a file valid after every write. It has no checksum, which would be wrong after a crash.

    Annotations are appended. Captures come before them, and go into spaces that were left there. When those run out,
    the file is replaced by one with room in proportion to its size, so that all the copying is linear in that size.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path, self._settings = path, settings
        self._recorder = "pnc-testbed {pnc_version} ({pnc_commit})".format(**stamp())
        self._extension: dict[str, Any] | None = None
        self._captures = self._annotations = range(0)  # the bytes of the file that their rows take

    def save(self, extension: dict[str, Any], captures: Sequence[Capture], annotations: Iterable[Annotation]) -> None:
        """Sets our global keys, and adds those rows, which follow the earlier ones. Raises OSError."""
        new_captures = b"".join(_rows(map(self._capture_row, captures), not self._captures))
        new_annotations = _rows(map(_annotation_row, annotations), not self._annotations)
        room = self._annotations.start - len(_BETWEEN) - self._captures.stop
        if extension != self._extension or (new_captures and (len(new_captures) > room or not self._captures)):
            self._replace(extension, new_captures, new_annotations)
            return
        with FileIO(self._path, "r+") as file:
            self._captures = _extend(file, self._captures, new_captures, b"", b" " * len(new_captures))
            self._annotations = _extend(file, self._annotations, b"".join(new_annotations), _END, _END)

    def _replace(self, extension: dict[str, Any], new_captures: bytes, new_annotations: Iterable[bytes]) -> None:
        with replacing(self._path) as file:
            file.write(f'{{"global": {json.dumps(self._global(extension), indent=2)},\n"captures": ['.encode())
            captures = self._copy(file, self._captures, [new_captures])
            if not captures:  # SigMF readers expect one
                file.writelines(_rows([self._capture_row(Capture())], True))
            file.write(b" " * ((len(self._captures) + len(self._annotations)) // 4) + _BETWEEN)
            annotations = self._copy(file, self._annotations, new_annotations)
            file.write(_END)
        self._extension, self._captures, self._annotations = extension, captures, annotations

    def _copy(self, file: IO[bytes], old: range, new: Iterable[bytes]) -> range:
        start = file.tell()
        if old:
            with self._path.open("rb") as source:
                source.seek(old.start)
                file.writelines(source.read(min(old.stop - at, 1 << 20)) for at in old[:: 1 << 20])
        file.writelines(new)
        return range(start, file.tell())

    def _global(self, extension: dict[str, Any]) -> dict[str, Any]:
        link = self._settings.link
        ours = {"version": RECORDING_VERSION, "waveform_version": link.waveform_version, "link": link.model_dump()}
        shared = self._settings.sharing_note
        return {
            **({"core:description": f"{shared}.", "pnc:shared_radio": shared} if shared else {}),
            "core:datatype": "cf32_le",
            "core:sample_rate": link.sample_rate_hz,
            "core:version": "1.2.6",
            "core:recorder": self._recorder,
            "core:extensions": [{"name": "pnc", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
        } | {f"pnc:{key}": value for key, value in (ours | extension).items()}

    def _capture_row(self, capture: Capture) -> dict[str, Any]:
        row = {
            "core:sample_start": capture.start,
            "core:global_index": capture.count,
            "core:frequency": self._settings.link.carrier_hz,
            "core:datetime": capture.time and format_time(capture.time),
            "pnc:slot_start": capture.slot_count,
        }
        return {key: value for key, value in row.items() if value is not None}


def _annotation_row(a: Annotation) -> dict[str, Any]:
    return {"core:sample_start": a.start, "core:sample_count": a.length, "core:label": a.label, "pnc:sender": a.sender}


def _rows(rows: Iterable[dict[str, Any]], first: bool) -> Iterator[bytes]:
    for number, row in enumerate(rows):
        yield f"{'' if first and not number else ','}\n  {json.dumps(row)}".encode()


def _extend(file: FileIO, rows: range, more: bytes, ending: bytes, covered: bytes) -> range:
    """Adds to those rows in one write. If the disk takes only a part, it puts back what that `covered`."""
    if more:
        size = os.fstat(file.fileno()).st_size
        file.seek(rows.stop)
        if file.write(more + ending) < len(more + ending):
            file.truncate(size)
            file.seek(rows.stop)
            file.write(covered)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return range(rows.start, rows.stop + len(more))
