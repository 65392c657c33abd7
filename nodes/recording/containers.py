"""Opens a recording by its name: a SigMF pair or archive, a WAV file, raw samples, or standard input."""

import hashlib
import lzma
import struct
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path, PurePath
from typing import IO

from nodes.recording.metadata import MAX_METADATA_BYTES, Metadata, parse_metadata
from nodes.recording.samples import RAW_FORMATS, Capture, Recording, RecordingError, SampleFormat

META, DATA = ".sigmf-meta", ".sigmf-data"
READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error)
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_EXTENSIONS = {
    "cf32": (".cf32", ".fc32", ".cfile", ".cf", ".complex", ".c64"),
    "cs16": (".cs16", ".sc16", ".ci16", ".c16", ".complex32s"),
    "cs8": (".cs8", ".sc8", ".ci8", ".c8", ".complex16s"),
    "cu8": (".cu8", ".uc8", ".complex16u"),
}

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def raw_format_of(path: Path) -> str | None:
    return next((name for name, endings in _EXTENSIONS.items() if path.suffix.lower() in endings), None)


def open_recording(name: str, raw_format: str | None = None, checksum: bool = True) -> Recording:
    """`raw_format` makes it read the file as bare samples, whatever its name. Raises RecordingError."""
    if name == "-":
        if raw_format is None:
            raise RecordingError(f"standard input has no name to go by; give --format {'|'.join(RAW_FORMATS)}")
        form = SampleFormat.parse(RAW_FORMATS[raw_format])
        return Recording("standard input", lambda: nullcontext(sys.stdin.buffer), form, rereadable=False)
    try:
        return _open_file(Path(name), raw_format, checksum)
    except (RecordingError, *READ_ERRORS) as error:
        raise RecordingError(f"{name}: {getattr(error, 'strerror', None) or error}") from error


def _open_file(path: Path, raw_format: str | None, checksum: bool) -> Recording:
    lowered = path.name.lower()
    if path.is_dir():
        metas = sorted(found for found in path.iterdir() if found.suffix.lower() == META)
        chosen = metas if len(metas) == 1 else [found for found in metas if found.stem.split("-")[0] == "relay"]
        if len(chosen) != 1:
            stems = ", ".join(found.stem for found in metas[:12])
            raise RecordingError(f"it is a folder; name one recording in it: {stems or 'there is none'}")
        return _pair(chosen[0], checksum)
    if path.exists() and not lowered.endswith(META) and (raw_format := raw_format or raw_format_of(path)):
        form = SampleFormat.parse(RAW_FORMATS[raw_format])
        return Recording(str(path), lambda: path.open("rb"), form, rereadable=path.is_file())
    if path.exists() and lowered.endswith(_ARCHIVES):
        return _archive(path, checksum)
    if path.exists() and lowered.endswith((".wav", ".wave")):
        return _wav(path)
    stem = path.with_suffix("") if lowered.endswith((META, DATA, ".sigmf")) else path
    if meta := _beside(stem, META) or (path.exists() and _beside(path.with_suffix(""), META)):
        return _pair(meta, checksum)
    if not path.exists():
        if archive := next(filter(None, (_beside(path, ending) for ending in _ARCHIVES)), None):
            return _archive(archive, checksum)
        raise RecordingError("no such file, and no SigMF recording has that stem")
    missing = f"its {META} file is missing" if lowered.endswith(DATA) else "its extension names no sample format"
    raise RecordingError(f"{missing}; give --format {'|'.join(RAW_FORMATS)} and --sample-rate")


def _beside(stem: Path, ending: str) -> Path | None:
    """The file with that stem and ending, in any letter case."""
    if (exact := stem.parent / (stem.name + ending)).is_file():
        return exact
    others = stem.parent.iterdir() if stem.parent.is_dir() else ()
    return next((other for other in others if other.name.lower() == exact.name.lower()), None)


def _pair(meta_path: Path, checksum: bool) -> Recording:
    with meta_path.open("rb") as file:
        meta = parse_metadata(file.read(MAX_METADATA_BYTES + 1))
    expected = PurePath(meta.dataset).name or meta_path.stem + DATA
    data = _beside(meta_path.parent / expected, "") or _beside(meta_path.with_suffix(""), DATA)
    if data is None:
        also = "" if meta.sample_rate_hz else ", and it gives no core:sample_rate"
        raise RecordingError(f"its data file {expected} is missing{also}")
    return _sigmf(str(meta_path), meta, lambda: data.open("rb"), data.stat().st_size, checksum)


def _archive(path: Path, checksum: bool) -> Recording:
    zipped = zipfile.is_zipfile(path) and not tarfile.is_tarfile(path)

    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) if zipped else tarfile.open(path) as archive:
            file = archive.open(name) if isinstance(archive, zipfile.ZipFile) else archive.extractfile(name)
            if file is None:
                raise RecordingError(f"{name} in the archive is no file")
            yield file

    if not (zipped or tarfile.is_tarfile(path)):
        raise RecordingError("it is no tar or zip archive, or it is cut short")
    with zipfile.ZipFile(path) if zipped else tarfile.open(path) as archive:
        is_zip = isinstance(archive, zipfile.ZipFile)
        sizes = {m.filename: m.file_size for m in archive.infolist()} if is_zip else {m.name: m.size for m in archive}  # type: ignore[union-attr]
    names = {name.lower(): name for name in sizes if not PurePath(name).name.startswith("._")}  # macOS adds those
    metas = [name for name in names if name.endswith(META)]
    if len(metas) != 1:
        raise RecordingError(f"the archive holds {len(metas)} recordings; unpack it, and name one")
    with member(names[metas[0]]) as file:
        meta = parse_metadata(file.read(MAX_METADATA_BYTES + 1))
    if (data := names.get(metas[0].removesuffix(META) + DATA)) is None:
        raise RecordingError("the archive's data file is missing")
    return _sigmf(str(path), meta, lambda: member(data), sizes[data], checksum)


def _sigmf(name: str, meta: Metadata, opener: Opener, size_bytes: int, checksum: bool) -> Recording:
    if checksum and meta.sha512:
        with opener() as file:
            if hashlib.file_digest(file, "sha512").hexdigest() != meta.sha512:  # type: ignore[call-overload]
                raise RecordingError(
                    "the data does not match its checksum, core:sha512; --no-checksum replays it anyway"
                )
    other_bytes = meta.trailing_bytes + sum(capture.header_bytes for capture in meta.captures)
    total = max(size_bytes - other_bytes, 0) // meta.format.sample_bytes
    captures = [meta.captures[0], *(capture for capture in meta.captures[1:] if capture.start < total)]
    return Recording(name, opener, meta.format, meta.sample_rate_hz, captures, total, meta.extension)


def _wav(path: Path) -> Recording:
    with path.open("rb") as file:
        head = file.read(1 << 20)
    if head[:4] not in (b"RIFF", b"RF64") or head[8:12] != b"WAVE":
        raise RecordingError("it is no WAV file; for bare samples, give --format")
    at, described = 12, b""
    while at + 8 <= len(head):
        chunk, size = struct.unpack_from("<4sI", head, at)
        described = head[at + 8 : at + 8 + size] if chunk == b"fmt " else described
        if chunk == b"data" and len(described) >= 16:
            break
        at += 8 + size + size % 2
    else:
        raise RecordingError("the WAV file has no format or no data")
    coding, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", described)
    coding = int.from_bytes(described[24:26], "little") if coding == 0xFFFE else coding
    if channels != 2:
        raise RecordingError(f"it has {channels} channel(s), so it is real-valued or not IQ; replay needs two, I and Q")
    if (coding, bits) not in ((1, 8), (1, 16), (1, 24), (1, 32), (3, 32), (3, 64)):
        raise RecordingError(f"its coding ({coding}, {bits} bits) is neither PCM nor float")
    form = SampleFormat("f" if coding == 3 else "u" if bits == 8 else "i", bits // 8)
    total = size // form.sample_bytes if 0 < size < 0x7FFFFFFF else None  # a stream, or RF64, gives no true size here
    return Recording(str(path), lambda: path.open("rb"), form, rate_hz or None, [Capture(header_bytes=at + 8)], total)
