"""I and Q as text, a sample to a line, as bladeRF-cli, NumPy, MATLAB and spreadsheets write them."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nodes.recording.samples import Container, Recording, RecordingError, SampleFormat
from nodes.recording.streams import as_text, encoding_of, is_text, joined

_BATCH_LINES = 4096  # the first batch decides the layout
_MAX_LINE_CHARS = 4096
_NUMBERS = re.compile(r"(?=.*\d)(?:[-+.,;|\s\d\"'()]|(?<=[\d.])[eij]|nan|inf)+", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's error, such as #DIV/0!
_NAMES = (r"i|re|real|in.?phase", r"q|im|imag|imaginary|quadrature")
_NOT_A_PART = re.compile(r"(t|n|time\w*|index|samples?|seconds?|freq\w*|mag\w*|amp\w*|phase)\b.*|")
_WANTED = "give two columns, I and Q, or name those two I and Q in a header"

Line = tuple[int, str]


@dataclass(frozen=True)
class _Layout:
    first_line: int
    delimiter: str | None  # None: spaces
    width: int
    columns: tuple[int, ...]  # of I and Q, or of one complex number

    def sample(self, number: int, text: str) -> complex:
        cells = _cells(text, self.delimiter)
        try:
            if len(cells) != self.width:
                raise ValueError
            parts = [cells[column].replace(",", ".") for column in self.columns]
            if len(parts) == 1:
                return complex(re.sub(r"i(?=\)?$)", "j", parts[0].replace(" ", "").replace("+-", "-")))
            return complex(float(parts[0]), float(parts[1]))
        except ValueError:
            raise RecordingError(f"line {number} is no sample, but {text!r:.60}; mend or delete it") from None


def _lines(path: Path) -> Generator[Line, None, None]:
    """Those that are neither empty nor comments."""
    with path.open("rb") as file, as_text(file) as text:
        for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE_CHARS), ""), 1):
            if len(line) == _MAX_LINE_CHARS:
                raise RecordingError(f"line {number} is too long for one sample; write one sample to a line")
            if line.strip(' \t\n,;|"\x1a\N{NO-BREAK SPACE}') and not _COMMENT.match(line):
                yield number, unicodedata.normalize("NFKC", line).rstrip("\n\x1a").replace("\N{MINUS SIGN}", "-")


def _cells(text: str, delimiter: str | None) -> list[str]:
    quoted = '"' in text
    cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True)) if quoted else None
    cells = [cell.strip().strip("'") for cell in cells or text.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _layout(lines: list[Line], notes: list[str]) -> _Layout:
    rows = [text for _, text in lines if _NUMBERS.fullmatch(text)] or [text for _, text in lines] or [""]
    typical = rows[len(rows) // 2].strip()
    delimiter = next((mark for mark in ";|\t" if mark in typical), None)
    if not delimiter and not re.fullmatch(r"[^\s,]+(,\d\S*)?(\s+[^\s,ij]+(,\d\S*)?)+", typical):
        delimiter = ","
    width = len(_cells(typical, delimiter))
    table = [(number, cells) for number, text in lines if len(cells := _cells(text, delimiter)) == width]
    numbers = [sum(bool(_NUMBERS.fullmatch(cell)) for cell in cells) for _, cells in table]
    first = next((at for at, count in enumerate(numbers) if count >= min(max(width, 1), 2)), None)
    if first is None:
        raise RecordingError(f"it is text with no rows of numbers; {_WANTED}")
    if first and numbers[first - 1]:
        notes.append(f"line {table[first - 1][0]} is no whole sample, and was taken for a heading")
    headers = [
        [name.lower() for name in cells] for (_, cells), count in zip(table[:first], numbers, strict=False) if not count
    ]
    columns = (0,) if width == 1 and re.search(r"\d[ij]", typical) else _columns(headers, width)
    _check_marks([cells[column] for _, cells in table[first:] for column in columns])
    return _Layout(table[first][0], delimiter, width, columns)


def _columns(headers: list[list[str]], width: int) -> tuple[int, ...]:
    for names in headers:
        found = [[at for at, name in enumerate(names) if re.match(rf"({part})(?![a-z])", name)] for part in _NAMES]
        if len(found[0]) == len(found[1]) == 1:
            return found[0][0], found[1][0]
    if width != 2:
        raise RecordingError(f"it is text in {width} column(s); {_WANTED}")
    if headers and any(map(_NOT_A_PART.fullmatch, headers[-1])):
        raise RecordingError(f"its columns are {' and '.join(headers[-1])!r:.60}; {_WANTED}")
    return 0, 1


def _check_marks(cells: list[str]) -> None:
    """Refuses whole numbers beside ones such as 1,234, whose mark may group thousands."""
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    if 0 < len(marked) < len(cells) and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        raise RecordingError(f"{marked[0]} may be a fraction or thousands; save the numbers without digit grouping")


def _pieces(path: Path, layout: _Layout, notes: list[str]) -> Generator[bytes, None, None]:
    lines = (line for line in _lines(path) if line[0] >= layout.first_line)

    def samples() -> Iterator[complex]:
        for line in lines:
            try:
                yield layout.sample(*line)
            except RecordingError:
                if next(lines, None):
                    raise
                if (note := f"its last line, {line[0]}, is no whole sample, and was left out") not in notes:
                    notes.append(note)

    each = samples()
    while batch := list(itertools.islice(each, _BATCH_LINES)):
        yield np.array(batch, "<c16").tobytes()


def read_csv(path: Path) -> Recording:
    """Raises RecordingError now for its layout, and as it is read for a line that does not fit."""
    notes: list[str] = []
    layout = _layout(list(itertools.islice(_lines(path), _BATCH_LINES)), notes)
    return Recording(str(path), lambda: joined(_pieces(path, layout, notes)), SampleFormat("f", 8), notes=notes)


def _recognises(head: bytes) -> bool:
    text = head.decode(encoding_of(head), "ignore")
    rows = [line for line in text.splitlines() if _NUMBERS.fullmatch(line)]
    return is_text(head) and "{" not in text and 3 * sum(map(len, rows)) > len(text) and len(rows) > 1


CONTAINER = Container("I and Q as text", (), _recognises, read_csv)
