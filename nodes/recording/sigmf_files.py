"""Finds the two files of a SigMF recording, in a folder or in an archive."""

import hashlib
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PurePath
from typing import IO

from nodes.recording.metadata import Metadata, parse_collection, parse_metadata
from nodes.recording.samples import Recording, RecordingError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def is_archive(head: bytes) -> bool:
    """Whether a file that starts so is tar, zip, gzip or xz."""
    return head.startswith((b"PK\x03\x04", b"\x1f\x8b\x08", b"\xfd7zXZ")) or head[257:262] == b"ustar"


def beside(stem: Path, ending: str) -> Path | None:
    """The file with that stem and ending, in any letter case."""
    if (exact := stem.parent / (stem.name + ending)).is_file():
        return exact
    others = stem.parent.iterdir() if stem.parent.is_dir() else ()
    return next((other for other in others if other.name.lower() == exact.name.lower()), None)


def names_dataset(meta_path: Path, data_path: Path) -> bool:
    """Whether that metadata is readable, and its `core:dataset` is that file."""
    try:
        return PurePath(_metadata(meta_path).dataset).name == data_path.name
    except RecordingError:
        return False


def _metadata(meta_path: Path) -> Metadata:
    with meta_path.open("rb") as file:
        return parse_metadata(file)


def open_pair(meta_path: Path, checksum: bool) -> Recording:
    """The recording that a metadata file describes."""
    meta = _metadata(meta_path)
    expected = PurePath(meta.dataset).name or meta_path.stem + DATA
    data = beside(meta_path.parent / expected, "") or beside(meta_path.with_suffix(""), DATA)
    if data is None:
        also = "" if meta.sample_rate_hz else ", and it gives no core:sample_rate"
        raise RecordingError(f"its data file {expected} is missing{also}")
    return _sigmf(str(meta_path), meta, lambda: data.open("rb"), data.stat().st_size, checksum)


def open_collection(path: Path, checksum: bool) -> Recording:
    """The recording of a collection that has just one."""
    with path.open("rb") as file:
        stems = [path.parent / name.removesuffix(META) for name in parse_collection(file)]
    if not stems:
        raise RecordingError(f"it is a SigMF collection that lists no recording; name a recording's {META} file")
    if len(stems) > 1:
        listed = ", ".join(f"{stem}{META}" for stem in stems[:12])
        raise RecordingError(f"it is a SigMF collection of {len(stems)} recordings; name one: {listed}")
    if (meta := beside(stems[0], META)) is None:
        raise RecordingError(f"it is a SigMF collection, and its recording {stems[0]}{META} is missing")
    return open_pair(meta, checksum)


def open_archive(path: Path, checksum: bool) -> Recording:
    """The one recording in a tar or zip archive, which is not unpacked."""
    zipped = zipfile.is_zipfile(path) and not tarfile.is_tarfile(path)

    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) if zipped else tarfile.open(path) as archive:
            file = archive.open(name) if isinstance(archive, zipfile.ZipFile) else archive.extractfile(name)
            if file is None:
                raise RecordingError(f"{name} in the archive is no file")
            yield file

    if not (zipped or tarfile.is_tarfile(path)):
        raise RecordingError("it is no tar or zip archive, or it is cut short; if it is a compressed file, unpack it")
    with zipfile.ZipFile(path) if zipped else tarfile.open(path) as archive:
        is_zip = isinstance(archive, zipfile.ZipFile)
        sizes = {m.filename: m.file_size for m in archive.infolist()} if is_zip else {m.name: m.size for m in archive}  # type: ignore[union-attr]
    names = {name.lower(): name for name in sizes if not PurePath(name).name.startswith("._")}  # macOS adds those
    metas = [name for name in names if name.endswith(META)]
    if len(metas) != 1:
        raise RecordingError(f"the archive holds {len(metas)} SigMF recordings; unpack it, and name one")
    with member(names[metas[0]]) as file:
        meta = parse_metadata(file)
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
    return Recording(
        name, opener, meta.format, meta.sample_rate_hz, captures, total, meta.extension, rate_expected=True
    )
