"""Bit-interleaved coded modulation: message bits to tone numbers."""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc import Code
from ldpc.kernels.shuffle import permutation

ORDERS = (2, 4, 8, 16)


def interleaver(n: int) -> NDArray[np.intp]:
    """The codeword bit that is sent in each of n places. It is part of the waveform, and must not change.

    Bit i is keyed with output i of the SplitMix64 generator from seed 0, and bits go out by rising key.

    >>> interleaver(6).tolist()
    [2, 4, 5, 1, 0, 3]
    """
    return permutation(n, seed=0)


class CodedModulation:
    """A code, the interleaver, and the natural mapping of bits to tones with the first bit most significant.

    Every step is linear, so the XOR of two senders' tones is the tones of the XOR of their messages. That XOR is the
    paper's network-coded symbol, its (3) and (26).

    Args:
        code: As `ldpc.load` returns it.
        order: M, the number of tones: 2, 4, 8 or 16.

    Attributes:
        bits_per_symbol: log2 M.
        n_symbols: The symbols in one frame.
        bit_index: (bits_per_symbol, n_symbols), the codeword bit that each bit of each symbol carries.
            The value n marks the zeros that fill up the last symbol. A punctured bit is in no symbol, so the decoder
            takes it as an erasure.
    """

    def __init__(self, code: Code, order: int) -> None:
        if order not in ORDERS:
            raise ValueError(f"order must be one of {', '.join(map(str, ORDERS))}, got {order!r}")
        self.code = code
        self.order = int(order)
        self.bits_per_symbol = self.order.bit_length() - 1
        self.n_symbols = -(-code.n_sent // self.bits_per_symbol)
        interleaved = code.sent[interleaver(code.n_sent)]
        sent = np.pad(interleaved, (0, -code.n_sent % self.bits_per_symbol), constant_values=code.n)
        self.bit_index = np.ascontiguousarray(sent.reshape(self.n_symbols, -1).T, np.uint32)

    def encode(self, message: ArrayLike) -> NDArray[np.uint8]:
        """Turn message bits, (..., k) uint8, into tones, (..., n_symbols) uint8."""
        word = self.code.encode(message)
        tones = _map_bits(word.reshape(-1, self.code.n), self.bit_index)
        return tones.reshape(*word.shape[:-1], self.n_symbols)


@numba.njit(cache=True, nogil=True)
def _map_bits(words: NDArray[np.uint8], bit_index: NDArray[np.uint32]) -> NDArray[np.uint8]:
    tones = np.zeros((len(words), bit_index.shape[1]), np.uint8)
    padded = np.zeros(words.shape[1] + 1, np.uint8)
    for frame in range(len(words)):
        word, row = words[frame], tones[frame]
        for bit in range(len(word)):
            padded[bit] = word[bit]
        for index in bit_index:
            for symbol in range(len(row)):
                row[symbol] = 2 * row[symbol] + padded[index[symbol]]
    return tones
