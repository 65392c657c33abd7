"""The soft mapper: symbol likelihoods and the decoder's beliefs in, bit likelihood ratios out."""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.kernels import simd
from ldpc.kernels.simd import WIDTH, load, store

# No symbol counts as less likely than this, against the best. The decoder clips bit ratios sooner, at 2^±24,
# and the product with three priors of 2^-24 is still no denormal.
LEAST_LIKELIHOOD = 2.0**-48

Floats = NDArray[np.float32]


class SoftMapper:
    """Computes, for bit k of every symbol, Σ L(q)·Π P(bit j of q) over j ≠ k, for bit k = 0 against 1.

    This is equation (7) of Ferrett and Valenti (2018) when L(q) is summed over the pairs whose XOR is q, and the
    usual soft mapper when L(q) belongs to one sender. The ratio that it writes is exp(−z_k), for the z_k of (9) and
    (11): the paper's LLRs have the opposite sign to ours.

    Args:
        slots: (bits_per_symbol, n_symbols), each bit's place in the arrays given to `demap`.
        spare_slot: A place there that may be read and overwritten, for filling up the last vector.
    """

    _RADIX = 2  # values that each bit position can take

    def __init__(self, slots: NDArray[np.integer], spare_slot: int) -> None:
        bits_per_symbol, n_symbols = slots.shape
        self._shape = (self._RADIX**bits_per_symbol, n_symbols)
        padded = np.pad(slots, ((0, 0), (0, -n_symbols % WIDTH)), constant_values=spare_slot)
        self._slots = np.ascontiguousarray(padded, np.int32)
        self._n_slots = int(padded.max()) + 1
        self._likelihoods = simd.aligned(self._shape[0] * padded.shape[1], 1).reshape(self._shape[0], -1)
        self._scratch = [simd.aligned(WIDTH * self._shape[0], 1) for _ in range(3)]

    def start(self, likelihoods: ArrayLike) -> NDArray[np.uint8]:
        """Take a frame's likelihoods, (M, n_symbols) float32, and return each likeliest symbol."""
        given = np.asarray(likelihoods, np.float32)
        if given.shape != self._shape:
            raise ValueError(f"likelihoods must be (M, n_symbols) = {self._shape}, got {given.shape}")
        if not (given.min() >= 0 and given.max() < np.inf):
            raise ValueError("likelihoods must be finite and not negative; they are not logarithms")
        self._likelihoods[:, : self._shape[1]] = given
        return self._likeliest(self._likelihoods)

    def _likeliest(self, likelihoods: Floats) -> NDArray[np.uint8]:
        likeliest = np.empty(self._slots.shape[1], np.float32)
        _rescale(likelihoods, likeliest)
        return likeliest[: self._shape[1]].astype(np.uint8)

    def demap(self, priors: Floats, ratios: Floats) -> None:
        """Read P(0)/P(1), within 2^±24, from `priors`, and write the extrinsic ratios to `ratios`."""
        if min(len(priors), len(ratios)) < self._n_slots:
            raise ValueError(f"priors and ratios need {self._n_slots} slots, got {len(priors)}, {len(ratios)}")
        _demap(self._likelihoods, self._slots, priors, ratios, *self._scratch)


@numba.njit(cache=True, nogil=True)
def _rescale(likelihoods: Floats, likeliest: Floats) -> None:
    """Scale each symbol's best likelihood to 1 and note its tone. A symbol of all zeros is an erasure."""
    order, n_symbols = likelihoods.shape
    for start in range(0, n_symbols, WIDTH):
        best, tone = simd.splat(0), simd.splat(0)
        for q in range(order):
            value = load(likelihoods, q * n_symbols + start)
            best, tone = simd.maximum(best, value), simd.where_less(best, value, q, tone)
        store(likeliest, start, tone)
        for q in range(order):
            scaled = simd.where_less(0, best, load(likelihoods, q * n_symbols + start) / best, 1)
            store(likelihoods, q * n_symbols + start, simd.maximum(scaled, LEAST_LIKELIHOOD))


@numba.njit(cache=True, nogil=True)
def _demap(
    likelihoods: Floats,
    slots: NDArray[np.int32],
    priors: Floats,
    ratios: Floats,
    odds: Floats,
    weights: Floats,
    folded: Floats,
) -> None:
    """Work in O(M) a symbol, on the binary tree whose node x has children 2x and 2x + 1 and root 1.

    Level k of the tree is the settings of the first k bits. `weights` holds each node's prior, and `folded`
    the likelihoods with all later bits summed out.
    """
    bits_per_symbol, n_symbols = slots.shape
    for start in range(0, n_symbols, WIDTH):
        for bit in range(bits_per_symbol):
            store(odds, WIDTH * bit, simd.gather(priors, slots, bit * n_symbols + start))
        for bit in range(bits_per_symbol - 1):
            for node in range(1 << bit, 2 << bit):
                weight = load(weights, WIDTH * node)
                store(weights, WIDTH * 2 * node, weight * load(odds, WIDTH * bit))
                store(weights, WIDTH * (2 * node + 1), weight)
        for q in range(len(likelihoods)):
            store(folded, WIDTH * q, load(likelihoods, q * n_symbols + start))

        for bit in range(bits_per_symbol - 1, -1, -1):
            zero, one = simd.splat(0), simd.splat(0)
            for prefix in range(1 << bit):
                weight = load(weights, WIDTH * ((1 << bit) + prefix))
                if_zero, if_one = load(folded, WIDTH * 2 * prefix), load(folded, WIDTH * (2 * prefix + 1))
                zero, one = zero + weight * if_zero, one + weight * if_one
                store(folded, WIDTH * prefix, if_zero * load(odds, WIDTH * bit) + if_one)
            simd.scatter(ratios, slots, bit * n_symbols + start, zero / one)
