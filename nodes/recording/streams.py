"""Files that are read a little at a time: made of pieces, or text in whatever encoding an editor chose."""

import io
import json
import re
from collections.abc import Generator
from typing import IO, Any


class _Joined(io.RawIOBase):
    def __init__(self, pieces: Generator[bytes, None, None]) -> None:
        self._pieces, self._left = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(filter(None, self._pieces), b""))
        count = min(len(buffer), len(self._left))
        buffer[:count], self._left = self._left[:count], self._left[count:]
        return count

    def close(self) -> None:
        self._pieces.close()
        super().close()


def joined(pieces: Generator[bytes, None, None]) -> IO[bytes]:
    """The pieces as one file."""
    return io.BufferedReader(_Joined(pieces))


def encoding_of(head: bytes) -> str:
    """Of text that starts with these bytes, by its mark or its zeros. JSON's rule suits any that starts in ASCII."""
    return json.detect_encoding(head)


def is_text(head: bytes) -> bool:
    """Whether a file that starts so has lines, and no control characters."""
    text = head.decode(encoding_of(head), "ignore")
    return bool(re.search(r"[\n\r,]", text)) and not re.search(r"[\0-\x08\x0e-\x19\x7f]", text)


def as_text(file: IO[bytes]) -> IO[str]:
    """A seekable file as text. Only comments and names can hold bytes that are not Unicode, so those are let by."""
    encoding = encoding_of(file.read(4))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")
