"""Layered sum-product decoding on float32 likelihood ratios P(0)/P(1), with no exp, log or tanh.

A bit's posterior is the product of its channel value and its checks' messages. Three limits keep every
number finite and clear of denormals, whatever the degrees:

- Channel values lie within 2^±24 (an LLR of 16.6).
- Messages lie within about 2^±36, so that even one check can overrule the channel. Checks only add and
  multiply probabilities, so none of that range is lost to cancellation.
- Posteriors lie within 2^±88. Where that limit bites, the incoming message is weakened to match. The
  posterior thus stays the product of what is stored, and dividing a message out later is exact. Clipping the
  posterior alone would drain it a little more on each pass, which shows as an error floor.

Each check sends each of its bits the LLR 2·atanh(Π tanh(L/2)), over the LLRs L that its other bits send it.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.code import Code
from ldpc.decoders.batch import AHEAD_EDGES, BinaryDecoder
from ldpc.decoders.llr import checked_llr, refuse_nan
from ldpc.decoders.schedule import plan
from ldpc.kernels import fast_math, simd
from ldpc.kernels.simd import WIDTH, deposit, fetch, load, maximum, minimum, splat, store, where_less

CHANNEL_LIMIT = 2.0**24  # the three limits are explained above; 2^88 · 2^36 is within float32's 2^127
_LEAST_PROBABILITY = 2.0**-36
_POSTERIOR_LIMIT = 2.0**88
# A posterior this near to 1 is no decision. Without that, silence would pass as the all-zero codeword.
_UNDECIDED = 2.0**-16

Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]


class SumProductDecoder(BinaryDecoder):
    """The layered sum-product decoder of one code. `channel` and `extrinsic` are ratios P(0)/P(1)."""

    WIDTH, NO_BELIEF, IDLE_EDGES_COUNT = WIDTH, 1, True  # an idle edge changes how a check's products are rounded
    BUNDLE_NS, GATHERED_NS, BATCH_EDGE_NS = 11, 17, 12

    def __init__(self, code: Code) -> None:
        self._code = code
        self.schedule = plan(code.graph, WIDTH)
        size = self.schedule.size
        self.slots = self.schedule.slots
        self.zero_slot = size
        self.channel = simd.aligned(size + 1, 1)
        self.extrinsic = simd.aligned(size + 1, 1)
        self.extrinsic[self.zero_slot] = CHANNEL_LIMIT
        self._absorbed = simd.aligned(size, 1)
        self.posterior = simd.aligned(size, 1)
        self.messages = simd.aligned(WIDTH * len(self.schedule.starts), 1)
        self._scratch = simd.aligned(5 * WIDTH * int(np.diff(self.schedule.groups).max()), 1)
        self.start()

    def set_llr(self, llr: ArrayLike) -> None:
        """Fill `channel` from (n,) values of log P(0)/P(1) in codeword order. They may be infinite."""
        values = checked_llr(llr, self._code)
        if not _ratios_from_llr(values, self.slots, self.channel):
            refuse_nan(values)

    def start_from(self, llr: ArrayLike) -> bool:
        """Begin a new frame from its LLRs, (n,) of log P(0)/P(1). True if their signs are a codeword already."""
        self.set_llr(llr)
        return self.start()

    def start(self) -> bool:
        for ratios in (self.posterior, self._absorbed, self.messages):
            ratios.fill(1)
        self.messages[self.schedule.idle] = 0
        self._take_channel()
        return self._is_codeword()

    def iterate(self) -> bool:
        at = self.schedule
        _update_checks(at.groups, at.starts, at.twins, self.posterior, self.messages, self._scratch, None)
        return self._is_codeword()

    def iterate_batch(
        self, groups: Indices, starts: Indices, fresh: Floats, posterior: Floats, messages: Floats
    ) -> None:
        _update_checks(groups, starts, None, posterior, messages, self._scratch, fresh)

    def decide(self, posterior: Floats, checked: NDArray[np.bool], ones: NDArray[np.uint64]) -> int:
        return _decide(posterior, checked, ones)

    def _take_channel(self) -> None:
        _absorb(self.channel, self._absorbed, self.posterior, self.schedule.copies)

    def _give_extrinsic(self) -> None:
        _publish(self.posterior, self._absorbed, self.extrinsic)

    def doubt(self) -> float:
        return _doubt(self.posterior, self._bit_weights)

    def message(self) -> NDArray[np.uint8]:
        return (self.posterior < 1).view(np.uint8).take(self.slots[: self._code.k])

    def _is_codeword(self) -> bool:
        return _checks_hold(self.schedule.groups, self.schedule.starts, self.posterior, self.messages)


@simd.inline
def _limit_change(factor: Any, posterior: Any) -> Any:
    """As much of `factor` as keeps the posterior within its limits."""
    inverse = 1 / posterior
    # The lower bound is far out of reach where inverse < 1, and would underflow there.
    return maximum(minimum(factor, inverse * _POSTERIOR_LIMIT), maximum(inverse, 1) * (1 / _POSTERIOR_LIMIT))


@simd.inline
def _clip_to_channel(ratio: Any) -> Any:
    return minimum(maximum(ratio, 1 / CHANNEL_LIMIT), CHANNEL_LIMIT)


@simd.inline
def _message(messages: Floats, bundle: int, fresh: Floats | None) -> Any:
    message = load(messages, WIDTH * bundle)
    if fresh is None:
        return message
    return where_less(load(fresh, 0) * message, 0, 1, message)


@numba.njit(cache=True, nogil=True)
def _update_checks(
    groups: Indices,
    starts: Indices,
    twins: Indices | None,
    posterior: Floats,
    messages: Floats,
    scratch: Floats,
    fresh: Floats | None,
) -> None:
    """One layered iteration. An idle lane's message is 0, so the check reads its bit as a certain 0."""
    for group in range(len(groups) - 1):
        first = np.intp(groups[group])
        degree = np.intp(groups[group + 1]) - first

        # Forwards: the odds that the bits before each edge have even or odd parity.
        even, odd = splat(1), splat(_LEAST_PROBABILITY)
        for edge in range(degree):
            belief = fetch(posterior, starts, first + edge)
            message = _message(messages, first + edge, fresh)
            if fresh is not None:
                simd.prefetch(posterior, np.intp(starts[np.uintp(first + edge + AHEAD_EDGES)]))
            # Without this check's message, P(0) : P(1) is belief : message. Scale cancels, so may be rough.
            scale = simd.rough_reciprocal(belief + message)
            zero, one = belief * scale + _LEAST_PROBABILITY, message * scale + _LEAST_PROBABILITY
            if starts.ndim == 2:
                store(scratch, WIDTH * (4 * degree + edge), belief)
            store(scratch, WIDTH * (4 * edge), zero)
            store(scratch, WIDTH * (4 * edge + 1), one)
            store(scratch, WIDTH * (4 * edge + 2), even)
            store(scratch, WIDTH * (4 * edge + 3), odd)
            even, odd = even * zero + odd * one, odd * zero + even * one

        # Backwards: the same for the bits after each edge. The two together are its new message.
        even, odd = splat(1), splat(0)
        for edge in range(degree - 1, -1, -1):
            even_before = load(scratch, WIDTH * (4 * edge + 2))
            odd_before = load(scratch, WIDTH * (4 * edge + 3))
            others_even = even_before * even + odd_before * odd
            others_odd = even_before * odd + odd_before * even

            if starts.ndim == 2:
                belief = load(scratch, WIDTH * (4 * degree + edge))
            else:  # another circulant of this layer may have changed it
                belief = fetch(posterior, starts, first + edge)
            message = _message(messages, first + edge, fresh)
            factor = where_less(0, message, _limit_change(others_even / (others_odd * message), belief), 1)
            store(messages, WIDTH * (first + edge), message * factor)
            deposit(posterior, starts, twins, first + edge, belief * factor)

            zero, one = load(scratch, WIDTH * (4 * edge)), load(scratch, WIDTH * (4 * edge + 1))
            even, odd = even * zero + odd * one, odd * zero + even * one


@numba.njit(cache=True, nogil=True)
def _checks_hold(groups: Indices, starts: Indices, posterior: Floats, messages: Floats) -> bool:
    """Whether the syndrome is zero. An unfinished frame nearly always fails in the first few groups."""
    for group in range(len(groups) - 1):
        parity = splat(1)
        for bundle in range(np.intp(groups[group]), np.intp(groups[group + 1])):
            belief = fetch(posterior, starts, bundle)
            sign = where_less(belief, 1 - _UNDECIDED, -1, where_less(1 + _UNDECIDED, belief, 1, 0))
            parity = parity * where_less(0, load(messages, WIDTH * bundle), sign, 1)
        if not simd.all_positive(parity):
            return False
    return True


@numba.njit(cache=True, nogil=True)
def _decide(posterior: Floats, checked: NDArray[np.bool], ones: NDArray[np.uint64]) -> int:
    least = splat(1)
    for bit in range(len(checked)):
        belief = load(posterior, WIDTH * bit)
        ones[bit] = simd.lanes_less(belief, 1)
        if checked[bit]:
            least = where_less(belief, 1 - _UNDECIDED, least, where_less(1 + _UNDECIDED, belief, least, 0))
    return int(simd.lanes_less(least, 1))


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _doubt(posterior: Floats, weights: Floats) -> float:
    total = np.float32(0)
    for slot in range(len(weights)):
        one = np.float32(1) / (np.float32(1) + min(posterior[slot], np.float32(CHANNEL_LIMIT)))
        total += weights[slot] * one * (np.float32(1) - one)
    return 2 * float(total)


@numba.njit(cache=True, nogil=True)
def _absorb(channel: Floats, absorbed: Floats, posterior: Floats, copies: Indices) -> None:
    """Replace the channel's share of each posterior, just as a check replaces its message."""
    for start in range(0, len(posterior), WIDTH):
        belief, old = load(posterior, start), load(absorbed, start)
        factor = _limit_change(_clip_to_channel(load(channel, start)) / old, belief)
        store(absorbed, start, old * factor)
        store(posterior, start, belief * factor)
    for pair in range(len(copies)):
        store(posterior, copies[pair, 1], load(posterior, copies[pair, 0]))


@numba.njit(cache=True, nogil=True)
def _publish(posterior: Floats, absorbed: Floats, extrinsic: Floats) -> None:
    for start in range(0, len(posterior), WIDTH):
        store(extrinsic, start, _clip_to_channel(load(posterior, start) / load(absorbed, start)))


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _ratios_from_llr(llr: Floats, slots: NDArray[np.int32], channel: Floats) -> bool:
    """False if an LLR is NaN."""
    channel[:] = 0
    for bit in range(len(llr)):
        channel[np.uint32(slots[bit])] = llr[bit]
    nans = np.int32(0)
    for slot in range(len(channel)):
        nans |= np.int32(channel[slot] != channel[slot])
        channel[slot] = fast_math.exp(channel[slot])
    return not nans
