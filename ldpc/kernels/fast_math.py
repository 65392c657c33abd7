"""Functions of single values that LLVM can vectorise in a plain loop, as it cannot calls to the C library.

numba does not notice when this file changes: delete the `__pycache__` folders after editing it.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_INT = ir.IntType(32)


def _emit_larger(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = values[0].type
    maxnum = builder.module.declare_intrinsic("llvm.maxnum", [kind], ir.FunctionType(kind, [kind] * 2))
    return builder.call(maxnum, values, fastmath=["nnan", "nsz"])


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    """max(a, b) in float64. For x[i] = max(x[i], b) the built-in becomes a masked store, slow on AMD."""
    return types.float64(types.float64, types.float64), _emit_larger


@intrinsic
def larger32(_: Any, a: Any, b: Any) -> Any:
    """`larger` in float32."""
    return types.float32(types.float32, types.float32), _emit_larger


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
def float_from_bits(_: Any, word: Any) -> Any:
    """The float32 that has the bit pattern of an int32."""
    return types.float32(types.int32), lambda _c, builder, _s, values: builder.bitcast(values[0], ir.FloatType())


@intrinsic
def bits_of_float(_: Any, x: Any) -> Any:
    """The bit pattern of a float32, as an int32."""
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
    return polynomial(_EXP2, power - whole) * float_from_bits((np.int32(whole) + 127) << 23)


@numba.njit(inline="always")
def log(x: np.float32) -> np.float32:
    """log x within 1e-5, for positive x that is not denormal."""
    word = bits_of_float(x)
    mantissa = float_from_bits(word & 0x7FFFFF | 0x3F800000)
    power = np.float32(np.int32((word >> 23) - 127))
    return polynomial(_LOG, mantissa - np.float32(1.5)) + power * np.float32(_LN2)
