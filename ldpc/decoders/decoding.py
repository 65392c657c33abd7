"""Decoders by name, and decoding of one frame from its LLRs."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.code import Code

if TYPE_CHECKING:
    from ldpc.decoders.min_sum import MinSumDecoder
    from ldpc.decoders.sum_product import SumProductDecoder

ALGORITHMS = ("sum-product", "min-sum")


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """What a decoder made of one frame.

    Attributes:
        bits: (k,) uint8, the message; a best guess if not converged.
        iterations: Passes over the checks; 0 if the channel's hard decisions were a codeword already.
        converged: Whether every parity check holds.
    """

    bits: NDArray[np.uint8]
    iterations: int
    converged: bool


def check_algorithm(algorithm: str) -> str:
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown decoding algorithm {algorithm!r}; choose from {', '.join(ALGORITHMS)}")
    return algorithm


def make_decoder(code: Code, algorithm: str = "sum-product") -> SumProductDecoder | MinSumDecoder:
    """A decoder with its own workspace, for callers that run one iteration at a time."""
    # numba is slow to import, and encoding does not need it.
    if check_algorithm(algorithm) == "min-sum":
        from ldpc.decoders.min_sum import MinSumDecoder

        return MinSumDecoder(code)
    from ldpc.decoders.sum_product import SumProductDecoder

    return SumProductDecoder(code)


def decode(code: Code, llr: ArrayLike, algorithm: str = "sum-product", max_iterations: int = 50) -> DecodeResult:
    """Decode one frame, stopping as soon as the syndrome is zero.

    Args:
        llr: (n,) float32, log P(0)/P(1). Values beyond ±16.6 (±15.5 for "min-sum") count as that, so that
            checks can overrule them. A punctured code also takes (n_sent,); given (n,), it ignores the values
            of the punctured bits.

    >>> import ldpc
    >>> code = ldpc.load("dvbs2-short-3/5")
    >>> llr = 4.0 - 8.0 * code.encode(np.ones(code.k, np.uint8))
    >>> llr[::100] *= -1
    >>> result = decode(code, llr)
    >>> result.converged, int(result.bits.sum())
    (True, 9720)
    """
    if max_iterations < 1:
        raise ValueError(f"max_iterations must be at least 1, got {max_iterations}")
    decoder = _decoder_of_thread(code, algorithm, threading.get_ident())
    iterations, converged = 0, decoder.start_from(llr)
    while not converged and iterations < max_iterations:
        iterations, converged = iterations + 1, decoder.iterate()
    return DecodeResult(decoder.message(), iterations, converged)


@lru_cache(maxsize=16)
def _decoder_of_thread(code: Code, algorithm: str, thread: int) -> SumProductDecoder | MinSumDecoder:
    """Building a decoder costs more than a frame does, so recent ones are kept."""
    return make_decoder(code, algorithm)
