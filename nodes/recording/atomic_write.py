"""Replaces a file so that a crash leaves the old one or the new one, never a part."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes that path's place only if the block ends well."""
    if path.exists() and not path.is_file():  # a pipe or a device is written to, and must not be replaced
        with path.open("wb", buffering=0) as device:
            yield device
        return
    path = path.resolve()  # a link stays one
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    """Replaces the file whole, so that a reader or a crash never finds half of it."""
    with replacing(path) as file:
        file.write(text.encode())
