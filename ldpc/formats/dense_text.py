"""A matrix of 0 and 1 written out in full, a row to a line: plain text or CSV."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.formats.matrix import SHIFTS_ADVICE, code_from_places
from ldpc.formats.source import MAX_BITS, MAX_DENSE_TEXT_BYTES, Format, Source, check_size, data_lines
from ldpc.graph import CodeError

_MOST_HEADINGS = 4  # lines of words above the matrix: a title, the columns' names, Excel's "sep=;"
_BIT = re.compile(r"(?:(?P<one>\+?1(?:[.,]0*)?)|[-+]?0(?:[.,]0*)?)(?:e[-+]?0+)?|(?P<true>true)|false", re.IGNORECASE)
_NUMBER = re.compile(r"[-+.,0-9]+(?:e[-+]?[0-9]+)?|true|false", re.IGNORECASE)
_PACKED = re.compile(r"(?:[01].?){6}")  # a row without separators, damaged or not, and so no heading
_PADDING = str.maketrans("\"'[]", "    ")


def _cells(line: str) -> list[str]:
    """Semicolons and tabs come before commas, which may then be decimal ones."""
    line = line.translate(_PADDING).rstrip(" \t,;")
    line = line if "\t" in line.lstrip() and " " not in line else line.lstrip()  # a tab may indent, or end a cell
    separator = next((mark for mark in ";\t,|" if mark in line), None)
    cells = [cell.strip() for cell in line.split(separator, MAX_BITS + 1)]
    if separator == "\t" and any(" " in cell for cell in cells):  # blanks of both kinds
        return line.split(None, MAX_BITS + 1)
    return list(cells[0][: MAX_BITS + 1]) if len(cells) == 1 and re.fullmatch("[01]+", cells[0]) else cells


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and cells of each line of the matrix, without the labels that pandas, R or a person gave it."""
    rows = ((number, cells) for number, line in data_lines(text) if any(cells := _cells(line)))
    labelled = False
    for _ in range(_MOST_HEADINGS + 1):
        if (first := next(rows, None)) is None:
            return
        names = first[1][not first[1][0] :]
        counted = len(names) > 2 and any(all(cell == str(i) for i, cell in enumerate(names, at)) for at in (0, 1))
        if not counted and any(_NUMBER.fullmatch(cell) or _PACKED.search(cell) for cell in names):
            break
        labelled = not first[1][0]  # an empty corner stands over the rows' labels
    assert first is not None
    for number, cells in itertools.chain([first], rows):
        yield number, cells[labelled:]


def _recognises(source: Source) -> bool:
    _, cells = next(_rows(source.head), (0, []))
    cells = cells[:100]
    if len(cells) == 1:
        return bool(_PACKED.search(cells[0]))
    return 2 * sum(bool(_BIT.fullmatch(cell)) for cell in cells) > len(cells)


def _read(source: Source) -> Code:
    name, n, ones = source.name, 0, 0
    rows: list[NDArray[np.intp]] = []
    numbers = []
    for number, cells in _rows(source.text):
        numbers.append(number)
        n = n or len(cells)
        spellings = {cell: _BIT.fullmatch(cell) for cell in set(cells)}
        if None in spellings.values():
            check_size(name, len(rows) + 1, len(cells))
            wrong = next(cell for cell in cells if not spellings[cell])
            raise CodeError(
                f"{name}, line {number}: a parity-check matrix has only 0 and 1, not "
                + (f"{wrong!r:.30}. {SHIFTS_ADVICE}" if wrong else "an empty cell")
            )
        if len(cells) != n:
            raise CodeError(f"{name}, line {number}: this row has {len(cells)} entries, and the first has {n}")
        is_one = {cell for cell, match in spellings.items() if match and match.lastgroup}
        rows.append(np.flatnonzero(np.fromiter(map(is_one.__contains__, cells), bool, n)))
        check_size(name, len(rows), n, ones := ones + len(rows[-1]))
    if len(rows) < 2:
        raise CodeError(f"{name} has a single row of bits; a parity-check matrix has a line for each check")
    places = np.repeat(range(len(rows)), list(map(len, rows))), np.concatenate(rows)
    if len(gaps := np.flatnonzero(np.diff(numbers) > 1) + 1) == 1 and _are_duals(places, gaps[0]):
        raise CodeError(
            f"{name} seems to hold two matrices, such as H and G: the rows from line {numbers[gaps[0]]} on satisfy all "
            "those above. Keep only the parity checks or, if all are checks, close the gap"
        )
    return code_from_places(name, len(rows), n, *places)


def _are_duals(places: tuple[NDArray[np.intp], NDArray[np.intp]], split: int) -> bool:
    """Whether rows above `split` meet rows below it, and always in an even number of bits."""
    from scipy.sparse import csr_array

    if not len(places[0]):
        return False
    matrix = csr_array((np.ones(len(places[0]), np.int32), places))
    shared = (matrix[:split] @ matrix[split:].T).data
    return bool(len(shared)) and not (shared % 2).any()


FORMAT = Format("dense text or CSV", _recognises, _read, MAX_DENSE_TEXT_BYTES)
