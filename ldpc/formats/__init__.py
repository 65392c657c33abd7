"""Code files. A format is one module here, and one line in `FORMATS`.

A file is known by its content, since people name an alist .txt and MATLAB writes text into .mat.
"""

import hashlib
import threading
from pathlib import Path
from pkgutil import resolve_name

from ldpc.code import Code
from ldpc.formats.foreign import describe_foreign
from ldpc.formats.source import MAX_BINARY_BYTES, Format, Source, refuse_reading
from ldpc.graph import CodeError

# The first that recognises a file reads it, so those with a signature come first.
FORMATS = (
    "ldpc.formats.npy:FORMAT",
    "ldpc.formats.npz:FORMAT",
    "ldpc.formats.matlab:FORMAT",
    "ldpc.formats.pchk:FORMAT",
    "ldpc.formats.octave:FORMAT",
    "ldpc.formats.matrix_market:FORMAT",
    "ldpc.formats.code_file:FORMAT",
    "ldpc.formats.alist:FORMAT",
    "ldpc.formats.qc:FORMAT",
    "ldpc.formats.dense_text:FORMAT",
)

_KEPT_CODES = 8
_recent: dict[tuple[str, object], Code] = {}
_lock = threading.Lock()


def load_file(path: Path, name: str, reading: str = "") -> Code:
    """The code in that file. Calls share one object for as long as the file holds the same bytes."""
    try:
        # A file's time and size can outlast an edit, so only a pipe, which cannot be read twice, goes by its inode.
        if path.is_fifo():
            return _remembered((name, path.stat().st_ino), path, None, reading)
        data = _read_bytes(path, name)
        return _remembered((name, hashlib.sha256(data).digest()), path, data, reading)
    except OSError as error:
        raise CodeError(f"cannot read code file {name}: {error.strerror}") from error


def read(source: Source) -> Code:
    """The code in a file's bytes. Raises CodeError, which says what is wrong with them."""
    for form in _formats():
        if form.recognises(source):
            if len(source.data) > form.limit_bytes:
                raise CodeError(f"{source.name} is over the {form.limit_bytes >> 20} MiB limit for {form.name}")
            if not form.from_cml:
                refuse_reading(source)
            return form.read(source)
    raise CodeError(f"{source.name} {describe_foreign(source)}. {_accepted()}")


def _formats() -> list[Format]:
    return list(map(resolve_name, FORMATS))


def _remembered(key: tuple[str, object], path: Path, data: bytes | None, reading: str) -> Code:
    with _lock:
        if (code := _recent.pop(key, None)) is None:
            code = read(Source(key[0], _read_bytes(path, key[0]) if data is None else data, reading))
        _recent[key] = code
        if len(_recent) > _KEPT_CODES:
            del _recent[next(iter(_recent))]
        return code


def _read_bytes(path: Path, name: str) -> bytes:
    size = path.stat().st_size
    if size <= MAX_BINARY_BYTES:
        with path.open("rb") as file:
            data = file.read((size or MAX_BINARY_BYTES) + 1)  # a pipe or a device has no size
        if len(data) <= MAX_BINARY_BYTES:
            return data
    raise CodeError(
        f"{name} is over the {MAX_BINARY_BYTES >> 20} MiB limit for a code file; save a large matrix as a sparse one. "
        + _accepted()
    )


def _accepted() -> str:
    return f"A code file is a parity-check matrix in one of these forms: {'; '.join(form.name for form in _formats())}"
