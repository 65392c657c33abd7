"""MacKay's alist format: the sizes, the greatest degrees, every degree, each column's rows, each row's columns."""

import re

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.encoders.systematic import code_from_ones
from ldpc.formats.source import Format, Source, check_size, data_lines
from ldpc.graph import CodeError


def parse_alist(text: str, name: str) -> Code:
    """Lists may be padded with zeros or not, and lines that start with # are skipped."""
    numbers = _numbers(text, name)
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
    n, m = [*numbers[:2].tolist(), 0, 0][:2]
    ones = numbers[4 : 4 + n].sum()
    return bool(0 < 2 * ones == 2 * numbers[4 + n : 4 + n + m].sum() == np.count_nonzero(numbers[4 + n + m :]))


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


FORMAT = Format("alist", _recognises, lambda source: parse_alist(source.text, source.name))
