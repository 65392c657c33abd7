"""Iterative receivers (BICM-ID), for the XOR of two senders and for one sender."""

from __future__ import annotations

from collections import UserDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pkgutil import resolve_name
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ldpc
from dsp.channel.state import ChannelState
from dsp.detection.joint_mapper import JointMapper
from dsp.detection.likelihoods import single_likelihoods
from dsp.detection.modulation import CodedModulation
from dsp.detection.soft_mapper import SoftMapper
from dsp.detection.symmetry import SymmetryBreaker
from dsp.heap import keep_freed_memory
from dsp.registry import RECEIVERS
from ldpc.decoders.batch import BinaryDecoder
from ldpc.decoders.decoding import check_algorithm
from ldpc.decoders.joint import JointDecoder
from ldpc.decoders.layered import Decoder

Likelihood = Callable[[NDArray[np.complex64], ChannelState], ArrayLike]
"""Maps observations, (n_symbols, M), and the channel state to likelihoods.

They are (M, n_symbols) for a tone or for the XOR of two tones, or (M, M, n_symbols) for the joint decoder. Entry
[q1, q2, i] is p(y_i | q1, q2), and for the XOR entry [q, i] is its sum over the pairs with q1 ⊕ q2 = q. They are not
logarithms, and each symbol may have any scale. `dsp.detection.likelihoods` has the equations of the built-in ones.
"""


class _Registered(UserDict[str, Any]):
    """Imports a function only when it is asked for, so that its file may import this one."""

    def __getitem__(self, name: str) -> Likelihood:
        entry = self.data[name]
        likelihood: Likelihood = resolve_name(entry) if isinstance(entry, str) else entry
        return likelihood


PAIR_LIKELIHOODS = _Registered(RECEIVERS)
"""The `Likelihood` of each receiver in `dsp.registry`, by name."""


@dataclass(frozen=True, eq=False)
class Decoded(ldpc.DecodeResult):
    """A decoder's result, with `raw_symbols`, (n_symbols,) uint8: the likeliest symbols before decoding."""

    raw_symbols: NDArray[np.uint8]


class IterativeReceiver:
    """Runs the soft mapper and one decoder iteration in turn, until the syndrome is zero.

    Without `feedback` the soft mapper runs only once (BICM). A receiver keeps its workspace from frame to
    frame, so it serves one thread.
    """

    def __init__(
        self,
        modulation: CodedModulation,
        likelihood: Likelihood,
        decoder: str,
        max_iterations: int,
        feedback: bool,
    ) -> None:
        keep_freed_memory()
        if max_iterations < 1:
            raise ValueError(f"max_iterations must be at least 1, got {max_iterations}")
        self.modulation = modulation
        self.max_iterations = max_iterations
        self.feedback = feedback
        self._likelihood = likelihood
        self._algorithm = check_algorithm(decoder)
        self._loops: dict[bool, tuple[Decoder, SoftMapper, NDArray[np.float32]]] = {}

    @cached_property
    def _break_symmetry(self) -> SymmetryBreaker:
        return SymmetryBreaker(self.modulation)

    def _loop(self, joint: bool) -> tuple[Decoder, SoftMapper, NDArray[np.float32]]:
        """The decoder, the soft mapper, and the priors of a first pass."""
        if joint not in self._loops:
            if joint and self._algorithm != "sum-product":
                raise ValueError(f"the joint receiver has no {self._algorithm} decoder; use sum-product, or exact")
            code = self.modulation.code
            decoder: Decoder = JointDecoder(code) if joint else ldpc.make_decoder(code, self._algorithm)
            mapper = (JointMapper if joint else SoftMapper)(self._slots(decoder), decoder.zero_slot)
            self._loops[joint] = decoder, mapper, decoder.extrinsic.copy()
        return self._loops[joint]

    def decode(self, observations: ArrayLike, state: ChannelState) -> Decoded:
        """Decode one frame of correlator outputs, (n_symbols, M) complex64."""
        return self.decode_likelihoods(self._likelihoods(observations, state))

    def decode_all(self, frames: Iterable[tuple[ArrayLike, ChannelState]], count: int) -> ldpc.DecodeResult:
        """That many frames of (observations, state), with `decode`'s results for each, stacked.

        Without feedback the decoder works alone, and so can take one frame in each vector lane.
        """
        stream = (self._likelihoods(*frame) for frame in frames)
        first = list(islice(stream, 1))
        if first and first[0].ndim == 2 and not self._feeds_back:
            decoder = cast(BinaryDecoder, self._loop(joint=False)[0])
            starts = (self._start(likelihoods, joint=False)[0] for likelihoods in chain(first, stream))
            return ldpc.DecodeResult(*decoder.batch.decode(starts, count, self.max_iterations))
        results = [vars(self.decode_likelihoods(likelihoods)) for likelihoods in chain(first, stream)]
        return ldpc.DecodeResult(*(np.array([r[key] for r in results]) for key in ("bits", "iterations", "converged")))

    @property
    def _feeds_back(self) -> bool:
        return self.feedback and self.modulation.order > 2  # a binary symbol has no other bit to act through

    def _likelihoods(self, observations: ArrayLike, state: ChannelState) -> NDArray[np.float32]:
        outputs = np.asarray(observations)
        shape = (self.modulation.n_symbols, self.modulation.order)
        if outputs.shape != shape:
            raise ValueError(f"observations must be (n_symbols, M) = {shape}, got {outputs.shape}")
        return np.asarray(self._likelihood(outputs, state))

    def _start(self, likelihoods: NDArray[np.float32], joint: bool) -> tuple[bool, NDArray[np.uint8]]:
        """Begins a frame. Returns whether it is a codeword already, and its likeliest symbols."""
        order = self.modulation.order
        decoder, mapper, no_priors = self._loop(joint)
        if likelihoods.shape == (order, order, self.modulation.n_symbols):
            likelihoods = self._break_symmetry(likelihoods)
        raw_symbols = mapper.start(likelihoods)
        mapper.demap(no_priors, decoder.channel)
        return decoder.start(), raw_symbols

    def decode_likelihoods(
        self, likelihoods: NDArray[np.float32], goes_on: Callable[[Decoder, int], bool] | None = None
    ) -> Decoded:
        """Decode one frame from what a `Likelihood` returns: (M, n_symbols), or (M, M, n_symbols) for pairs.

        `goes_on(decoder, iterations)` is asked before each iteration, and ends the decode by returning False.
        """
        decoder, mapper, _ = self._loop(joint := likelihoods.ndim == 3)
        (converged, raw_symbols), iterations, feedback = self._start(likelihoods, joint), 0, self._feeds_back
        while not converged and iterations < self.max_iterations and (not goes_on or goes_on(decoder, iterations)):
            if feedback and iterations:
                mapper.demap(decoder.extrinsic, decoder.channel)
            iterations, converged = iterations + 1, decoder.exchange() if feedback else decoder.iterate()
        return Decoded(decoder.message(), iterations, converged, raw_symbols)

    def symbol_priors(self, joint: bool) -> NDArray[np.float32]:
        """What the checks alone say of each symbol of the last frame, as probabilities shaped like its likelihoods."""
        decoder = self._loop(joint)[0]
        beliefs = decoder.beliefs()[self._slots(decoder)]
        if joint:
            bits = (beliefs / beliefs.sum(axis=2, keepdims=True)).transpose(0, 2, 1)
        else:
            bits = np.stack([beliefs, np.ones_like(beliefs)], axis=1) / (1 + beliefs[:, None])
        tones = np.arange(self.modulation.order)
        priors = np.ones(1, np.float32)
        for shift, bit in enumerate(bits[::-1]):
            values = tones >> shift & 1
            priors = priors * bit[2 * values[:, None] + values if joint else values]
        return priors

    def _slots(self, decoder: Decoder) -> NDArray[np.int64]:
        """One table both deinterleaves and finds each bit in the decoder's memory."""
        return np.append(decoder.slots, decoder.zero_slot)[self.modulation.bit_index]


class PairReceiver(IterativeReceiver):
    """The relay's receiver: decodes the XOR of two messages that were sent at once.

    Each symbol's likelihoods are L(q) = Σ p(y | q1, q2) over the pairs with q1 ⊕ q2 = q. The soft mapper turns them
    into bit LLRs, the paper's (7) to (11), in turn with the decoder. "joint" decodes both words at once.

    Args:
        modulation: The code and the number of tones, which both senders share.
        kind: "paper", "exact", "joint", or a `Likelihood` of your own. Commands default to "joint".
        decoder: "sum-product" or "min-sum".
        max_iterations: Of the decoder, for one frame.
        feedback: The decoder feeds the soft mapper (BICM-ID).

    >>> modulation = CodedModulation(ldpc.load("qc1920-1/2"), order=4)
    >>> messages = np.random.default_rng(1).integers(0, 2, (2, 960), np.uint8)
    >>> observations = np.eye(4)[modulation.encode(messages)].sum(axis=0)
    >>> decoded = PairReceiver(modulation, "joint").decode(observations, ChannelState("partial", 0.1, (1.0, 1.0)))
    >>> bool((decoded.bits == messages[0] ^ messages[1]).all())
    True
    """

    def __init__(
        self,
        modulation: CodedModulation,
        kind: str | Likelihood = "paper",
        decoder: str = "sum-product",
        max_iterations: int = 100,
        feedback: bool = True,
    ) -> None:
        likelihood = kind if callable(kind) else PAIR_LIKELIHOODS.get(kind)
        if likelihood is None:
            raise ValueError(f"unknown receiver {kind!r}; choose from {', '.join(PAIR_LIKELIHOODS)}")
        super().__init__(modulation, likelihood, decoder, max_iterations, feedback)


class SingleReceiver(IterativeReceiver):
    """Decodes one sender's message, from `single_likelihoods`. Its arguments are as for `PairReceiver`.

    >>> modulation = CodedModulation(ldpc.load("qc1920-1/2"), order=4)
    >>> observations = np.eye(4)[modulation.encode(np.ones(960, np.uint8))]
    >>> int(SingleReceiver(modulation).decode(observations, ChannelState("partial", 0.1, (1.0,))).bits.sum())
    960
    """

    def __init__(
        self,
        modulation: CodedModulation,
        decoder: str = "sum-product",
        max_iterations: int = 100,
        feedback: bool = True,
    ) -> None:
        super().__init__(modulation, single_likelihoods, decoder, max_iterations, feedback)
