"""Layered sum-product decoding of two codewords of one code at once, for the sake of their XOR.

A message is four probabilities, of the bit pair 2·b1 + b2. A check is a convolution over Z2 × Z2, which is a product
after a 4-point Walsh–Hadamard transform. This is the generalised sum-product algorithm that Wübben gave for
coherent physical-layer network coding.

- Channel and extrinsic values lie within 2^-24 of the best pair's.
- Messages lie within 2^-20 of it. The inverse transform subtracts, so float32 resolves no more.
- Posteriors lie within 2^-68 of it. As in `sum_product`, the stored message is weakened to match.
- A posterior less one message has room down to 2^-100. Clipping it sooner would drain the heaviest bits whenever
  a check disagrees, until a frame with ten wrong bits has thousands.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.decoders.layered import Decoder
from ldpc.decoders.schedule import plan
from ldpc.kernels import simd
from ldpc.kernels.simd import WIDTH, load, maximum, splat, store, where_less

PAIRS = 4
_LEAST_CHANNEL = 2.0**-24  # these four limits are explained above
_LEAST_MESSAGE = 2.0**-18  # the inverse transform leaves messages four times too large
_LEAST_POSTERIOR = 2.0**-68
_LEAST_REST = 2.0**-100
_NO_DENORMAL = 2.0**-40  # added to running products, since denormal numbers are slow
_UNDECIDED = 2.0**-16  # a relative difference this small is no decision, or silence would pass as a codeword
_LANES = np.arange(WIDTH, dtype=np.int32)

Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]


class JointDecoder(Decoder):
    """Decodes two codewords together. `channel` and `extrinsic` are (slots, 4) probabilities, at any scale.

    A check sends each bit pair H·Π(H·p), over the probabilities p that its other pairs send it, where H is the 4 × 4
    Hadamard matrix and the product is by element. It stops on the syndrome of the XOR, which can be certain while the
    two words themselves are not.
    """

    def __init__(self, code: Code) -> None:
        self._k = code.k
        self._plan = plan(code.graph, WIDTH)
        self.slots = self._plan.slots
        self.zero_slot = self._plan.size
        # A bit's four values lie together where the demapper picks them out, and apart where the checks stream them.
        size = PAIRS * (self._plan.size + WIDTH)
        self.channel, self.extrinsic = (simd.aligned(size, 1).reshape(-1, PAIRS) for _ in range(2))
        self._absorbed, flat = simd.aligned(size, 1).reshape(PAIRS, -1), simd.aligned(size, 1)
        # Checks without circulants pick out single bits too. A flat posterior tells the kernels so.
        scattered = self._plan.starts.ndim == 2
        self._planes = flat.reshape(-1, PAIRS).T if scattered else flat.reshape(PAIRS, -1)
        self._posterior = flat if scattered else self._planes
        self.extrinsic[self.zero_slot, 1:] = _LEAST_CHANNEL
        # Messages are kept as their inverses, so that taking one out is a product.
        self._inverses = simd.aligned(PAIRS * WIDTH * len(self._plan.starts), 1).reshape(-1, PAIRS, WIDTH)
        self._scratch = simd.aligned(6 * WIDTH * int(np.diff(self._plan.groups).max()), 1)

    def start(self) -> bool:
        """Begin a new frame from `channel`. True if the XOR of its hard decisions is a codeword already."""
        for values in (self._posterior, self._absorbed, self._inverses):
            values.fill(1)
        bundle, lane = np.divmod(self._plan.idle, WIDTH)
        self._inverses[bundle, 1:, lane] = 0
        self._take_channel()
        return self._is_codeword()

    def iterate(self) -> bool:
        at = self._plan
        _update_checks(at.groups, at.starts, at.twins, self._posterior, self._inverses, self._scratch)
        return self._is_codeword()

    def _take_channel(self) -> None:
        _absorb(self.channel, self._absorbed, self._posterior, self._plan.copies)

    def _give_extrinsic(self) -> None:
        _publish(self._posterior, self._absorbed, self.extrinsic)

    def doubt(self) -> float:
        """The geometric mean of the XOR's and the pairs', since either can be coming clear while the other is not."""
        return _doubt(self._planes, self._bit_weights)

    def message(self) -> NDArray[np.uint8]:
        """Hard decisions on the XOR of the two messages, (k,) uint8."""
        p = self._planes
        return (p[1] + p[2] > p[0] + p[3]).view(np.uint8).take(self.slots[: self._k])

    def _is_codeword(self) -> bool:
        return _checks_hold(self._plan.groups, self._plan.starts, self._posterior, self._inverses)


# Four vectors, one for each pair, travel as a tuple.


@simd.inline
def _load(array: Floats, start: int, stride: int) -> Any:
    return (
        load(array, start),
        load(array, start + stride),
        load(array, start + 2 * stride),
        load(array, start + 3 * stride),
    )


@simd.inline
def _store(array: Floats, start: int, stride: int, values: Any) -> None:
    for pair in range(PAIRS):
        store(array, start + pair * stride, values[pair])


@simd.inline
def _fetch(posterior: Floats, starts: Indices, bundle: int) -> Any:
    if posterior.ndim == 1:
        return simd.gather_rows(posterior, starts, WIDTH * bundle)
    return _read(posterior, np.intp(starts[np.uintp(bundle)]))


@simd.inline
def _deposit(posterior: Floats, starts: Indices, twins: Indices, bundle: int, values: Any) -> None:
    if posterior.ndim == 1:
        simd.scatter_rows(posterior, starts, WIDTH * bundle, values)
    else:
        _write(posterior, np.intp(starts[np.uintp(bundle)]), values)
        _write(posterior, np.intp(twins[np.uintp(bundle)]), values)


@simd.inline
def _read(posterior: Floats, start: int) -> Any:
    """One vector of neighbouring slots."""
    if posterior.ndim == 1:
        return simd.gather_rows(posterior[PAIRS * start :], _LANES, 0)
    return _load(posterior, start, posterior.shape[1])


@simd.inline
def _write(posterior: Floats, start: int, values: Any) -> None:
    if posterior.ndim == 1:
        simd.scatter_rows(posterior[PAIRS * start :], _LANES, 0, values)
    else:
        _store(posterior, start, posterior.shape[1], values)


@simd.inline
def _product(a: Any, b: Any) -> Any:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@simd.inline
def _floored(a: Any, least: float) -> Any:
    return maximum(a[0], least), maximum(a[1], least), maximum(a[2], least), maximum(a[3], least)


@simd.inline
def _normalised(a: Any, least: float) -> Any:
    scale = simd.rough_reciprocal(a[0] + a[1] + (a[2] + a[3]))
    return _floored(_product(a, (scale, scale, scale, scale)), least)


@simd.inline
def _hadamard(a: Any) -> Any:
    low_sum, low_difference, high_sum, high_difference = a[0] + a[1], a[0] - a[1], a[2] + a[3], a[2] - a[3]
    return low_sum + high_sum, low_difference + high_difference, low_sum - high_sum, low_difference - high_difference


@simd.inline
def _replace(belief: Any, inverse: Any, message: Any) -> Any:
    """The posterior with a new message for the old, and the inverse of what it really took in."""
    rest = _normalised(_product(belief, inverse), _LEAST_REST)
    new = _normalised(_product(rest, message), _LEAST_POSTERIOR)
    return new, (rest[0] / new[0], rest[1] / new[1], rest[2] / new[2], rest[3] / new[3])


@simd.inline
def _where_edge(inverse: Any, new: Any, old: Any) -> Any:
    edge = inverse[1]
    return (
        where_less(0, edge, new[0], old[0]),
        where_less(0, edge, new[1], old[1]),
        where_less(0, edge, new[2], old[2]),
        where_less(0, edge, new[3], old[3]),
    )


@numba.njit(cache=True, nogil=True)
def _update_checks(
    groups: Indices, starts: Indices, twins: Indices, posterior: Floats, inverses: Floats, scratch: Floats
) -> None:
    """One layered iteration. An idle lane's inverse is (1, 0, 0, 0), so the check reads it as a certain 00."""
    for group in range(len(groups) - 1):
        first = np.intp(groups[group])
        degree = np.intp(groups[group + 1]) - first

        # Forwards: each edge's transform, whose first term is 1, and the product of those before it.
        x, y, z = splat(1), splat(1), splat(1)
        for edge in range(degree):
            bundle, kept = first + edge, 6 * WIDTH * edge
            total, u, v, w = _hadamard(
                _product(_fetch(posterior, starts, bundle), _load(inverses, PAIRS * WIDTH * bundle, WIDTH))
            )
            scale = 1 / total
            u, v, w = u * scale, v * scale, w * scale
            _store(scratch, kept, WIDTH, (x, y, z, u))
            store(scratch, kept + 4 * WIDTH, v)
            store(scratch, kept + 5 * WIDTH, w)
            x, y, z = x * u + _NO_DENORMAL, y * v + _NO_DENORMAL, z * w + _NO_DENORMAL

        x, y, z = splat(1), splat(1), splat(1)
        for edge in range(degree - 1, -1, -1):
            bundle, kept = first + edge, 6 * WIDTH * edge
            x_before, y_before, z_before, u = _load(scratch, kept, WIDTH)
            message = _floored(_hadamard((splat(1), x_before * x, y_before * y, z_before * z)), _LEAST_MESSAGE)
            v, w = load(scratch, kept + 4 * WIDTH), load(scratch, kept + 5 * WIDTH)
            x, y, z = x * u + _NO_DENORMAL, y * v + _NO_DENORMAL, z * w + _NO_DENORMAL

            # The posterior is read afresh, since another circulant of this layer may have changed it.
            belief, inverse = _fetch(posterior, starts, bundle), _load(inverses, PAIRS * WIDTH * bundle, WIDTH)
            new_belief, new_inverse = _replace(belief, inverse, message)
            if not simd.all_positive(inverse[1]):
                new_belief = _where_edge(inverse, new_belief, belief)
                new_inverse = _where_edge(inverse, new_inverse, inverse)
            _store(inverses, PAIRS * WIDTH * bundle, WIDTH, new_inverse)
            _deposit(posterior, starts, twins, bundle, new_belief)


@numba.njit(cache=True, nogil=True)
def _checks_hold(groups: Indices, starts: Indices, posterior: Floats, inverses: Floats) -> bool:
    for group in range(len(groups) - 1):
        parity = splat(1)
        for bundle in range(np.intp(groups[group]), np.intp(groups[group + 1])):
            p = _fetch(posterior, starts, bundle)
            same, differ = p[0] + p[3], p[1] + p[2]
            sign = where_less(same * (1 + _UNDECIDED), differ, -1, where_less(differ * (1 + _UNDECIDED), same, 1, 0))
            parity = parity * where_less(0, load(inverses, WIDTH * (PAIRS * bundle + 1)), sign, 1)
        if not simd.all_positive(parity):
            return False
    return True


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _doubt(planes: Floats, weights: Floats) -> float:
    of_xor = of_pair = np.float32(0)
    least = np.float32(_LEAST_CHANNEL)  # keeps the products clear of denormals
    for slot in range(len(weights)):
        p, q = max(planes[0, slot], least), max(planes[1, slot], least)
        r, s = max(planes[2, slot], least), max(planes[3, slot], least)
        scale, differing = weights[slot] / (p + q + r + s) ** 2, (p + s) * (q + r)
        of_xor += scale * differing
        of_pair += scale * (differing + p * s + q * r)
    return 2 * float(np.sqrt(of_xor * of_pair))


@numba.njit(cache=True, nogil=True)
def _absorb(channel: Floats, absorbed: Floats, posterior: Floats, copies: Indices) -> None:
    """Replace the channel's share of each posterior, just as a check replaces its message."""
    plane = absorbed.shape[1]
    for start in range(0, plane, WIDTH):
        message = _normalised(simd.gather_rows(channel[start:], _LANES, 0), _LEAST_CHANNEL)
        belief, inverse = _replace(_read(posterior, start), _load(absorbed, start, plane), message)
        _write(posterior, start, belief)
        _store(absorbed, start, plane, inverse)
    for column in range(len(copies)):
        _write(posterior, np.intp(copies[column, 1]), _read(posterior, np.intp(copies[column, 0])))


@numba.njit(cache=True, nogil=True)
def _publish(posterior: Floats, absorbed: Floats, extrinsic: Floats) -> None:
    plane = absorbed.shape[1]
    for start in range(0, plane - WIDTH, WIDTH):  # the last vector is the zero slot's
        rest = _product(_read(posterior, start), _load(absorbed, start, plane))
        simd.scatter_rows(extrinsic[start:], _LANES, 0, _normalised(rest, _LEAST_CHANNEL))
