"""MacKay's alist format: the sizes, the greatest degrees, every degree, each column's rows, each row's columns."""

import re

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.encoders.systematic import code_from_ones
from ldpc.formats.cml import code_as_asked
from ldpc.formats.source import Format, Source, check_size, data_lines
from ldpc.graph import CodeError


def parse_alist(text: str, name: str) -> Code:
    """Lists may be padded with zeros or not, and lines that start with # are skipped."""
    return _read(Source(name, text.encode()))


def _read(source: Source) -> Code:
    name, numbers = source.name, _numbers(source.text, source.name)
    if field := _field(numbers):
        raise CodeError(
            f"{name} is a code over {field}, and only binary codes are supported; give the alist of its binary image"
        )
    if len(numbers) < 4 or not numbers[:2].all():
        raise CodeError(f"{name} is no alist file: it must start with the matrix's columns and rows")
    n, m = numbers[:2].tolist()
    column_degrees, row_degrees, lists = np.split(numbers[4:], [n, n + m])
    ones = int(column_degrees.sum())
    check_size(name, m, n, ones)
    lists = lists[lists > 0] - 1
    if len(row_degrees) < m or row_degrees.sum() != ones or len(lists) != 2 * ones or not ones:
        raise CodeError(
            f"{name} is cut short or miscounted: its column degrees sum to {ones}, its row degrees to "
            f"{row_degrees.sum()}, and {len(lists)} positions follow where {2 * ones} should, counted from 1"
        )
    rows, columns = lists[:ones], np.repeat(np.arange(n), column_degrees)
    if rows.max() >= m or lists[ones:].max() >= n:
        raise CodeError(f"{name} lists a position outside its matrix of {m} by {n}")
    places = np.unique(rows * n + columns)
    if len(places) != ones:
        raise CodeError(f"{name} lists a row twice in one column")
    if not np.array_equal(places, np.sort(np.repeat(np.arange(m), row_degrees) * n + lists[ones:])):
        raise CodeError(f"{name}: the column lists and the row lists describe different matrices")
    if source.reading == "+cml":  # which writes the rows first, and may have fewer columns
        return code_as_asked(source, n, m, columns, rows)
    # Some tools write the rows first. A code has fewer checks than bits, so that is unmistakable.
    return code_from_ones(name, m, columns, rows) if n < m else code_from_ones(name, n, rows, columns)


def _recognises(source: Source) -> bool:
    """By its first line or its name, or else by reading it, since an alist's line breaks mean nothing."""
    _, first = next(data_lines(source.head), (0, ""))
    first = first.strip()
    if first and (re.fullmatch(r"[0-9]+[ \t]+[0-9]+", first) or source.name.lower().endswith(".alist")):
        return not re.fullmatch(r"[01](?:[\s,;]+[01]){2,}", first)
    if not re.match(r"[0-9]", first) or re.match(r"[01]\D+[01]\b", first) or len(source.data) > FORMAT.limit_bytes:
        return False
    try:
        numbers = _numbers(source.text, source.name)
    except CodeError:
        return False
    return _is_binary(numbers) or bool(_field(numbers))


def _degrees(numbers: NDArray[np.int64], start: int) -> tuple[int, NDArray[np.int64]]:
    """The ones, if both lists of degrees begin at `start` and agree, or else 0; and what follows them."""
    n, m = [*numbers[:2].tolist(), 0, 0][:2]
    columns, rows, lists = np.split(numbers[start:], [n, n + m])
    return int(columns.sum()) if columns.sum() == rows.sum() else 0, lists


def _is_binary(numbers: NDArray[np.int64]) -> bool:
    ones, lists = _degrees(numbers, 4)
    return bool(0 < 2 * ones == np.count_nonzero(lists))


def _field(numbers: NDArray[np.int64]) -> str:
    """The field's name, if each position is followed by a value."""
    if _is_binary(numbers):
        return ""
    # With q after the sizes, and lists both ways or by row alone; or with no q.
    for start, ways in ((5, 2), (3, 1), (4, 2)):
        ones, lists = _degrees(numbers, start)
        if ones and len(lists) % 2 == 0 and np.count_nonzero(lists[::2]) == ways * ones and lists[1::2].max() > 1:
            return "a larger field than GF(2)" if start == 4 else f"GF({numbers[2]})"
    return ""


def _numbers(text: str, name: str) -> NDArray[np.int64]:
    text = re.sub(r"#.*", "", text).rstrip("\x1a\n")
    if stray := re.search(r"[^0-9 \t\n]|[0-9]{8}", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise CodeError(
            f"{name}, line {line}: an alist file holds small whole numbers, not {text[stray.start() :][:12]!r}"
        )
    return np.fromstring(text, np.int64, sep=" ") if text.strip() else np.empty(0, np.int64)


def format_alist(code: Code) -> str:
    """With zero padding, which every reader takes."""
    matrices = (code.parity_check.T.tocsr().sorted_indices(), code.parity_check.sorted_indices())
    degrees = [np.diff(matrix.indptr) for matrix in matrices]
    lines = [[len(part) for part in degrees], [part.max() for part in degrees], *degrees]
    for matrix, part in zip(matrices, degrees, strict=True):
        table = np.zeros((len(part), part.max()), int)
        table[np.arange(part.max()) < part[:, None]] = matrix.indices + 1
        lines += table.tolist()
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


FORMAT = Format("alist", _recognises, _read, from_cml=True)
