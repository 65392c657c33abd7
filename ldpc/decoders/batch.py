"""Decodes many frames at once, one in each vector lane. A lane is refilled as soon as its frame ends.

A single-frame decoder fills its lanes with checks, which is slow where their bits lie scattered. Here every load is one
bit of all the frames, whatever the matrix. The checks are visited in the single decoder's order and with its
arithmetic, so a frame's result is the same, bit for bit, alone or among any others.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.decoders.layered import Decoder
from ldpc.decoders.schedule import Schedule
from ldpc.kernels import simd

AHEAD_EDGES = 24  # by which a bit is asked of the cache before it is needed
_CALL_NS = 1500  # what Python adds to an iteration
_LANES_IN_USE = 0.75  # on average, as they fill and empty
_MOST_BYTES = 2**28

Indices = NDArray[np.uint32]
Values = NDArray[Any]
_Finished = tuple[int, NDArray[np.uint8], int, bool]  # a frame's number, message and iterations, and if it converged


class BinaryDecoder(Decoder):
    """A decoder of one codeword, whose kernels also serve a `BatchDecoder`."""

    WIDTH: ClassVar[int]
    NO_BELIEF: ClassVar[int]
    IDLE_EDGES_COUNT: ClassVar[bool]
    # The time of a vector of edges, on a Zen 3 core: in a circulant, scattered, and in a batch. Only ratios matter.
    BUNDLE_NS: ClassVar[int]
    GATHERED_NS: ClassVar[int]
    BATCH_EDGE_NS: ClassVar[int]

    _code: Code
    schedule: Schedule
    posterior: Values
    messages: Values

    @cached_property
    def batch(self) -> BatchDecoder:
        """Decodes many frames that are started here."""
        return BatchDecoder(self, self._code)

    @abstractmethod
    def iterate_batch(
        self, groups: Indices, starts: Indices, fresh: Values, posterior: Values, messages: Values
    ) -> None:
        """One pass over a batch. In the lanes where `fresh` is negative, the messages are first cleared."""

    @abstractmethod
    def decide(self, posterior: Values, checked: NDArray[np.bool], ones: NDArray[np.uint64]) -> int:
        """Writes a batch's hard decisions, a bit for each lane. Returns the lanes with a `checked` bit undecided."""


class BatchDecoder:
    """The batch form of a `single` decoder, which still starts each frame, and ends the last few.

    Attributes:
        least_frames: With fewer than this many under way, the single decoder is the faster.
    """

    def __init__(self, single: BinaryDecoder, code: Code) -> None:
        self._single, self._k, at = single, code.k, single.schedule
        edges = single.messages.size - len(at.idle) * (not single.IDLE_EDGES_COUNT)
        single_ns = len(at.starts) * (single.GATHERED_NS if at.starts.ndim == 2 else single.BUNDLE_NS) + _CALL_NS
        self.least_frames = (edges * single.BATCH_EDGE_NS + 4 * _CALL_NS) / single_ns
        if edges * simd.BYTE_WIDTH > _MOST_BYTES:
            self.least_frames = np.inf

    def decode(
        self, starts: Iterable[bool], count: int, max_iterations: int
    ) -> tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.bool]]:
        """The messages, iterations and convergence of `count` frames, in lanes if that is faster.

        Each step of `starts` begins a frame on the single decoder, and gives what its `start` returned.
        """
        pays = _LANES_IN_USE * min(count, self._single.WIDTH) > self.least_frames and self._lanes.exact
        finished = (self._lanes.decode if pays else self._one_by_one)(starts, max_iterations)
        bits, iterations, held = np.empty((count, self._k), np.uint8), np.empty(count, np.int64), np.empty(count, bool)
        for number, message, passes, converged in finished:
            bits[number], iterations[number], held[number] = message, passes, converged
        return bits, iterations, held

    @cached_property
    def _lanes(self) -> _Lanes:
        return _Lanes(self._single, self._k, self.least_frames)

    def _one_by_one(self, starts: Iterable[bool], max_iterations: int) -> Iterator[_Finished]:
        for number, is_codeword in enumerate(starts):
            iterations, converged = (0, True) if is_codeword else self._single.finish(max_iterations)
            yield number, self._single.message(), iterations, converged


class _Lanes:
    """The frames under way.

    Attributes:
        exact: No two checks that the single decoder visits at once share a bit. If they do, visiting them in turn
            decodes as well, but a frame's result would depend on which decoder ended it.
    """

    def __init__(self, single: BinaryDecoder, k: int, least_frames: float) -> None:
        self._single, self._k, self._least_frames = single, k, least_frames
        at, width, n = single.schedule, single.WIDTH, len(single.slots)
        self._places, bits, ends = at.checks(width, with_idle=single.IDLE_EDGES_COUNT)
        met = (np.searchsorted(at.groups, self._places // width, "right") * n + bits)[bits < n]
        self.exact = len(np.unique(met)) == len(met)
        self._groups, self._bits = np.r_[0, ends].astype(np.uint32), bits.astype(np.uint32)
        self._starts = np.pad(self._bits, (0, AHEAD_EDGES)) * np.uint32(width)
        self._slots = np.append(single.slots, 0).astype(np.uint32)  # bit n is what an idle edge leads to
        kind, rest = single.posterior.dtype, single.NO_BELIEF
        self._posterior = simd.aligned((n + 1) * width, rest, kind)
        self._messages = simd.aligned(len(bits) * width, rest, kind)
        self._messages.reshape(-1, width)[bits == n] = 0
        self._fresh, self._staged = simd.aligned(width, 0, kind), np.empty((width, n + 1), kind)
        self._ones, self._checked = np.zeros(n + 1, np.uint64), np.isin(np.arange(n), bits)

    def decode(self, starts: Iterable[bool], max_iterations: int) -> Iterator[_Finished]:
        frames, single = enumerate(starts), self._single
        free, passes, more = list(range(single.WIDTH)), 0, True
        running: dict[int, tuple[int, int]] = {}  # by lane: the frame's number, and the pass before its first
        while True:
            filled = list[int]()
            while free and more:
                number, is_codeword = next(frames, (-1, False))
                if is_codeword:
                    yield number, single.message(), 0, True
                elif more := number >= 0:
                    filled.append(lane := free.pop())
                    running[lane] = number, passes
                    _take(single.posterior, self._slots, self._staged[lane])
            self._fresh[:] = 0
            self._fresh[filled] = -1
            _put(self._staged, np.array(filled, np.uintp), self._posterior)
            if not more and len(running) < max(self._least_frames, 1):
                break
            single.iterate_batch(self._groups, self._starts, self._fresh, self._posterior, self._messages)
            passes += 1
            undecided = single.decide(self._posterior, self._checked, self._ones)
            failing = undecided | _failing(self._groups, self._bits, self._ones)
            for lane, (number, first) in list(running.items()):
                if (converged := not failing >> lane & 1) or passes - first >= max_iterations:
                    yield number, _lane_of(self._ones[: self._k], lane), passes - first, converged
                    free.append(lane)
                    del running[lane]
        for lane, (number, first) in running.items():
            self._hand_over(lane)
            iterations, converged = single.finish(max_iterations - (passes - first))
            yield number, single.message(), passes - first + iterations, converged

    def _hand_over(self, lane: int) -> None:
        single, width = self._single, self._single.WIDTH
        single.start()
        _give(self._posterior[lane::width], single.slots, single.posterior)
        for original, copy in single.schedule.copies.tolist():
            single.posterior[copy : copy + width] = single.posterior[original : original + width]
        if not self._fresh[lane]:
            _give(self._messages[lane::width], self._places, single.messages)


@numba.njit(cache=True, nogil=True)
def _take(posterior: Values, slots: Indices, row: Values) -> None:
    for bit in range(len(slots)):
        row[bit] = posterior[slots[bit]]


@numba.njit(cache=True, nogil=True)
def _give(values: Values, places: NDArray[np.integer], out: Values) -> None:
    for i in range(len(places)):
        out[np.uintp(places[i])] = values[i]


@numba.njit(cache=True, nogil=True)
def _put(staged: Values, lanes: NDArray[np.uintp], posterior: Values) -> None:
    """In stretches that stay in the cache from one lane to the next."""
    width, count = np.uintp(staged.shape[0]), staged.shape[1]
    for first in range(0, count, 256):
        for lane in lanes:
            row = staged[lane]
            for bit in range(np.uintp(first), np.uintp(min(first + 256, count))):
                posterior[np.uintp(bit) * width + lane] = row[np.uintp(bit)]


@numba.njit(cache=True, nogil=True)
def _failing(groups: Indices, bits: Indices, ones: NDArray[np.uint64]) -> int:
    """The lanes with a check that does not hold, as bits. `ones` has each bit's hard decisions in that form."""
    failing = np.uint64(0)
    for check in range(len(groups) - 1):
        parity = np.uint64(0)
        for edge in range(np.uintp(groups[check]), np.uintp(groups[check + 1])):
            parity ^= ones[bits[np.uintp(edge)]]
        failing |= parity
    return int(failing)


@numba.njit(cache=True, nogil=True)
def _lane_of(ones: NDArray[np.uint64], lane: int) -> NDArray[np.uint8]:
    bits = np.empty(len(ones), np.uint8)
    for bit in range(len(ones)):
        bits[bit] = ones[bit] >> np.uint64(lane) & np.uint64(1)
    return bits
