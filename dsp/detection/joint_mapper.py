"""The soft mapper of the joint receiver: likelihoods of tone pairs in, probabilities of bit pairs out."""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.detection.soft_mapper import Floats, SoftMapper
from ldpc.decoders.joint import PAIRS
from ldpc.kernels import simd
from ldpc.kernels.simd import WIDTH, load, store


class JointMapper(SoftMapper):
    """`SoftMapper` with the pair 2·b1 + b2 in the place of each bit. Priors and outputs are (slots, 4).

    It extends the paper's (7) from bits to pairs c of bits: for position k of a symbol,

        P(c_k = c) ∝ Σ p(y | q1, q2) · Π P(c_j) over j ≠ k,   summed over the (q1, q2) that have c at position k
    """

    _RADIX = PAIRS

    def __init__(self, slots: NDArray[np.integer], spare_slot: int) -> None:
        super().__init__(slots, spare_slot)
        bits_per_symbol = len(slots)
        # Row r is the pair of tones whose bit pairs are the base-4 digits of r.
        digits = np.arange(self._shape[0])[:, None] >> 2 * np.arange(bits_per_symbol) & 3
        self._tones = tuple((bits << np.arange(bits_per_symbol)).sum(axis=1) for bits in (digits >> 1, digits & 1))
        self._xor_sums = (self._tones[0] ^ self._tones[1] == np.arange(1 << bits_per_symbol)[:, None]).astype(
            np.float32
        )
        self._scratch[0] = simd.aligned(PAIRS * WIDTH * bits_per_symbol, 1)

    def start(self, likelihoods: ArrayLike) -> NDArray[np.uint8]:
        """Take a frame's likelihoods, (M, M, n_symbols) float32, and return each likeliest XOR of the tones."""
        given, order = np.asarray(likelihoods, np.float32), len(self._xor_sums)
        if given.shape != (order, order, self._shape[1]):
            raise ValueError(
                f"likelihoods must be (M, M, n_symbols) = {order, order, self._shape[1]}, got {given.shape}"
            )
        super().start(given[self._tones])
        return self._likeliest(self._xor_sums @ self._likelihoods)

    def demap(self, priors: Floats, ratios: Floats) -> None:
        """Read each bit pair's four probabilities from `priors`, and write the extrinsic ones to `ratios`."""
        if priors.shape != ratios.shape or priors.shape[1:] != (PAIRS,) or len(priors) < self._n_slots:
            raise ValueError(
                f"priors and outputs must be ({self._n_slots} or more, 4), got {priors.shape}, {ratios.shape}"
            )
        _demap(self._likelihoods, self._slots, priors, ratios, *self._scratch)


@numba.njit(cache=True, nogil=True)
def _demap(
    likelihoods: Floats,
    slots: NDArray[np.int32],
    priors: Floats,
    outputs: Floats,
    odds: Floats,
    weights: Floats,
    folded: Floats,
) -> None:
    """Work in O(M²) a symbol, on a tree like the binary mapper's. Node x has children 4x to 4x + 3."""
    bits_per_symbol, n_symbols = slots.shape
    for start in range(0, n_symbols, WIDTH):
        for bit in range(bits_per_symbol):
            gathered = simd.gather_rows(priors, slots, bit * n_symbols + start)
            for pair in range(PAIRS):
                store(odds, WIDTH * (PAIRS * bit + pair), gathered[pair])
        for bit in range(bits_per_symbol - 1):
            for node in range(1 << 2 * bit, 2 << 2 * bit):
                for pair in range(PAIRS):
                    weight = load(weights, WIDTH * node) * load(odds, WIDTH * (PAIRS * bit + pair))
                    store(weights, WIDTH * (PAIRS * node + pair), weight)
        for row in range(len(likelihoods)):
            store(folded, WIDTH * row, load(likelihoods, row * n_symbols + start))

        for bit in range(bits_per_symbol - 1, -1, -1):
            prefixes = 1 << 2 * bit
            a = b = c = d = simd.splat(0)
            for prefix in range(prefixes):
                weight, at = load(weights, WIDTH * (prefixes + prefix)), WIDTH * PAIRS * prefix
                a, b = a + weight * load(folded, at), b + weight * load(folded, at + WIDTH)
                c, d = c + weight * load(folded, at + 2 * WIDTH), d + weight * load(folded, at + 3 * WIDTH)
            simd.scatter_rows(outputs, slots, bit * n_symbols + start, (a, b, c, d))
            for prefix in range(prefixes):
                total = simd.splat(0)
                for pair in range(PAIRS):
                    prior = load(odds, WIDTH * (PAIRS * bit + pair))
                    total = total + prior * load(folded, WIDTH * (PAIRS * prefix + pair))
                store(folded, WIDTH * prefix, total)
