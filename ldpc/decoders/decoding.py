"""Decoders by name, and decoding of frames from their LLRs."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.code import Code, checked_code
from ldpc.decoders.llr import check_frames

if TYPE_CHECKING:
    from ldpc.decoders.min_sum import MinSumDecoder
    from ldpc.decoders.sum_product import SumProductDecoder

ALGORITHMS = ("sum-product", "min-sum")


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """What a decoder made of one frame, or of each frame in a batch of shape (...).

    Attributes:
        bits: (..., k) uint8, the message; a best guess if not converged.
        iterations: Passes over the checks; 0 if the channel's hard decisions were a codeword already. An int for one
            frame, and (...) int64 for a batch.
        converged: Whether every parity check holds. A bool for one frame, and (...) bool for a batch.
    """

    bits: NDArray[np.uint8]
    iterations: Any
    converged: Any


def check_algorithm(algorithm: str) -> str:
    """`algorithm` itself, if it is one of `ALGORITHMS`. Raises ValueError if not."""
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown decoding algorithm {algorithm!r}; choose from {', '.join(ALGORITHMS)}")
    return algorithm


def make_decoder(code: Code, algorithm: str = "sum-product") -> SumProductDecoder | MinSumDecoder:
    """A decoder with its own workspace, for callers that run one iteration at a time.

    `start_from(llr)` begins a frame from its (n,) LLRs, and `iterate()` visits every check once. Both return whether
    every check now holds. `message()` gives the (k,) hard decisions.
    """
    # numba is slow to import, and encoding does not need it.
    if check_algorithm(algorithm) == "min-sum":
        from ldpc.decoders.min_sum import MinSumDecoder

        return MinSumDecoder(code)
    from ldpc.decoders.sum_product import SumProductDecoder

    return SumProductDecoder(code)


def decode(code: Code, llr: ArrayLike, algorithm: str = "sum-product", max_iterations: int = 50) -> DecodeResult:
    """Decode one frame or a batch of them by layered belief propagation. Each stops once its syndrome is zero.

    Where it is faster, a batch is decoded with one frame in each vector lane. The results are the same, bit for bit.

    Args:
        llr: (..., n) float32, log P(0)/P(1). Values beyond ±16.6 (±15.5 for "min-sum") count as that, so that
            checks can overrule them. A punctured code also takes (..., n_sent); given (..., n), it ignores
            the values of the punctured bits. Both algorithms need true LLRs to correct errors, not scaled ones:
            "min-sum" rounds them to 0.25, and "sum-product" takes any under 2e-5 for an erasure.
        algorithm: "sum-product", or "min-sum", which is quicker and works on 8-bit values.
        max_iterations: The most passes over the checks that a frame gets.

    >>> import ldpc
    >>> code = ldpc.load("dvbs2-short-3/5")
    >>> llr = 4.0 - 8.0 * code.encode(np.ones(code.k, np.uint8))
    >>> llr[::100] *= -1
    >>> result = decode(code, llr)
    >>> result.converged, int(result.bits.sum())
    (True, 9720)
    >>> decode(code, [llr, 0 * llr]).converged.tolist()
    [True, False]
    """
    if max_iterations < 1:
        raise ValueError(f"max_iterations must be at least 1, got {max_iterations}")
    decoder = _decoder_of_thread(checked_code(code), algorithm, threading.get_ident())
    given = np.asarray(llr)
    if given.ndim == 1:
        iterations, converged = (0, True) if decoder.start_from(given) else decoder.finish(max_iterations)
        return DecodeResult(decoder.message(), iterations, converged)
    check_frames(given, code)
    batch = given.shape[:-1]

    def start(frame: tuple[int, ...]) -> bool:
        try:
            return decoder.start_from(given[frame])
        except ValueError as error:
            raise ValueError(f"frame {list(frame)}: {error}") from None

    bits, passes, held = decoder.batch.decode(map(start, np.ndindex(batch)), math.prod(batch), max_iterations)
    return DecodeResult(bits.reshape(*batch, code.k), passes.reshape(batch), held.reshape(batch))


@lru_cache(maxsize=16)
def _decoder_of_thread(code: Code, algorithm: str, thread: int) -> SumProductDecoder | MinSumDecoder:
    """Building a decoder costs more than a frame does, so recent ones are kept."""
    return make_decoder(code, algorithm)
