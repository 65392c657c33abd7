"""From a NumPy or SciPy matrix to its code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.encoders.systematic import code_from_ones
from ldpc.formats.source import MAX_ONES, check_size, damage_reported
from ldpc.graph import CodeError

_MOST_STORED = 4 * MAX_ONES
SHIFTS_ADVICE = "If it is a base matrix of shifts, save it as text under a line of its columns, rows and lifting size"


def code_from_matrix(name: str, matrix: Any) -> Code:
    """The code of a dense or sparse parity-check matrix, (checks, bits) of 0 and 1."""
    sparse = hasattr(matrix, "tocoo")
    if not sparse:
        try:
            matrix = np.asarray(matrix)
        except ValueError as error:
            raise CodeError(f"{name} has rows of different lengths") from error
    check_array(name, matrix.shape, matrix.dtype)
    m, n = matrix.shape
    rows, columns, values = (_sparse_entries if sparse else _dense_entries)(name, matrix)
    if len(wrong := np.flatnonzero(values != 1)):
        at = wrong[0]
        raise CodeError(
            f"{name} has {values[at]:g} in row {rows[at]}, column {columns[at]}, counted from 0, and a parity-check "
            f"matrix has only 0 and 1. {SHIFTS_ADVICE}"
        )
    return code_from_places(name, m, n, rows, columns)


def code_from_places(name: str, m: int, n: int, rows: NDArray[np.integer], columns: NDArray[np.integer]) -> Code:
    """The code of the m by n matrix with ones at those places. Their order does not matter."""
    if m > n:  # transposed, or with spare checks: either reading can give a code, so neither is guessed
        raise CodeError(
            f"{name} has {m} rows and only {n} columns. Checks are rows and bits are columns: transpose it, or "
            "leave out the checks that depend on others"
        )
    if not len(rows):
        raise CodeError(f"{name} has no ones")
    order = np.lexsort((rows, columns))  # as in an alist, so that one matrix has one digest
    return code_from_ones(name, n, rows[order].astype(np.int64), columns[order].astype(np.int64))


def check_array(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuses what can be no parity-check matrix, whatever its values."""
    if dtype.kind == "c" and len(shape) != 2:
        raise CodeError(f"{name} seems to be a recording, of {dtype} samples; a code is a 2-D matrix of 0 and 1")
    if len(shape) != 2 or dtype.kind not in "biuf":
        raise CodeError(f"{name} is an array of {dtype} with shape {shape}; a code is a 2-D matrix of 0 and 1")
    check_size(name, *shape)


def matrices_among(shapes: Mapping[str, tuple[int, ...] | None]) -> list[str]:
    """The variables that have two axes, and are no vectors."""
    return [key for key, shape in shapes.items() if shape and len(shape) == 2 and min(shape) > 1]


def choose_variable(name: str, shapes: Mapping[str, tuple[int, ...] | None]) -> str:
    """Which of a file's variables is the code: H, or else the only matrix. One that is no array has no shape."""
    if shapes.get("H"):
        return "H"
    matrices = matrices_among(shapes)
    matrices = [key for key in matrices if key.endswith(".H")] or matrices
    if [key.rpartition(".")[2] for key in matrices] == ["G"]:
        raise CodeError(f"{name} holds only G, which seems to be a generator matrix; save the parity checks as H")
    if len(matrices) != 1:
        raise CodeError(
            f"{name} holds {len(matrices) or 'no'} matrices of numbers among its variables ({', '.join(shapes):.200}); "
            "save the parity-check matrix as a variable of its own, named H"
        )
    return matrices[0]


def _dense_entries(name: str, matrix: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    check_size(name, len(matrix), matrix.shape[1], int(np.count_nonzero(matrix)))
    rows, columns = np.nonzero(matrix)
    return rows, columns, matrix[rows, columns]


def _sparse_entries(name: str, matrix: Any) -> tuple[NDArray[Any], ...]:
    m, n = matrix.shape
    with damage_reported(name, "sparse matrix"):
        # Zeros may be stored too, as after H.data %= 2 or in blocks and diagonals, so the ones are counted again.
        check_size(name, m, n, matrix.nnz if matrix.nnz > _MOST_STORED else 0)
        matrix = matrix.copy()
        if hasattr(matrix, "check_format"):  # SciPy's conversions trust the indices
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its index pointers go backwards")
            matrix.check_format(full_check=True)
        entries = matrix.tocoo().astype(np.float64, copy=False)
        entries.sum_duplicates()
        entries.eliminate_zeros()
    check_size(name, m, n, entries.nnz)
    return entries.row, entries.col, entries.data
