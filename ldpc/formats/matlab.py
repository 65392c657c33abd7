"""A dense or sparse matrix in a MAT-file of version 4 to 7.

SciPy reads the values. Its version 5 reader has no limit on what it unpacks, and damaged tags can crash it, so it
is given one unpacked variable whose tags have been checked.
"""

import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ldpc.code import Code
from ldpc.formats.source import MAX_BINARY_BYTES, Format, Source, check_size, check_unpacked, damage_reported
from ldpc.formats.variables import MOST_VARIABLES, Variable, code_from_variables, names_the_code
from ldpc.graph import CodeError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of data element
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STRUCT, _SPARSE, _DENSE = 2, 5, range(6, 16)  # classes of array
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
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
    return source.name.removesuffix(source.reading).lower().endswith(".mat") and source.data.startswith(
        _VERSION_4_STARTS
    )


def _recognises(source: Source) -> bool:
    return source.data.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or _is_version_4(source)


def _read(source: Source) -> Code:
    name = source.name
    if source.data.startswith(b"MATLAB 7.3"):
        raise CodeError(f"{name} is a version 7.3 MAT-file, which is HDF5; write it with save('h.mat', 'H', '-v7')")
    with damage_reported(name, "MAT-file"):
        variables = _version_4(source.data) if _is_version_4(source) else _version_5(name, source.data)
    return code_from_variables(source, variables)


def _version_4(data: bytes) -> dict[str, Variable]:
    from scipy.io import loadmat

    stored = loadmat(io.BytesIO(data))
    return {key: Variable(np.shape(stored[key]), partial(stored.get, key)) for key in stored if key[:2] != "__"}


def _version_5(name: str, data: bytes) -> dict[str, Variable]:
    header = data[:_HEADER_BYTES]
    if (order := _BYTE_ORDERS.get(header[_HEADER_BYTES - 2 :])) is None:
        raise ValueError("its header gives no byte order")
    variables, structs = {}, {}
    for count, (kind, body) in enumerate(_elements(memoryview(data)[_HEADER_BYTES:], order)):
        if kind not in (_MATRIX, _COMPRESSED) or count >= MOST_VARIABLES:
            raise ValueError(f"it is not a list of up to {MOST_VARIABLES} variables")
        start = zlib.decompressobj().decompress(body[: 64 * _LABEL_BYTES], _LABEL_BYTES) if kind == _COMPRESSED else b""
        key, form, shape = _label(memoryview(start)[8:] if kind == _COMPRESSED else body, order)
        # What has no name is MATLAB's own store of objects.
        variables[key] = Variable(shape if key else None, partial(_value, name, header, kind, body))
        if form == _STRUCT:
            structs[key] = kind, body
    unpacked_bytes = 0
    for key, (kind, packed) in () if names_the_code(variables) else structs.items():
        body = _unpack(name, packed, order) if kind == _COMPRESSED else packed
        check_unpacked(name, unpacked_bytes := unpacked_bytes + len(body))
        for field, shape, part in _fields(key, body, order):
            variables[field] = Variable(shape, partial(_value, name, header, _MATRIX, part))
            if len(variables) > MOST_VARIABLES:
                raise ValueError(f"it has over {MOST_VARIABLES} variables and fields")
    return variables


def _fields(key: str, body: memoryview, order: str) -> Iterator[tuple[str, tuple[int, ...] | None, memoryview]]:
    """The full name, shape and bytes of each field of a struct, and of the structs in it."""
    parts = (part for _, part in _elements(body, order))
    _, dimensions, _, width, labels = itertools.islice(parts, 5)
    names = np.frombuffer(labels, f"S{struct.unpack(order + 'i', width)[0]}").tolist()
    single = (np.frombuffer(dimensions, order + "i4") == 1).all()
    for count, part in enumerate(parts):
        index, field = divmod(count, len(names))
        full_name = f"{key if single else f'{key}({index + 1})'}.{names[field].decode('latin-1')}"
        _, form, shape = _label(part, order) if len(part) else ("", 0, None)
        yield full_name, shape, part
        if form == _STRUCT:
            yield from _fields(full_name, part, order)


def _value(name: str, header: bytes, kind: int, body: memoryview) -> Any:
    """Hands SciPy a file that holds this one array, checked and not compressed."""
    from scipy.io import loadmat

    order = _BYTE_ORDERS[header[-2:]]
    with damage_reported(name, "MAT-file"):
        parts = _checked_parts(name, _unpack(name, body, order) if kind == _COMPRESSED else body, order)
        parts[2] = 1, b"H"  # a struct's field has no name of its own
        pieces = [
            p for k, part in parts for p in (struct.pack(order + "II", k, len(part)), part, bytes(-len(part) % 8))
        ]
        tag = struct.pack(order + "II", _MATRIX, sum(map(len, pieces)))
        return loadmat(io.BytesIO(b"".join([header, tag, *pieces])))["H"]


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


def _label(body: memoryview, order: str) -> tuple[str, int, tuple[int, ...] | None]:
    """A variable's name, its class, and its shape if it is an array of real numbers."""
    parts = _elements(body, order)
    flags = struct.unpack(order + "II", next(parts)[1])[0]
    if flags & 0xFF > _DENSE[-1]:  # an object, which is laid out in another way
        return "an object", 0, None
    dimensions, key = next(parts)[1], bytes(next(parts)[1]).decode("latin-1")
    numeric = flags & 0xFF in (_SPARSE, *_DENSE) and not flags & _COMPLEX_FLAG
    return key, flags & 0xFF, tuple(np.frombuffer(dimensions, order + "i4").tolist()) if numeric else None


def _unpack(name: str, packed: memoryview, order: str) -> memoryview:
    stream = zlib.decompressobj()
    _, size = struct.unpack(order + "II", stream.decompress(packed, 8))
    check_unpacked(name, size)
    body = stream.decompress(stream.unconsumed_tail, size + 8)  # room for padding, so that the checksum is reached
    if len(body) < size or not stream.eof:
        raise ValueError("a compressed variable is not of its stated size")
    return memoryview(body)[:size]


def _checked_parts(name: str, body: memoryview, order: str) -> list[Any]:
    arrays: list[Any] = []
    for kind, part in _elements(body, order):
        if len(arrays) == 6 or (kind not in _NUMBERS and len(arrays) != 2):  # the name may be UTF-8
            raise ValueError("its matrix has a stray data element")
        arrays.append((kind, part))
    flags, shape = struct.unpack(order + "II", arrays[0][1])[0], np.frombuffer(arrays[1][1], order + "i4").tolist()
    if len(arrays) == 6 and flags & _LOGICAL_FLAG:  # Octave gives a sparse logical matrix the class of a dense one
        flags = flags & ~0xFF | _SPARSE
        arrays[0] = arrays[0][0], struct.pack(order + "I", flags) + bytes(arrays[0][1][4:])
    if len(arrays) != (6 if flags & 0xFF == _SPARSE else 4) or min(shape) < 0:
        raise ValueError("its matrix lacks a data element")
    check_size(name, shape[0], shape[-1])
    if flags & 0xFF == _SPARSE:
        rows, starts = (np.frombuffer(part, order + _NUMBERS[kind]) for kind, part in arrays[3:5])
        if starts[0] or (starts[1:] < starts[:-1]).any() or starts[-1] > len(rows):
            raise ValueError("its sparse columns overlap")
    return arrays


FORMAT = Format(".mat", _recognises, _read, MAX_BINARY_BYTES, from_cml=True)
