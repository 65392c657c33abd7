"""The vector primitives of every kernel: 16 lanes of float32, or 64 of int8.

They emit generic LLVM, which is split into whatever registers the processor has. Nothing here checks bounds.
numba does not notice when this file changes: delete the `__pycache__` folders after editing it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from ldpc.kernel_cache import why_kernels_cannot_run

if _cause := why_kernels_cannot_run():
    raise RuntimeError(_cause)

# One cache line, which is two AVX2 registers, so that two dependency chains overlap.
WIDTH, BYTE_WIDTH = 16, 64

# For helpers of kernels. They allocate nothing, so numba need not count references to the arrays that they take.
inline = numba.njit(forceinline=True, _nrt=False)

_INT = ir.IntType(32)


def aligned(size: int, fill: float, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """A filled array that starts on a cache line, its size rounded up to whole vectors."""
    width = BYTE_WIDTH // np.dtype(dtype).itemsize
    size = -(-size // width) * width
    spare = np.full(size + width, fill, dtype)
    start = -spare.ctypes.data % BYTE_WIDTH // spare.itemsize
    return spare[start : start + size]


class _Vector(types.Type):
    """Floats have + − * /. Bytes have saturating + −, and ^ >>. A number beside a vector fills every lane."""

    def __init__(self, lane: Any, llvm: Any) -> None:
        super().__init__(f"{lane}_vector")
        self.lane, self.llvm = lane, llvm


_FLOATS = _Vector(types.float32, ir.VectorType(ir.FloatType(), WIDTH))
_BYTES = _Vector(types.int8, ir.VectorType(ir.IntType(8), BYTE_WIDTH))


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _kind(*operands: Any) -> Any:
    return next((operand for operand in operands if isinstance(operand, _Vector)), None)


def _lanewise(emit: Callable[..., Any], kind: Any) -> Callable[..., Any]:
    """A call's code, where `emit` takes a builder and every operand as a vector of that kind."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def spread(value: Any, given: Any) -> Any:
            first = builder.insert_element(kind.llvm(None), context.cast(builder, value, given, kind.lane), _INT(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_INT, kind.llvm.count)(None))

        return emit(builder, *(v if t == kind else spread(v, t) for v, t in zip(values, signature.args, strict=True)))

    return lower


def _saturating(name: str) -> Callable[..., Any]:
    form = ir.FunctionType(_BYTES.llvm, [_BYTES.llvm] * 2)
    full_name = f"llvm.{name}.sat.v{BYTE_WIDTH}i8"
    return lambda builder, *pair: builder.call(cgutils.get_or_insert_function(builder.module, form, full_name), pair)


def _define(function: Callable[..., Any], on_floats: str | None, on_bytes: Callable[..., Any] | None) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def floats(builder: Any, a: Any, b: Any) -> Any:
            return getattr(builder, str(on_floats))(a, b, flags=["contract"])

        kind = signature.return_type
        return _lanewise(on_bytes if on_bytes and kind == _BYTES else floats, kind)(context, builder, signature, values)

    type_callable(function)(lambda context: lambda a, b: _kind(a, b))
    for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *operands)(lower)


_define(operator.add, "fadd", _saturating("sadd"))
_define(operator.sub, "fsub", _saturating("ssub"))
_define(operator.mul, "fmul", None)
_define(operator.truediv, "fdiv", None)
_define(operator.xor, None, ir.IRBuilder.xor)
_define(operator.rshift, None, ir.IRBuilder.lshr)


def _less(builder: Any, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered if a.type == _FLOATS.llvm else builder.icmp_signed)("<", a, b)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A vector with this number in every lane: of bytes for an int8, and otherwise of floats."""
    kind = _BYTES if value == types.int8 else _FLOATS
    return kind(value), _lanewise(lambda builder, x: x, kind)


@intrinsic
def where_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where a < b, and `no` in the others."""
    kind = _kind(a, b)
    return kind(a, b, yes, no), _lanewise(lambda ll, x, y, *picks: ll.select(_less(ll, x, y), *picks), kind)


@inline
def minimum(a: Any, b: Any) -> Any:
    """The lesser of a and b in each lane."""
    return where_less(a, b, a, b)


@inline
def maximum(a: Any, b: Any) -> Any:
    """The greater of a and b in each lane."""
    return where_less(b, a, a, b)


@intrinsic
def all_positive(_: Any, a: Any) -> Any:
    """Whether every lane is above 0."""

    def emit(builder: Any, x: Any) -> Any:
        mask = builder.bitcast(_less(builder, x.type(None), x), ir.IntType(x.type.count))
        return builder.icmp_signed("==", mask, mask.type(-1))

    return types.boolean(a), _lanewise(emit, a)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    """|a| of bytes, to be read as unsigned, since that of −128 is 128."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.select(_less(builder, x, x.type(None)), builder.sub(x.type(None), x), x)

    return _BYTES(a), _lanewise(emit, _BYTES)


@intrinsic
def in_order(_: Any, a: Any, b: Any) -> Any:
    """The lesser and the greater of unsigned bytes in each lane."""
    pair = types.UniTuple(_BYTES, 2)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.icmp_unsigned("<", *values)
        return context.make_tuple(builder, pair, [builder.select(less, *values), builder.select(less, *values[::-1])])

    return pair(_BYTES, _BYTES), lower


@intrinsic
def where_equal(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where bytes a and b are equal, and `no` in the others."""
    return _BYTES(a, b, yes, no), _lanewise(lambda ll, x, y, *to: ll.select(ll.icmp_signed("==", x, y), *to), _BYTES)


@intrinsic
def lanes_less(_: Any, a: Any, b: Any) -> Any:
    """A word with bit i set where a < b in lane i."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(_less(builder, x, y), ir.IntType(x.type.count))
        return mask if x.type.count == 64 else builder.zext(mask, ir.IntType(64))

    return types.uint64(a, b), _lanewise(emit, _kind(a, b))


@intrinsic
def rough_reciprocal(_: Any, a: Any) -> Any:
    """1/a within 6%, for 2^-125 < a < 2^125, at the cost of one integer subtraction."""

    def emit(builder: Any, x: Any) -> Any:
        words = ir.VectorType(_INT, WIDTH)
        return builder.bitcast(builder.sub(words([0x7EF311C7] * WIDTH), builder.bitcast(x, words)), x.type)

    return _FLOATS(a), _lanewise(emit, _FLOATS)


def _kind_in(array: Any) -> Any:
    flat = isinstance(array, types.Array) and array.layout == "C"
    return {types.float32: _FLOATS, types.int8: _BYTES}.get(array.dtype) if flat else None


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """One vector from array.flat[start] on."""
    kind = _kind_in(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            builder.bitcast(_address(context, builder, array, *values), kind.llvm.as_pointer()), align=1
        )

    return kind and (kind(array, types.intp), emit)


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write a vector to the array, from the flat index `start` on."""
    kind = _kind_in(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, kind.llvm.as_pointer()), align=1)

    return kind and (types.void(array, types.intp, kind), emit)


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Asks for the cache line of array.flat[start], which will be written soon."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        form = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp), emit


def _lane_addresses(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    base = _address(context, builder, signature.args[0], values[0], _INT(0))
    first = _address(context, builder, signature.args[1], values[1], values[2])
    for lane in map(_INT, range(_kind_in(signature.args[0]).llvm.count)):
        yield lane, builder.gep(base, [builder.load(builder.gep(first, [lane]))])


@intrinsic
def gather(_: Any, array: Any, table: Any, start: Any) -> Any:
    """array.flat[place], for one vector's worth of places from table.flat[start] on."""
    kind = _kind_in(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = kind.llvm(None)
        for lane, address in _lane_addresses(context, builder, signature, values):
            result = builder.insert_element(result, builder.load(address), lane)
        return result

    return kind and (kind(array, table, types.intp), emit)


@intrinsic
def scatter(_: Any, array: Any, table: Any, start: Any, value: Any) -> Any:
    """Stores where `gather` loads."""
    kind = _kind_in(array)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, address in _lane_addresses(context, builder, signature, values):
            builder.store(builder.extract_element(values[3], lane), address)

    return kind and (types.void(array, table, types.intp, kind), emit)


def _shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transposes each 4 × 4 block of four vectors, which takes no shuffle across 128 bits."""

    def mix(pair: list[Any], picks: tuple[int, ...]) -> Any:
        return _shuffle(builder, pair[0], pair[1], [block + pick for block in range(0, WIDTH, 4) for pick in picks])

    low, high = ([mix(vectors[i : i + 2], (j, WIDTH + j, j + 1, WIDTH + j + 1)) for i in (0, 2)] for j in (0, 2))
    return [mix(pair, (j, j + 1, WIDTH + j, WIDTH + j + 1)) for pair in (low, high) for j in (0, 2)]


def _row_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    row = ir.VectorType(ir.FloatType(), 4).as_pointer()
    base = builder.bitcast(_address(context, builder, signature.args[0], values[0], _INT(0)), row)
    first = _address(context, builder, signature.args[1], values[1], values[2])
    return [builder.gep(base, [builder.load(builder.gep(first, [_INT(lane)]))]) for lane in range(WIDTH)]


@intrinsic
def gather_rows(_: Any, array: Any, table: Any, start: Any) -> Any:
    """The four columns of an (n, 4) float32 array, at the rows from table.flat[start] on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(address, align=4) for address in _row_addresses(context, builder, signature, values)]
        columns = _transpose(builder, [_join(builder, rows[i::4]) for i in range(4)])
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_FLOATS, 4)(array, table, types.intp), emit


@intrinsic
def scatter_rows(_: Any, array: Any, table: Any, start: Any, columns: Any) -> Any:
    """Stores where `gather_rows` loads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vectors = _transpose(builder, cgutils.unpack_tuple(builder, values[3]))
        for lane, address in enumerate(_row_addresses(context, builder, signature, values)):
            vector, block = vectors[lane % 4], lane - lane % 4
            builder.store(_shuffle(builder, vector, vector, range(block, block + 4)), address, align=4)

    return types.void(array, table, types.intp, columns), emit


@inline
def fetch(array: Any, starts: Any, bundle: int) -> Any:
    """A bundle's lanes, as a `Schedule` lays them out: side by side, or each in a place of its own."""
    if starts.ndim == 1:
        return load(array, starts[np.uintp(bundle)])
    return gather(array, starts, starts.shape[1] * bundle)


@inline
def deposit(array: Any, starts: Any, twins: Any, bundle: int, value: Any) -> None:
    """Stores what `fetch` reads."""
    if starts.ndim == 2:
        scatter(array, starts, starts.shape[1] * bundle, value)
    elif twins is None:
        store(array, starts[np.uintp(bundle)], value)
    elif twins.ndim == 2:
        store(array, twins[np.uintp(bundle), 0], value)
        store(array, starts[np.uintp(bundle)], value)
        store(array, twins[np.uintp(bundle), 1], value)
    else:
        store(array, starts[np.uintp(bundle)], value)
        store(array, twins[np.uintp(bundle)], value)
