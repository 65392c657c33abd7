"""The matrices of the Coded Modulation Library, which mostly leave out the staircase of their parity bits.

`H_rows` lists each check's bits and `H_cols` each bit's checks, from 1 and padded with zeros. Neither gives the code's
length, so what is left out is told from the matrix, or by the user: see `source.READINGS`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.formats.matrix import check_array, code_from_places
from ldpc.formats.source import Source, check_size
from ldpc.graph import CodeError

Places = NDArray[np.int64]
_LEAST_BLOCK = 4  # a narrower one could look like WiMAX's by chance


def code_from_lists(source: Source, by_row: Any, by_column: Any, whole: bool) -> Code:
    """The code of `H_rows` and `H_cols`. `whole` says that the file marks them as complete."""
    name = source.name
    (m, rows, columns), (n, own_columns, own_rows) = _listed(name, by_row), _listed(name, by_column)
    places = np.unique(rows * n + columns)
    inside = columns.max(initial=0) < n and own_rows.max(initial=0) < m and 0 < len(places) == len(rows)
    if not inside or not np.array_equal(places, np.sort(own_rows * n + own_columns)):
        raise CodeError(f"{name}: H_rows and H_cols describe different matrices, or none; both count from 1")
    if source.reading:
        return code_as_asked(source, m, n, rows, columns)
    if whole or _ends_in_staircase(m, n, rows, columns):
        return code_from_places(name, m, n, rows, columns)
    # A whole matrix is wider than tall, and is regular or has light columns. The message part of a staircase code is
    # seldom so.
    weights = np.bincount(columns, minlength=n)
    if n > m and (weights.min() < 3 or weights.min() == weights.max()) and not _wimax_block(m, n, rows, columns):
        raise CodeError(
            f"{name}: H_rows and H_cols may be a whole matrix of {m} by {n}, or may leave out a staircase of {m} "
            f"parity bits, as CML's do; name it as {name}+whole or {name}+cml"
        )
    return _with_staircase(name + "+cml", m, n, rows, columns)  # results then show what was assumed


def code_as_asked(source: Source, m: int, n: int, rows: Places, columns: Places) -> Code:
    """The code of the m by n matrix, with CML's staircase if the user asked for that."""
    return (_with_staircase if source.reading == "+cml" else code_from_places)(source.name, m, n, rows, columns)


def may_lack_staircase(code: Code) -> bool:
    """Whether a matrix that was read as whole looks like the message part of a staircase code, or its transpose.

    The bits of that part are irregular with none lighter than 3, where most whole irregular codes have lighter ones.
    A regular part cannot be told from a whole regular code.
    """
    matrix = code.parity_check[:, np.argsort(code.source_columns)].tocoo()
    (m, n), rows, columns = matrix.shape, matrix.row.astype(np.int64), matrix.col.astype(np.int64)
    bits, checks = np.bincount(columns, minlength=n), np.bincount(rows, minlength=m)
    # In the transpose the checks are the irregular side. A whole code with such checks has irregular bits too.
    transposed = 3 <= checks.min() <= checks.max() / 2 and np.ptp(bits) <= 3
    return bool(3 <= bits.min() < bits.max() or transposed) and not _ends_in_staircase(m, n, rows, columns)


def _listed(name: str, table: Any) -> tuple[int, Places, Places]:
    """How many lists there are, and each entry's list and value, from 0."""
    check_array(name, table.shape, table.dtype)
    if hasattr(table, "tocoo") or not ((table >= 0) & (table < 2**31) & (table == np.floor(table))).all():
        raise CodeError(f"{name}: H_rows and H_cols must be full matrices of positions from 1, padded with 0")
    check_size(name, len(table), table.shape[1], int(np.count_nonzero(table)))
    return len(table), np.nonzero(table)[0].astype(np.int64), table[table > 0].astype(np.int64) - 1


def _staircase(m: int, block: int) -> tuple[Places, Places]:
    """The rows and columns of DVB-S2's staircase if `block` is 0, and else of WiMAX's, with steps of that size."""
    columns = np.tile(np.arange(m - block), 2)
    rows = columns + np.repeat([0, block or 1], m - block)
    return rows[rows < m], columns[rows < m]


def _ends_in_staircase(m: int, n: int, rows: Places, columns: Places) -> bool:
    last = rows[columns == n - 1]
    block = int(np.ptp(last)) if len(last) else m
    first = n - m + block
    step_rows, step_columns = _staircase(m, block)
    found = np.sort((rows * m + columns - first)[columns >= first])
    return n > m and 2 * block <= m and np.array_equal(found, np.sort(step_rows * m + step_columns))


def _wimax_block(m: int, n: int, rows: Places, columns: Places) -> int:
    """The width of the first block of WiMAX's parity bits, if the matrix ends in one, or 0. CML keeps that block.

    Each of its columns meets the first layer, one between, and the same check of the last layer.
    """
    checks = rows[np.lexsort((rows, columns))]
    block = m - int(checks[-1] - checks[-3]) if len(checks) > 2 else 0
    if not _LEAST_BLOCK <= block < n or m % block or (np.bincount(columns, minlength=n)[-block:] != 3).any():
        return 0
    top, _, bottom = checks[-3 * block :].reshape(-1, 3).T
    return block if (bottom - top == m - block).all() else 0


def _with_staircase(name: str, m: int, n: int, rows: Places, columns: Places) -> Code:
    block = _wimax_block(m, n, rows, columns)
    check_size(name, m, n + m - block)
    step_rows, step_columns = _staircase(m, block)
    return code_from_places(name, m, n + m - block, np.append(rows, step_rows), np.append(columns, n + step_columns))
