"""Reads a text file of bounded size, however an editor saved it."""

import codecs
import re
from pathlib import Path

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextError(ValueError):
    """A file cannot be read as text. The message names it and the cause."""


def read_text(path: Path, what: str, limit_bytes: int) -> str:
    """`what` is the kind of file, for messages."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise TextError(f"cannot read {what} {path}: {error.strerror}") from error
    if len(data) > limit_bytes:
        limit = f"{limit_bytes >> 20} MiB" if limit_bytes >> 20 else f"{limit_bytes >> 10} KiB"
        raise TextError(f"{path} is over the {limit} limit for a {what}; is it one?")
    return decode_text(data, str(path))


def decode_text(data: bytes, name: str) -> str:
    """A file's bytes as text with Unix line ends. Raises TextError, naming `name`, if they are not Unicode."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # unmarked UTF-16: every format here starts in ASCII
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise TextError(f"{name}, line {line}: not UTF-8 or UTF-16 text; save it as UTF-8") from error
    # A no-break space comes with text pasted from a web page.
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
