"""Layered min-sum decoding on int8 LLRs, 64 checks at a time.

A check keeps its three least magnitudes, and takes from the least a straight-line fit of what sum-product would.
That costs little, since it is done once a check and not once an edge. Where a posterior saturates, the stored
message is weakened to match, as in `sum_product`.

An LLR within half a step of 0 rounds to an erasure. It keeps its sign, as one step, if that would befall most of the
frame, or if the signs are a codeword already.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.code import Code
from ldpc.decoders.batch import AHEAD_EDGES, BinaryDecoder
from ldpc.decoders.llr import checked_llr, refuse_nan
from ldpc.decoders.schedule import plan
from ldpc.kernels import simd
from ldpc.kernels.fast_math import bits_of_float, float_from_bits
from ldpc.kernels.simd import (
    BYTE_WIDTH,
    deposit,
    fetch,
    in_order,
    load,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    where_less,
)

STEPS_PER_LLR = 4  # a choice: LLRs are rounded to 0.25, and the channel's then reach 62/4 = 15.5
CHANNEL_LIMIT = 62  # one below a message's, so that a lone check can overrule the channel
MESSAGE_LIMIT = 63  # the difference of two must fit a byte
_LEAST_LANES = 16  # on the WiMAX, Wi-Fi and CCSDS codes, twice as fast as gathering though most lanes are idle
_LOG_2_STEPS = 3  # log 2, the largest correction that sum-product makes to a minimum, is 2.8 steps
_SAMPLE_BITS = 128
_ONE_BITS = 0x3F800000  # 1.0 as a float32
_STEPS_PER_BIT_PATTERN = STEPS_PER_LLR * math.log(2) / 2**23
# 2p(1 − p) for each posterior, by its byte.
_DOUBTS = 0.5 / np.cosh(np.arange(256).astype(np.int8) / (2 * STEPS_PER_LLR), dtype=np.float32) ** 2

Bytes = NDArray[np.int8]
Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]


class MinSumDecoder(BinaryDecoder):
    """The layered min-sum decoder of one code.

    `channel` and `extrinsic` are ratios P(0)/P(1), so that one demapper serves both decoders.
    """

    WIDTH, NO_BELIEF, IDLE_EDGES_COUNT = BYTE_WIDTH, 0, False
    BUNDLE_NS, GATHERED_NS, BATCH_EDGE_NS = 8, 45, 12

    def __init__(self, code: Code) -> None:
        self._code = code
        self.schedule = at = plan(code.graph, BYTE_WIDTH, _LEAST_LANES)
        self.slots, self.zero_slot = at.slots, at.size
        self.channel = simd.aligned(at.size + 1, 1)
        self.extrinsic = simd.aligned(at.size + 1, 1)
        self.extrinsic[self.zero_slot] = 2.0**24
        self._absorbed, self.posterior = (simd.aligned(at.size, 0, np.int8) for _ in range(2))
        self.messages, self._idle = (simd.aligned(BYTE_WIDTH * len(at.starts), 0, np.int8) for _ in range(2))
        self._idle[at.idle] = -1
        self._has_idle = np.add.reduceat(self._idle.reshape(-1, BYTE_WIDTH).any(axis=1), at.groups[:-1]) > 0
        self._scratch = simd.aligned(2 * BYTE_WIDTH * int(np.diff(at.groups).max()), 0, np.int8)
        self._runs, self._steps = at.runs, np.empty(code.n, np.int8)
        checks, bits = code.graph.edges()
        self._checks = np.insert(bits[np.argsort(checks)], np.bincount(checks).cumsum(), code.n).astype(np.uint32)

    def start_from(self, llr: ArrayLike) -> bool:
        """Begin a new frame from its LLRs, (n,) of log P(0)/P(1). True if their signs are a codeword already."""
        values = checked_llr(llr, self._code)
        if not _quantise(values, self._steps, self._checks):
            refuse_nan(values)
        _begin(self._steps, self._runs, self._absorbed, self.posterior, self.messages, self.schedule.copies)
        return self._is_codeword()

    def start(self) -> bool:
        for values in (self.posterior, self._absorbed, self.messages):
            values.fill(0)
        self._take_channel()
        return self._is_codeword()

    def iterate(self) -> bool:
        return self.finish(1)[1]

    def finish(self, max_iterations: int) -> tuple[int, bool]:
        at, state = self.schedule, (self._has_idle, self._idle, self.posterior, self.messages, self._scratch)
        return _iterate(at.groups, at.starts, at.twins, *state, min(int(max_iterations), 2**62))

    def iterate_batch(self, groups: Indices, starts: Indices, fresh: Bytes, posterior: Bytes, messages: Bytes) -> None:
        _iterate_batch(groups, starts, fresh, posterior, messages, self._scratch)

    def decide(self, posterior: Bytes, checked: NDArray[np.bool], ones: NDArray[np.uint64]) -> int:
        return _decide(posterior, checked, ones)

    def _take_channel(self) -> None:
        _absorb(self.channel, self._absorbed, self.posterior, self.schedule.copies)

    def _give_extrinsic(self) -> None:
        _publish(self.posterior, self._absorbed, self.extrinsic)

    def doubt(self) -> float:
        return float(_DOUBTS.take(self.posterior.view(np.uint8)) @ self._bit_weights)

    def message(self) -> NDArray[np.uint8]:
        return _signs(self.posterior, self._runs, self._code.k)

    def _is_codeword(self) -> bool:
        return bool(
            _checks_hold(self.schedule.groups, self.schedule.starts, self._has_idle, self._idle, self.posterior)
        )


@simd.inline
def _box_plus(least: Any, other: Any) -> Any:
    """a ⊞ b = a − f(b − a) + f(a + b) for 0 ≤ a ≤ b, with f(x) = log(1 + e^-x) taken as max(0, log 2 − x/4)."""
    near = maximum(_LOG_2_STEPS - ((other - least) >> 2), 0)
    far = maximum(_LOG_2_STEPS - ((other + least) >> 2), 0)
    return maximum(least - near + far, 0)


@simd.inline
def _message(messages: Bytes, at: int, fresh: Any) -> Any:
    if fresh is None:
        return load(messages, at)
    return where_less(fresh, 0, 0, load(messages, at))


@simd.inline
def _update_group(
    first: int,
    degree: int,
    masked: bool,
    starts: Indices,
    twins: Indices | None,
    idle: Bytes,
    posterior: Bytes,
    messages: Bytes,
    scratch: Bytes,
    fresh: Any,
) -> None:
    least = second = third = splat(np.int8(127))
    signs = splat(np.int8(0))
    for edge in range(degree):
        at = BYTE_WIDTH * (first + edge)
        belief = fetch(posterior, starts, first + edge)
        value = belief - _message(messages, at, fresh)
        if masked:
            value = where_less(load(idle, at), 0, 127, value)
        if starts.ndim == 2:
            store(scratch, BYTE_WIDTH * (degree + edge), belief)
        store(scratch, BYTE_WIDTH * edge, value)
        least, size = in_order(least, magnitude(value))
        second, size = in_order(second, size)
        third = in_order(third, size)[0]
        signs = signs ^ value

    to_least = _box_plus(second, third)
    to_others = minimum(_box_plus(minimum(least, to_least), maximum(least, to_least)), MESSAGE_LIMIT)
    to_least = minimum(to_least, MESSAGE_LIMIT)
    to_least, to_others = where_less(signs, 0, 0 - to_least, to_least), where_less(signs, 0, 0 - to_others, to_others)
    for edge in range(degree):
        at = BYTE_WIDTH * (first + edge)
        value, old = load(scratch, BYTE_WIDTH * edge), _message(messages, at, fresh)
        size = simd.where_equal(least, magnitude(value), to_least, to_others)
        change = where_less(value, 0, 0 - size, size) - old
        if masked:
            change = where_less(load(idle, at), 0, 0, change)
        if starts.ndim == 2:
            belief = load(scratch, BYTE_WIDTH * (degree + edge))
        else:  # another circulant of this layer may have changed it
            belief = fetch(posterior, starts, first + edge)
        store(messages, at, old + ((belief + change) - belief))
        deposit(posterior, starts, twins, first + edge, belief + change)


@numba.njit(cache=True, nogil=True)
def _iterate(
    groups: Indices,
    starts: Indices,
    twins: Indices,
    has_idle: NDArray[np.bool],
    idle: Bytes,
    posterior: Bytes,
    messages: Bytes,
    scratch: Bytes,
    max_iterations: int,
) -> tuple[int, bool]:
    for iterations in range(max_iterations):
        for group in range(len(groups) - 1):
            first = np.intp(groups[group])
            degree = np.intp(groups[group + 1]) - first
            # Two calls, so that the usual one compiles without the masks.
            if starts.ndim == 2 or has_idle[group]:
                _update_group(first, degree, True, starts, twins, idle, posterior, messages, scratch, None)
            else:
                _update_group(first, degree, False, starts, twins, idle, posterior, messages, scratch, None)
        if _checks_hold(groups, starts, has_idle, idle, posterior):
            return iterations + 1, True
    return max_iterations, False


@numba.njit(cache=True, nogil=True)
def _iterate_batch(
    groups: Indices, starts: Indices, fresh: Bytes, posterior: Bytes, messages: Bytes, scratch: Bytes
) -> None:
    cleared = load(fresh, 0)
    for group in range(len(groups) - 1):
        first = np.intp(groups[group])
        degree = np.intp(groups[group + 1]) - first
        for edge in range(first + AHEAD_EDGES, first + AHEAD_EDGES + degree):
            simd.prefetch(posterior, np.intp(starts[np.uintp(edge)]))
        _update_group(first, degree, False, starts, None, fresh, posterior, messages, scratch, cleared)


@numba.njit(cache=True, nogil=True)
def _decide(posterior: Bytes, checked: NDArray[np.bool], ones: NDArray[np.uint64]) -> int:
    least = splat(np.int8(127))
    for bit in range(len(checked)):
        belief = load(posterior, BYTE_WIDTH * bit)
        ones[bit] = simd.lanes_less(belief, 0)
        if checked[bit]:
            least = in_order(least, magnitude(belief))[0]
    return int(simd.lanes_less(least, 1))


@numba.njit(cache=True, nogil=True)
def _checks_hold(groups: Indices, starts: Indices, has_idle: NDArray[np.bool], idle: Bytes, posterior: Bytes) -> bool:
    """A posterior of 0 is no decision. Without that, silence would pass as the all-zero codeword."""
    for group in range(len(groups) - 1):
        signs, least = splat(np.int8(0)), splat(np.int8(127))
        for bundle in range(np.intp(groups[group]), np.intp(groups[group + 1])):
            belief = fetch(posterior, starts, bundle)
            if has_idle[group]:
                belief = where_less(load(idle, BYTE_WIDTH * bundle), 0, 127, belief)
            signs, least = signs ^ belief, in_order(least, magnitude(belief))[0]
        if not simd.all_positive(where_less(signs, 0, 0, least)):
            return False
    return True


@simd.inline
def _copy_wrapped_lanes(posterior: Bytes, copies: Indices) -> None:
    for pair in range(len(copies)):
        store(posterior, copies[pair, 1], load(posterior, copies[pair, 0]))


@simd.inline
def _steps(scaled: np.float32) -> np.int32:
    return np.int32(np.rint(min(max(scaled, np.float32(-CHANNEL_LIMIT)), np.float32(CHANNEL_LIMIT))))


@numba.njit(cache=True, nogil=True)
def _signs_hold(llr: Floats, checks: Indices) -> bool:
    """`checks` lists each check's bits, and then n. A noisy frame fails within a few of them."""
    odd = False
    for bit in checks:
        if bit < len(llr):
            odd ^= llr[bit] < 0
        elif odd:
            return False
    return True


@numba.njit(cache=True, nogil=True)
def _quantise(llr: Floats, steps: Bytes, checks: Indices) -> bool:
    """False if an LLR is NaN."""
    nans, erased = np.int32(0), 0
    for bit in range(len(llr)):
        steps[bit] = _steps(llr[bit] * np.float32(STEPS_PER_LLR))
        nans |= np.int32(llr[bit] != llr[bit])
    # Of a sample, to spare ordinary frames the time. A few erasures are mended sooner than all checks are tried.
    sample = range(0, len(llr), len(llr) // _SAMPLE_BITS | 1)
    for bit in sample:
        erased += (steps[bit] == 0) & (llr[bit] != 0)
    if 2 * erased > len(sample) or (erased > 1 and _signs_hold(llr, checks)):
        for bit in range(len(llr)):
            if steps[bit] == 0:
                steps[bit] = np.int8(llr[bit] > 0) - np.int8(llr[bit] < 0)
    return not nans


@numba.njit(cache=True, nogil=True)
def _begin(steps: Bytes, runs: Indices, absorbed: Bytes, posterior: Bytes, messages: Bytes, copies: Indices) -> None:
    for run in range(len(runs)):
        bit, slot, length, stride = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        source, out = steps[bit:], absorbed[slot:]
        if stride == 1:  # a loop of its own, which is vectorised
            for i in range(np.intp(length)):
                out[i] = source[i]
        else:
            for i in range(np.intp(length)):
                out[i] = source[np.uintp(i * stride)]
    for slot in range(len(posterior)):
        posterior[slot] = absorbed[slot]
    messages[:] = 0
    _copy_wrapped_lanes(posterior, copies)


# A float's bit pattern, read as an integer, is its logarithm within an LLR of 0.06.


@numba.njit(cache=True, nogil=True, fastmath=True)
def _absorb(channel: Floats, absorbed: Bytes, posterior: Bytes, copies: Indices) -> None:
    steps = np.empty(len(posterior), np.int8)
    for slot in range(len(steps)):
        log_ratio = np.float32(np.int32(bits_of_float(channel[slot]) - _ONE_BITS))
        steps[slot] = _steps(log_ratio * np.float32(_STEPS_PER_BIT_PATTERN))
    for start in range(0, len(steps), BYTE_WIDTH):
        belief, old = load(posterior, start), load(absorbed, start)
        new = belief + (load(steps, start) - old)
        store(absorbed, start, old + (new - belief))
        store(posterior, start, new)
    _copy_wrapped_lanes(posterior, copies)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _publish(posterior: Bytes, absorbed: Bytes, extrinsic: Floats) -> None:
    limit, one = np.int32(16 * STEPS_PER_LLR), np.int32(_ONE_BITS)
    for slot in range(len(posterior)):
        steps = min(max(np.int32(posterior[slot] - absorbed[slot]), np.int32(-limit)), limit)
        extrinsic[slot] = float_from_bits(np.int32(one + steps * np.int32(1 / _STEPS_PER_BIT_PATTERN)))


@numba.njit(cache=True, nogil=True)
def _signs(posterior: Bytes, runs: Indices, k: int) -> NDArray[np.uint8]:
    bits = np.empty(k, np.uint8)
    for run in range(len(runs)):
        source, out, stride = posterior[runs[run, 1] :], bits[runs[run, 0] :], np.intp(runs[run, 3])
        length = min(np.intp(runs[run, 2]), -(-len(out) // stride))
        if stride == 1:
            for i in range(length):
                out[i] = source[i] < 0
        else:
            for i in range(length):
                out[np.uintp(i * stride)] = source[i] < 0
    return bits
