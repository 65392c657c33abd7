"""Density evolution in 16 numbers a message, which is quick enough to run inside a search.

The density of a true LLR is fixed by that of its magnitude L, and so by the means of enough functions of L. Two
families suit the decoder:

    at a bit:    cos(ωL) / cosh(L/2)    These means multiply when LLRs add.
    at a check:  tanh(L/2)^2k           These multiply when bits are XORed.

Each family is close to a linear mix of the other, so one small matrix takes a message from either side to the other.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr, expit

from ldpc.kernels import simd
from ldpc.kernels.simd import WIDTH, load, maximum, minimum, splat, store

Floats = NDArray[np.float32]
Table = NDArray[np.float64]

# The ω above. They and the powers 2k are empirical, for a close fit of each family to the other.
_FREQUENCIES = 0.12 * np.arange(WIDTH)
_POWERS = 2 * np.r_[1, 2, 3, np.geomspace(5, 3000, WIDTH - 3)]
_SIZES = np.linspace(0, 20, 801)  # the grid of |LLR| on which the fit is made
_RIDGE = 0.05  # a closer fit lets errors that no true density has grow from one iteration to the next
_BOUND = 1.1  # no true mean is past 1, but clipping just there would bias the fit's errors
_NO_DENORMAL = 1e-12

# Where each part of `maps()` starts.
TO_CHECK, TO_BIT, TO_ENTROPY = (WIDTH * (WIDTH + 1) * part for part in range(3))


def _at_bit(sizes: Table) -> Table:
    return np.asarray(np.cos(sizes[:, None] * _FREQUENCIES) / np.cosh(sizes[:, None] / 2))


def density(llrs: ArrayLike) -> Floats:
    """The 16 means of these samples, as a bit takes them."""
    places = np.rint(np.minimum(np.abs(np.ravel(llrs)), _SIZES[-1]) / _SIZES[1]).astype(int)
    return np.asarray(np.bincount(places, minlength=len(_SIZES)) @ _at_bit(_SIZES) / len(places), np.float32)


def maps() -> Floats:
    """Two affine maps, each a matrix and then its offset, and the weights that give a bit's entropy."""
    # Checks send many weak messages, which add up, so small magnitudes must fit best.
    weights = 1 / np.maximum(np.tanh(_SIZES[:, None] / 2) ** 2, 0.003)

    def fit(given: Table, wanted: Table) -> Table:
        rows = np.vstack([weights * given, _RIDGE * np.eye(WIDTH)])
        return np.asarray(np.linalg.lstsq(rows, np.pad(weights * wanted, ((0, WIDTH), (0, 0))))[0])

    bit, doubt = _at_bit(_SIZES), 1 - np.tanh(_SIZES[:, None] / 2) ** _POWERS
    entropy = (entr(expit(_SIZES)) + entr(expit(-_SIZES)))[:, None] / np.log(2)
    to_doubt, to_bit = fit(bit, doubt), fit(doubt, bit)
    parts = [-to_doubt, np.ones(WIDTH), -to_bit, to_bit.sum(axis=0), fit(bit, entropy).T]
    return np.vstack(parts).astype(np.float32).ravel()


@simd.inline
def convert(maps: Floats, way: int, given: Floats, taken: Floats) -> None:
    """Takes every message to the other side. `way` is TO_CHECK or TO_BIT."""
    for at in range(0, len(given), WIDTH):
        even, odd = load(maps, way + WIDTH * WIDTH), splat(0)
        for row in range(0, WIDTH, 2):
            even = even + load(maps, way + WIDTH * row) * given[np.uintp(at + row)]
            odd = odd + load(maps, way + WIDTH * (row + 1)) * given[np.uintp(at + row + 1)]
        store(taken, at, maximum(minimum(even + odd, _BOUND), -_BOUND))


@simd.inline
def combine(own: Any, edges: NDArray[np.intp], first: int, last: int, given: Floats, taken: Floats) -> Any:
    """A node of either kind: each of edges[first:last] takes `own` times the others. Returns the product of all."""
    for i in range(first, last):
        at = WIDTH * edges[np.uintp(i)]
        store(taken, at, own)
        own = own * load(given, at) + _NO_DENORMAL
    product = splat(1)
    for i in range(last - 1, first - 1, -1):
        at = WIDTH * edges[np.uintp(i)]
        store(taken, at, load(taken, at) * product)
        product = product * load(given, at) + _NO_DENORMAL
    return product
