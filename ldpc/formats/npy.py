"""One dense array from `numpy.save`."""

import io
import math
from typing import IO, Any

import numpy as np

from ldpc.code import Code
from ldpc.formats.matrix import check_array, code_from_matrix
from ldpc.formats.source import MAX_BINARY_BYTES, Format, Source, check_unpacked, damage_reported
from ldpc.graph import CodeError


def read_header(name: str, file: IO[bytes], size_bytes: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An array's shape, whether it is in Fortran's order, and its type, once it is known to fit its file."""
    major, _ = np.lib.format.read_magic(file)
    reader = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = reader(file)
    if not dtype.hasobject:
        check_unpacked(name, claimed := math.prod(shape) * max(dtype.itemsize, 1))
        if min(shape, default=0) < 0 or claimed > size_bytes - file.tell():
            raise ValueError(f"its data do not fill the shape {shape}")
    return shape, fortran, dtype


def refuse_pickle(name: str, dtype: np.dtype[Any]) -> None:
    """An array of objects is what `numpy.save` makes of a sparse matrix."""
    if dtype.hasobject:
        raise CodeError(
            f"{name} holds pickled Python objects, which are never opened because they can run code; "
            "save a sparse matrix with scipy.sparse.save_npz, or a dense one with numpy.save"
        )


def _read(source: Source) -> Code:
    with damage_reported(source.name, ".npy file"):
        file = io.BytesIO(source.data)
        shape, fortran, dtype = read_header(source.name, file, len(source.data))
        refuse_pickle(source.name, dtype)
        check_array(source.name, shape, dtype)
        matrix = np.ndarray(shape, dtype, source.data, file.tell(), order="F" if fortran else "C")
    return code_from_matrix(source.name, matrix)


FORMAT = Format(".npy", lambda source: source.data.startswith(np.lib.format.MAGIC_PREFIX), _read, MAX_BINARY_BYTES)
