"""Inline primitives for numba kernels: a vector of float32 lanes, and an exp and log that vectorise.

They emit generic LLVM, which is split into whatever registers the processor has. Nothing here checks
bounds. numba does not notice when this file changes: delete the `__pycache__` folders after editing it.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 16  # Two AVX2 registers, so that two dependency chains overlap.

# For helpers of kernels. They allocate nothing, so numba need not count references to the arrays that they take.
inline = numba.njit(forceinline=True, _nrt=False)

_INT = ir.IntType(32)
_LANES = ir.VectorType(ir.FloatType(), WIDTH)


def aligned(size: int, fill: float) -> NDArray[np.float32]:
    """A filled array that starts on a cache line, its size rounded up to whole vectors."""
    size = -(-size // WIDTH) * WIDTH
    spare = np.full(size + WIDTH, fill, np.float32)
    start = -spare.ctypes.data % (4 * WIDTH) // 4
    return spare[start : start + size]


class _Vector(types.Type):
    """WIDTH float32 lanes, with + − * / lane by lane. A number beside a vector fills every lane."""


_vector = _Vector("float32_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LANES)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of a call, with numbers spread over all lanes."""

    def spread(value: Any, kind: Any) -> Any:
        first = builder.insert_element(_LANES(None), context.cast(builder, value, kind, types.float32), _INT(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))

    return [v if kind == _vector else spread(v, kind) for v, kind in zip(values, signature.args, strict=True)]


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, signature, values), flags=["contract"])

    type_callable(function)(lambda context: lambda a, b: _vector if _vector in (a, b) else None)
    for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *operands)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = _vector) -> Any:
    """An intrinsic's signature and code, where `emit` takes a builder and every operand as a vector."""
    return result(*operands), lambda context, builder, *call: emit(builder, *_vectors(context, builder, *call))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A vector with this number in every lane."""
    return _lanewise(lambda builder, x: x, value)


@intrinsic
def where_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where a < b, and `no` in the others."""
    return _lanewise(lambda ll, x, y, *picks: ll.select(ll.fcmp_ordered("<", x, y), *picks), a, b, yes, no)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda ll, x, y: ll.select(ll.fcmp_ordered("<", x, y), x, y), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(lambda ll, x, y: ll.select(ll.fcmp_ordered(">", x, y), x, y), a, b)


@intrinsic
def all_positive(_: Any, a: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", x, _LANES(None)), ir.IntType(WIDTH))
        return builder.icmp_signed("==", mask, mask.type(-1))

    return _lanewise(emit, a, result=types.boolean)


@intrinsic
def rough_reciprocal(_: Any, a: Any) -> Any:
    """1/a within 6%, for 2^-125 < a < 2^125, at the cost of one integer subtraction."""

    def emit(builder: Any, x: Any) -> Any:
        words = ir.VectorType(_INT, WIDTH)
        return builder.bitcast(builder.sub(words([0x7EF311C7] * WIDTH), builder.bitcast(x, words)), _LANES)

    return _lanewise(emit, a)


def _is_flat(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return context.make_array(array_type)(context, builder, array).data


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + WIDTH]"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(_data(context, builder, array, values[0]), [values[1]])
        return builder.load(builder.bitcast(address, _LANES.as_pointer()), align=4)

    return (_vector(array, types.intp), emit) if _is_flat(array, types.float32) else None


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array.flat[start : start + WIDTH] = value"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.gep(_data(context, builder, array, values[0]), [values[1]])
        builder.store(values[2], builder.bitcast(address, _LANES.as_pointer()), align=4)

    return (types.void(array, types.intp, _vector), emit) if _is_flat(array, types.float32) else None


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    array, table = (_data(context, builder, signature.args[i], values[i]) for i in range(2))
    first, array = builder.gep(table, [values[2]]), builder.gep(array, [values[3]])
    return [builder.gep(array, [builder.load(builder.gep(first, [_INT(lane)]))]) for lane in range(WIDTH)]


@intrinsic
def gather(_: Any, array: Any, table: Any, start: Any, offset: Any) -> Any:
    """array.flat[offset + table.flat[start : start + WIDTH]], for an int32 table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = _LANES(None)
        for lane, address in enumerate(_addresses(context, builder, signature, values)):
            result = builder.insert_element(result, builder.load(address), _INT(lane))
        return result

    usable = _is_flat(array, types.float32) and _is_flat(table, types.int32)
    return (_vector(array, table, types.intp, types.intp), emit) if usable else None


@intrinsic
def scatter(_: Any, array: Any, table: Any, start: Any, offset: Any, value: Any) -> Any:
    """array.flat[offset + table.flat[start : start + WIDTH]] = value, for an int32 table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, signature, values)):
            builder.store(builder.extract_element(values[4], _INT(lane)), address)

    usable = _is_flat(array, types.float32) and _is_flat(table, types.int32)
    return (types.void(array, table, types.intp, types.intp, _vector), emit) if usable else None


@inline
def fetch(array: Any, starts: Any, bundle: int, offset: int) -> Any:
    """A bundle's lanes, as a `Schedule` lays them out: side by side, or each in a place of its own."""
    if starts.ndim == 1:
        return load(array, starts[np.uintp(bundle)] + offset)
    return gather(array, starts, WIDTH * bundle, offset)


@inline
def deposit(array: Any, starts: Any, twins: Any, bundle: int, offset: int, value: Any) -> None:
    """Stores what `fetch` reads."""
    if starts.ndim == 1:
        store(array, starts[np.uintp(bundle)] + offset, value)
        store(array, twins[np.uintp(bundle)] + offset, value)
    else:
        scatter(array, starts, WIDTH * bundle, offset, value)


# What follows works on single values, in plain loops that LLVM vectorises by itself.


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """max(a, b) in float64. For x[i] = max(x[i], b) the built-in becomes a masked store, slow on AMD."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = ir.DoubleType()
        maxnum = builder.module.declare_intrinsic("llvm.maxnum", [double], ir.FunctionType(double, [double] * 2))
        return builder.call(maxnum, values, fastmath=["nnan", "nsz"])

    return types.float64(types.float64, types.float64), emit


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule in float32, unrolled, over a tuple of coefficients with the highest power first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, *rest = (
            context.cast(builder, builder.extract_value(values[0], i), coefficients.dtype, types.float32)
            for i in range(len(coefficients))
        )
        for term in rest:
            total = builder.fadd(builder.fmul(total, values[1], flags=["contract"]), term, flags=["contract"])
        return total

    return types.float32(coefficients, types.float32), emit


@intrinsic
def _float_from_bits(_: Any, word: Any) -> Any:
    return types.float32(types.int32), lambda _c, builder, _s, values: builder.bitcast(values[0], ir.FloatType())


@intrinsic
def _bits_of_float(_: Any, x: Any) -> Any:
    return types.int32(types.float32), lambda _c, builder, _s, values: builder.bitcast(values[0], _INT)


# Chebyshev interpolants on |u| ≤ 1/2, of 2^u (error 2e-7) and log(u + 3/2) (error 3e-7).
_EXP2 = (0.00133908634, 0.00967603192, 0.0555035711, 0.240221075, 0.693147188, 1.0)
_LOG = (0.01000929, -0.01740502, 0.02606959, -0.04893242, 0.09877904, -0.22224508, 0.66666656, 0.40546529)
_LN2 = math.log(2)


@numba.njit(inline="always")
def exp(x: np.float32) -> np.float32:
    """e^x within 1e-5 of its value. Clipping x to ±80 keeps the result finite and never denormal."""
    power = min(max(x, np.float32(-80)), np.float32(80)) * np.float32(1 / _LN2)
    whole = np.rint(power)
    return polynomial(_EXP2, power - whole) * _float_from_bits((np.int32(whole) + 127) << 23)


@numba.njit(inline="always")
def log(x: np.float32) -> np.float32:
    """log x within 1e-5, for positive x that is not denormal."""
    word = _bits_of_float(x)
    mantissa = _float_from_bits(word & 0x7FFFFF | 0x3F800000)
    power = np.float32(np.int32((word >> 23) - 127))
    return polynomial(_LOG, mantissa - np.float32(1.5)) + power * np.float32(_LN2)
