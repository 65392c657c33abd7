"""A dense or sparse matrix in a MAT-file of version 4 to 7.

SciPy reads the values. Its version 5 reader has no limit on what it unpacks, and damaged tags can crash it, so it
is given one unpacked variable whose tags have been checked.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ldpc.code import Code
from ldpc.formats.matrix import choose_variable, code_from_matrix
from ldpc.formats.source import MAX_BINARY_BYTES, Format, Source, check_size, check_unpacked, damage_reported
from ldpc.graph import CodeError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of data element
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_SPARSE, _DENSE = 5, range(6, 16)  # classes of array
_COMPLEX_FLAG = 0x800
_MOST_VARIABLES = 1000
_LABEL_BYTES = 1024  # holds a variable's flags, dimensions and name
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# Version 4 has no signature. It starts with the decimal digits of byte order, 0, number type and matrix type.
_VERSION_4_STARTS = tuple(
    struct.pack(form, 1000 * order + 10 * number + kind)
    for order, form in enumerate(("<i", ">i"))
    for number in range(6)
    for kind in range(3)
)


def _is_version_4(source: Source) -> bool:
    return source.name.lower().endswith(".mat") and source.data.startswith(_VERSION_4_STARTS)


def _recognises(source: Source) -> bool:
    return source.data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or _is_version_4(source)


def _read(source: Source) -> Code:
    from scipy.io import loadmat

    name = source.name
    if source.data.startswith(b"MATLAB 7.3"):
        raise CodeError(f"{name} is a version 7.3 MAT-file, which is HDF5; write it with save('h.mat', 'H', '-v7')")
    with damage_reported(name, "MAT-file"):
        stored = loadmat(io.BytesIO(source.data if _is_version_4(source) else _one_variable(name, source.data)))
    variables = {key: value for key, value in stored.items() if not key.startswith("__")}
    return code_from_matrix(name, variables[choose_variable(name, {k: np.shape(v) for k, v in variables.items()})])


def _one_variable(name: str, data: bytes) -> bytes:
    """A version 5 file that holds only the code's variable, not compressed."""
    if (order := _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])) is None:
        raise ValueError("its header gives no byte order")
    shapes, elements = {}, {}
    for count, (kind, body) in enumerate(_elements(memoryview(data)[_HEADER_BYTES:], order)):
        if kind not in (_MATRIX, _COMPRESSED) or count >= _MOST_VARIABLES:
            raise ValueError(f"it is not a list of up to {_MOST_VARIABLES} variables")
        start = zlib.decompressobj().decompress(body[: 64 * _LABEL_BYTES], _LABEL_BYTES) if kind == _COMPRESSED else b""
        key, shape = _label(memoryview(start)[8:] if kind == _COMPRESSED else body, order)
        shapes[key], elements[key] = shape, (kind, body)
    kind, body = elements[choose_variable(name, shapes)]
    if kind == _COMPRESSED:
        body = _unpack(name, body, order)
    _check_variable(name, body, order)
    return b"".join([data[:_HEADER_BYTES], struct.pack(order + "II", _MATRIX, len(body)), body])


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each data element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("a data element runs past its end")
        yield kind, data[start : start + size]
        at = end


def _label(body: memoryview, order: str) -> tuple[str, tuple[int, ...] | None]:
    """A variable's name, and its shape if it is an array of real numbers."""
    parts = _elements(body, order)
    flags = struct.unpack(order + "II", next(parts)[1])[0]
    if flags & 0xFF > _DENSE[-1]:  # an object, which is laid out in another way
        return "an object", None
    dimensions, key = next(parts)[1], bytes(next(parts)[1]).decode("latin-1")
    numeric = flags & 0xFF in (_SPARSE, *_DENSE) and not flags & _COMPLEX_FLAG and key
    return key, tuple(np.frombuffer(dimensions, order + "i4").tolist()) if numeric else None


def _unpack(name: str, packed: memoryview, order: str) -> memoryview:
    stream = zlib.decompressobj()
    _, size = struct.unpack(order + "II", stream.decompress(packed, 8))
    check_unpacked(name, size)
    body = stream.decompress(stream.unconsumed_tail, size + 8)  # room for padding, so that the checksum is reached
    if len(body) < size or not stream.eof:
        raise ValueError("a compressed variable is not of its stated size")
    return memoryview(body)[:size]


def _check_variable(name: str, body: memoryview, order: str) -> None:
    arrays: list[Any] = []
    for kind, part in _elements(body, order):
        if len(arrays) == 6 or (kind not in _NUMBERS and len(arrays) != 2):  # the name may be UTF-8
            raise ValueError("its matrix has a stray data element")
        arrays.append((kind, part))
    flags, shape = struct.unpack(order + "II", arrays[0][1])[0], np.frombuffer(arrays[1][1], order + "i4").tolist()
    if len(arrays) != (6 if flags & 0xFF == _SPARSE else 4) or min(shape) < 0:
        raise ValueError("its matrix lacks a data element")
    check_size(name, shape[0], shape[-1])
    if flags & 0xFF == _SPARSE:
        rows, starts = (np.frombuffer(part, order + _NUMBERS[kind]) for kind, part in arrays[3:5])
        if starts[0] or (starts[1:] < starts[:-1]).any() or starts[-1] > len(rows):
            raise ValueError("its sparse columns overlap")


FORMAT = Format(".mat", _recognises, _read, MAX_BINARY_BYTES)
