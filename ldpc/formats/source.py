"""What every reader is given, and the limits that they share."""

import codecs
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from ldpc.code import Code
from ldpc.formats.text import TextError, decode_text
from ldpc.graph import CodeError

MAX_BITS = 131_072  # twice the longest DVB-S2 code
MAX_ONES = 2_000_000
MAX_TEXT_BYTES = 32 << 20
# numpy.savetxt spends 25 bytes on an entry unless told otherwise, which makes 47 MB of Wi-Fi's longest matrix.
MAX_DENSE_TEXT_BYTES = 64 << 20
MAX_BINARY_BYTES = 256 << 20  # on disk and unpacked; a dense 4000 by 8000 matrix of doubles fits

# Endings for a file's name, which say whether it leaves out the staircase of its parity bits as CML does, or is whole.
READINGS = ("+cml", "+whole")

_HEAD_BYTES = 1 << 20
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
# A spreadsheet's error starts like a comment. Taking it for one would drop a row of the matrix.
_CELL_ERROR = r"#(?:N/A|[A-Z/0]+[!?]|#+(?=[ \t]*[,;\t][ \t]*-?[0-9]))"
_DATA_LINE = re.compile(rf"^(?![ \t,;]*+$)((?:[^#%\n]++|{_CELL_ERROR})++)", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Source:
    """A file's name, as the user gave it, and its bytes."""

    name: str
    data: bytes
    reading: str = ""  # one of READINGS, if the name ends in one that is not the file's

    @cached_property
    def head(self) -> str:
        """The start of the text, to recognise a format by. It is empty if the file is not text."""
        text = self._decode(self.data[:_HEAD_BYTES]).lstrip()
        return "" if _CONTROL.search(re.sub(r"#.*", "", text[:4096])) else text

    @cached_property
    def text(self) -> str:
        """With plain line ends, and without the end-of-file mark of DOS."""
        return self._decode(self.data).rstrip("\x1a\n") + "\n"

    def _decode(self, data: bytes) -> str:
        try:
            return decode_text(data, self.name)
        except TextError:
            # Numbers are the same in every code page, and each reader refuses other signs outside comments.
            return decode_text(data.removeprefix(codecs.BOM_UTF8).decode("latin-1").encode("utf-8-sig"), self.name)


@dataclass(frozen=True)
class Format:
    """One kind of code file. `name` is for messages, and `read` raises CodeError."""

    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source], Code]
    limit_bytes: int = MAX_TEXT_BYTES
    from_cml: bool = False  # `read` obeys the source's `reading`


def data_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that holds more than separators and a comment after # or %, with its number from 1."""
    number, counted = 1, 0
    for match in _DATA_LINE.finditer(text):
        number, counted = number + text.count("\n", counted, match.start()), match.start()
        if line := match[1].lstrip(" ").rstrip():
            yield number, line


def refuse_reading(source: Source) -> None:
    """For a file that CML cannot have written, to which no staircase is added."""
    if source.reading == "+cml":
        raise CodeError(f"{source.name}: +cml is for an alist, a .pchk, or H_rows and H_cols; this file is none")


def check_size(name: str, m: int, n: int, ones: int = 0) -> None:
    """Refuses a matrix past the limits, before anything of its size is made."""
    if max(m, n) > MAX_BITS:
        raise CodeError(f"{name} has a matrix of {m} by {n}; the limit is {MAX_BITS} either way")
    if ones > MAX_ONES:
        raise CodeError(f"{name} has {ones} ones; the limit is {MAX_ONES}")


def check_unpacked(name: str, size_bytes: int) -> None:
    """Refuses a file that claims, or unpacks to, more than the limit."""
    if size_bytes > MAX_BINARY_BYTES:
        raise CodeError(f"{name} unpacks to over the {MAX_BINARY_BYTES >> 20} MiB limit; save the matrix as sparse")


@contextmanager
def damage_reported(name: str, kind: str) -> Iterator[None]:
    """NumPy's and SciPy's readers meet damage with a dozen kinds of exception. This makes each a CodeError."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            yield
    except CodeError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise CodeError(f"{name} is a damaged or cut-short {kind} ({cause})") from error
