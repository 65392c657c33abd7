"""Opens a recording by its first bytes, or failing that by its name: a container, bare samples or standard input."""

import lzma
import tarfile
import threading
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import IO

from dsp.registry import RECEIVERS
from nodes.recording.csv_samples import read_csv
from nodes.recording.file_names import parse_name
from nodes.recording.pipes import open_input
from nodes.recording.samples import RAW_FORMATS, Container, Recording, RecordingError, SampleFormat
from nodes.recording.side_file import read_side_file
from nodes.recording.sigmf_files import (
    ARCHIVES,
    COLLECTION,
    DATA,
    META,
    beside,
    is_archive,
    names_dataset,
    open_archive,
    open_collection,
    open_pair,
)
from nodes.recording.streams import is_text

__all__ = ["CONTAINERS", "DATA", "META", "READ_ERRORS", "open_recording", "raw_format_of"]

# A format that describes its own samples is one module here, and one line in this list.
CONTAINERS = [
    "nodes.recording.wav:CONTAINER",
    "nodes.recording.sdriq:CONTAINER",
    "nodes.recording.npy:CONTAINER",
    "nodes.recording.gnuradio_meta:CONTAINER",
    "nodes.recording.csv_samples:CONTAINER",
]
READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
_HEAD_BYTES = 512  # one tar block, which is the longest header that a format is recognised by
_EXTENSIONS = {
    "cf32": (".cf32", ".fc32", ".cfile", ".cf", ".complex", ".c64"),
    "cs16": (".cs16", ".sc16", ".ci16", ".c16", ".complex32s"),
    "cs8": (".cs8", ".sc8", ".ci8", ".c8", ".complex16s"),
    "cu8": (".cu8", ".uc8", ".complex16u"),
    "cf64": (".cf64", ".fc64", ".c128"),
}
_TEXT = (".csv", ".tsv", ".txt")
_UNREAD = {
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF\r\n": "an HDF5 file",
    b"fLaC": "a FLAC file",
    b"RIFX": "a big-endian WAV file",
    b"riff\x2e\x91": "a Wave64 file",
    b"BLUE": "a Midas Blue file",
    b"ZIQ_": "a ZIQ file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"7z\xbc\xaf": "compressed with 7-Zip",
    b"BZh9": "compressed with bzip2",
}


def raw_format_of(path: Path) -> str | None:
    """The key of RAW_FORMATS that the file's extension stands for."""
    return next((name for name, endings in _EXTENSIONS.items() if path.suffix.lower() in endings), None)


def open_recording(name: str, raw_format: str | None = None, checksum: bool = True) -> Recording:
    """`raw_format` is the type of bare samples, whatever the name; a container keeps its own. Raises RecordingError."""
    if name == "-":
        if raw_format is None:
            raise RecordingError(f"standard input has no name to go by; give --format {'|'.join(RAW_FORMATS)}")
        return _bare(Path(name), raw_format, forced=True)
    try:
        path = _described_by(Path(name))
        recording = _open_container(path, checksum)
        if recording and raw_format:
            recording.notes.append(f"it describes its own samples, so --format {raw_format} was not used")
        recording = recording or _open_by_name(path, raw_format, checksum)
    except (RecordingError, *READ_ERRORS) as error:
        raise RecordingError(f"{name}: {getattr(error, 'strerror', None) or error}") from error
    side_file = read_side_file(path) if path.is_file() and recording.sample_rate_hz is None else None
    for described in filter(None, (side_file, parse_name(path.name))):
        described.complete(recording)
    _set_aside_own_receiver(recording)
    return recording


def _described_by(path: Path) -> Path:
    """The capture whose side file that is, or else the path itself."""
    if path.suffix.lower() != ".txt" or not path.is_file():
        return path
    captures = (beside(path.with_suffix(""), ending) for ending in (".C16", ".C8"))
    return next((capture for capture in captures if capture and read_side_file(capture)), path)


def _set_aside_own_receiver(recording: Recording) -> None:
    """Replay takes its settings from the recording, and a file from anywhere must not choose code to be run."""
    stored = recording.extension.get("receiver")
    if isinstance(stored, dict) and str(stored.get("kind", "joint")).strip().lower() not in RECEIVERS:
        kind = stored.pop("kind")
        recording.notes.append(
            f"it was made with the receiver {kind!r:.200}. A recording never loads code, so replay uses that one only "
            "if --receiver or your config names it"
        )


def _containers() -> list[Container]:
    return list(map(resolve_name, CONTAINERS))


def _head(path: Path) -> bytes:
    if not path.is_file():  # reading a pipe would use it up
        return b""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _open_container(path: Path, checksum: bool) -> Recording | None:
    if not (head := _head(path)):
        return None
    if path.suffix.lower() == COLLECTION:
        return open_collection(path, checksum)
    for container in _containers():
        if container.recognises(head):
            return container.read(path)
    if is_archive(head):
        return open_archive(path, checksum)
    if kind := _unread_kind(head):
        known = ", ".join(container.name for container in _containers())
        raise RecordingError(f"it is {kind}; replay reads SigMF, {known} or bare samples")
    for container in _containers():
        if container.sidecar and container.recognises(_head(sidecar := Path(f"{path}{container.sidecar}"))):
            return container.read(sidecar)
    # Titles or comments may fill the head.
    return read_csv(path) if path.suffix.lower() in _TEXT and is_text(head) else None


def _unread_kind(head: bytes) -> str | None:
    return next((kind for magic, kind in _UNREAD.items() if head.startswith(magic)), None)


@contextmanager
def _bare_stream(path: Path, stop: threading.Event) -> Iterator[IO[bytes]]:
    """A pipe, whose first bytes can be seen only once it is read."""
    with open_input(path, stop) as file:
        head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
        kind = next((container.name for container in _containers() if container.recognises(head)), None)
        if kind := kind or _unread_kind(head) or ("an archive or compressed" if is_archive(head) else None):
            raise RecordingError(f"it is {kind}, and a pipe must carry bare samples; save it, and name the file")
        yield file


def _open_by_name(path: Path, raw_format: str | None, checksum: bool) -> Recording:
    lowered = path.name.lower()
    if path.is_dir():
        metas = sorted(found for found in path.iterdir() if found.suffix.lower() == META)
        chosen = metas if len(metas) == 1 else [found for found in metas if found.stem.split("-")[0] == "relay"]
        if len(chosen) != 1:
            stems = ", ".join(found.stem for found in metas[:12])
            raise RecordingError(f"it is a folder; name one recording in it: {stems or 'there is none'}")
        return open_pair(chosen[0], checksum)
    if path.exists() and not lowered.endswith(META) and (bare := raw_format or raw_format_of(path)):
        meta = None if raw_format else beside(path.with_suffix(""), META)
        return open_pair(meta, checksum) if meta and names_dataset(meta, path) else _bare(path, bare, bool(raw_format))
    if path.exists() and lowered.endswith(ARCHIVES):
        return open_archive(path, checksum)
    if path.exists() and (promised := next((c for c in _containers() if lowered.endswith(c.endings)), None)):
        raise RecordingError(f"it is not {promised.name}, or its header is damaged; for bare samples, give --format")
    stem = path.with_suffix("") if lowered.endswith((META, DATA, ".sigmf")) else path
    if meta := beside(stem, META) or (beside(path.with_suffix(""), META) if path.exists() else None):
        return open_pair(meta, checksum)
    if not path.exists():
        if archive := next(filter(None, (beside(path, ending) for ending in ARCHIVES)), None):
            return open_archive(archive, checksum)
        raise RecordingError("no such file, and no SigMF recording has that stem")
    if (described := parse_name(path.name)) and described.raw_format:
        return _bare(path, described.raw_format)
    if path.is_file() and not path.stat().st_size:
        raise RecordingError("it is empty")
    missing = f"its {META} file is missing" if lowered.endswith(DATA) else "its extension names no sample format"
    raise RecordingError(f"{missing}; give --format {'|'.join(RAW_FORMATS)} and --sample-rate")


def _bare(path: Path, raw_format: str, forced: bool = False) -> Recording:
    form, is_stdin = SampleFormat.parse(RAW_FORMATS[raw_format]), str(path) == "-"
    if not is_stdin and path.is_file():
        return Recording(str(path), lambda: path.open("rb"), form, format_forced=forced)
    name = "standard input" if is_stdin else str(path)
    piped: Recording = Recording(
        name, lambda: _bare_stream(path, piped.stop), form, rereadable=False, format_forced=forced
    )
    return piped
