"""Bit-interleaved coded modulation: message bits to tone numbers."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc import Code

ORDERS = (2, 4, 8, 16)


def interleaver(n: int) -> NDArray[np.intp]:
    """The codeword bit that is sent in each of n places. It is part of the waveform, and must not change.

    Bit i is keyed with output i of the SplitMix64 generator from seed 0 (Steele, Lea and Flood, 2014), and
    bits go out by rising key. No two keys are equal, since each step below is one-to-one.

    >>> interleaver(6).tolist()
    [2, 4, 5, 1, 0, 3]
    """
    key = np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.argsort(key ^ (key >> 31))


class CodedModulation:
    """A code, the interleaver, and the natural mapping of bits to tones with the first bit most significant.

    Every step is linear, so the XOR of two senders' tones is the tones of the XOR of their messages.

    Attributes:
        bit_index: (bits_per_symbol, n_symbols), the codeword bit that each bit of each symbol carries.
            The value n marks the zeros that fill up the last symbol.
    """

    def __init__(self, code: Code, order: int) -> None:
        if order not in ORDERS:
            raise ValueError(f"order must be one of {', '.join(map(str, ORDERS))}, got {order!r}")
        self.code = code
        self.order = int(order)
        self.bits_per_symbol = self.order.bit_length() - 1
        self.n_symbols = -(-code.n // self.bits_per_symbol)
        sent = np.pad(interleaver(code.n), (0, -code.n % self.bits_per_symbol), constant_values=code.n)
        self.bit_index = np.ascontiguousarray(sent.reshape(self.n_symbols, -1).T)

    def encode(self, message: ArrayLike) -> NDArray[np.uint8]:
        """Turn message bits, (..., k) uint8, into tones, (..., n_symbols) uint8."""
        word = self.code.encode(message)
        padded = np.concatenate([word, np.zeros_like(word[..., :1])], axis=-1)
        tones = np.zeros((*word.shape[:-1], self.n_symbols), np.uint8)
        for index in self.bit_index:
            tones = 2 * tones + padded.take(index, axis=-1)
        return tones
