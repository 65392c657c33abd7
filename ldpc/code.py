"""A systematic binary LDPC code."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.graph import CodeError, Graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Code:
    """A systematic binary code, whose words are k message bits followed by n − k parity bits. `load` returns one.

    Attributes:
        name: What it is called in results and messages.
        k: The bits of a message.
        graph: Its parity checks.
        parity: Maps one message, (k,) uint8, to its parity bits, (n − k,) uint8.
        punctured: The places in a codeword of the bits that are never sent. They count in n, but not in `n_sent`.
    """

    name: str
    k: int
    graph: Graph = field(repr=False)
    parity: Callable[[NDArray[np.uint8]], NDArray[np.uint8]] = field(repr=False)
    punctured: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", int(self.k))  # a NumPy integer would spread into results, which JSON refuses
        if len(self.punctured) and self.n_sent <= self.k:
            raise CodeError(
                f"{self.name} punctures {len(self.punctured)} of its {self.n} bits, and so sends no more than its "
                f"{self.k} message bits; 1 marks what is sent, and 0 what is punctured"
            )

    @property
    def n(self) -> int:
        """The bits of a codeword, punctured ones included."""
        return self.graph.bit_index.size

    @property
    def n_sent(self) -> int:
        """The bits of a codeword that cross the channel."""
        return len(self.sent)

    @cached_property
    def sent(self) -> NDArray[np.intp]:
        """(n_sent,), the places in a codeword of the bits that are not punctured, in rising order."""
        return _read_only(np.delete(np.arange(self.n), self.punctured))

    @cached_property
    def source_columns(self) -> NDArray[np.intp]:
        """(n,), for each bit of a codeword its column in the matrix H that the code was loaded from.

        `H[:, source_columns]` checks the words of `encode`. It is 0, 1, 2 ... unless bits had to be reordered.
        """
        # A loaded matrix has one lane, and its graph keeps the source's columns.
        return _read_only(np.argsort(self.graph.bit_index[:, 0]) if self.graph.lanes == 1 else np.arange(self.n))

    @cached_property
    def sha256(self) -> str:
        """A digest of the checks and the puncturing, by which stored results know their code."""
        parts = (*self.graph.edges(), self.punctured)
        return hashlib.sha256(b"".join(part.astype("<i4").tobytes() for part in parts)).hexdigest()

    @property
    def rate(self) -> float:
        """The true k/n_sent, which for some short DVB-S2 codes is below the rate in the name."""
        return self.k / self.n_sent

    @cached_property
    def parity_check(self) -> csr_array:
        """The parity-check matrix, (n − k or more, n) uint8, with columns in codeword order."""
        from scipy.sparse import csr_array  # Slow to import, and decoding does not need it.

        checks, bits = self.graph.edges()
        shape = (self.graph.n_layers * self.graph.lanes, self.n)
        return csr_array((np.ones(len(bits), np.uint8), (checks, bits)), shape=shape)

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Encode messages, (..., k) of 0 and 1, as codewords, (..., n) uint8. Send `[..., sent]` of them."""
        given = np.asarray(bits)
        if given.shape[-1:] != (self.k,):
            raise ValueError(f"bits must have shape (..., {self.k}) for {self.name}, got {given.shape}")
        if given.dtype != np.uint8 or given.max(initial=0) > 1:
            stray = (given != 0) & (given != 1)
            if stray.any():
                raise ValueError(f"bits must be 0 or 1, got {given[stray][0]}; use numpy.unpackbits on bytes")
        words = np.empty((*given.shape[:-1], self.n), np.uint8)
        words[..., : self.k] = given
        for word in words.reshape(-1, self.n):
            word[self.k :] = self.parity(word[: self.k])
        return words


def encode(code: Code, bits: ArrayLike) -> NDArray[np.uint8]:
    """Encode one message or a batch of them. It is `code.encode(bits)`, in the form that `decode` has.

    Args:
        bits: (..., k) of 0 and 1.

    Returns:
        (..., n) uint8: each message, and then its parity bits. Of a punctured code, send `[..., code.sent]`.

    >>> import ldpc
    >>> code = ldpc.load("dvbs2-short-3/5")
    >>> encode(code, np.zeros((5, code.k), np.uint8)).shape
    (5, 16200)
    """
    return checked_code(code).encode(bits)


def checked_code(code: object) -> Code:
    """`code` itself. Raises ValueError if it is anything else, such as a code's name or a matrix."""
    if not isinstance(code, Code):
        raise ValueError(f"code must be a Code, as ldpc.load returns, got {type(code).__name__}")
    return code


def _read_only(places: NDArray[np.intp]) -> NDArray[np.intp]:
    """Callers of `load` share one code."""
    places.flags.writeable = False
    return places
