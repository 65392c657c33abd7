"""AFF3CT's .qc format: columns, rows and lifting size Z; a row of shifts a line; then perhaps what is sent.

Shift s stands for the Z by Z block whose row j has its one in column (j + s) mod Z, and −1 for a block of zeros.
The last line, if there is one, has 1 for each column of blocks that is sent and 0 for each that is punctured.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.formats.matrix import code_from_places
from ldpc.formats.source import Format, Source, check_size, data_lines
from ldpc.graph import CodeError

# A table pasted from a spreadsheet or a PDF has other separators, and other minus signs.
_PLAIN = str.maketrans(",;\N{MINUS SIGN}\N{EN DASH}", "  --")
_STRAY = re.compile(r"(?<!\S)(?!(?:-1|[0-9]{1,9})(?!\S))\S+")


def _recognises(source: Source) -> bool:
    _, first = next(data_lines(source.head), (0, ""))
    sizes = first.translate(_PLAIN).split()
    if len(sizes) == 3 and re.fullmatch("[0-9]+", "".join(sizes)) and sizes[0] not in ("0", "1"):
        return True
    return bool(first) and source.name.lower().endswith(".qc")


def _read(source: Source) -> Code:
    name = source.name
    lines = data_lines(source.text.translate(_PLAIN))
    sizes = _numbers(name, *next(lines, (1, "")), 3, "columns, rows and lifting size")
    n_columns, n_rows, lanes = sizes.tolist()
    if sizes.min() < 1:
        raise CodeError(f"{name} must start with its columns, rows and lifting size, each 1 or more")
    check_size(name, n_rows * lanes, n_columns * lanes)

    blocks, ones = [], 0
    for row, (number, line) in zip(range(n_rows), lines, strict=False):
        shifts = _numbers(name, number, line, n_columns, "shifts")
        used = np.flatnonzero(shifts >= 0)
        check_size(name, n_rows * lanes, n_columns * lanes, ones := ones + len(used) * lanes)
        blocks.append(np.column_stack([np.full(len(used), row), used, shifts[used]]))
    if len(blocks) < n_rows:
        raise CodeError(f"{name} is cut short: it has {len(blocks)} of its {n_rows} rows of shifts")

    sent = np.ones(n_columns, np.int64)
    if last := next(lines, None):
        sent = _numbers(name, *last, n_columns, "flags of what is sent")
        if not np.isin(sent, (0, 1)).all() or (last := next(lines, None)):
            raise CodeError(
                f"{name}, line {last[0]}: after its {n_rows} rows of shifts, a .qc file may have only one line, of 1 "
                "(sent) and 0 (punctured)"
            )

    layer, column, shift = np.vstack(blocks).T[:, :, None]
    lane = np.arange(lanes)
    rows, columns = layer * lanes + lane, column * lanes + (lane + shift) % lanes
    code = code_from_places(name, n_rows * lanes, n_columns * lanes, rows.ravel(), columns.ravel())
    return replace(code, punctured=np.flatnonzero(sent[code.source_columns // lanes] == 0))


def _numbers(name: str, number: int, line: str, count: int, what: str) -> NDArray[np.int64]:
    if stray := _STRAY.search(line):
        raise CodeError(f"{name}, line {number}: a .qc file holds whole numbers from -1 up, not {stray[0]!r:.20}")
    values = np.fromstring(re.sub(r"\s", " ", line), np.int64, sep=" ")
    if len(values) != count:
        raise CodeError(f"{name}, line {number}: a .qc file has {count} {what} here, not {len(values)} numbers")
    return values


FORMAT = Format(".qc", _recognises, _read)
