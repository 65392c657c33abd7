"""BPSK in AWGN, the yardstick for short codes: what the best code of a length can do, and what a given one does."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtri

from ldpc.code import Code
from ldpc.decoders.decoding import decode

_QUANTILES = ndtri((np.arange(20_000) + 0.5) / 20_000)
_BATCH = 250


class Losses(NamedTuple):
    """Frames with a wrong message bit, and those of them in which every check held."""

    lost: int
    wrong_codewords: int


def llr_quantiles(ebn0_db: float, rate: float) -> NDArray[np.float64]:
    """(20000,) equally likely LLRs of a bit that is 0."""
    variance = _llr_variance(ebn0_db, rate)
    return np.asarray(variance / 2 + np.sqrt(variance) * _QUANTILES)


def normal_approximation_db(n: int, k: int, fer: float) -> float:
    """About the Eb/N0 at which the best code of k bits in n loses that share of its frames.

    It solves k = nC − √(nV)·Q⁻¹(fer) + log2(n)/2 (Polyanskiy, Poor and Verdú, 2010), where C and V are the mean and
    the variance of the information in one received bit.
    """

    def spare_bits(ebn0_db: float) -> float:
        information = 1 - np.logaddexp(0, -llr_quantiles(ebn0_db, k / n)) / np.log(2)
        return float(n * information.mean() + np.sqrt(n * information.var()) * ndtri(fer) + np.log2(n) / 2 - k)

    return float(brentq(spare_bits, -10, 20))


def simulate(code: Code, ebn0_db: float, frames: int, seed: int) -> Losses:
    """Sum-product decoding for up to 50 iterations. 250 random messages take turns, each time in new noise."""
    rng = np.random.default_rng([seed, round(ebn0_db * 1000) % 2**32])
    messages = rng.integers(0, 2, (_BATCH, code.k), np.uint8)
    variance = np.float32(_llr_variance(ebn0_db, code.rate))
    means = variance * (0.5 - code.encode(messages)[:, code.sent].astype(np.float32))
    lost = wrong_codewords = 0
    for done in range(0, frames, _BATCH):
        llrs = means + np.sqrt(variance) * rng.standard_normal(means.shape, np.float32)
        for message, llr in zip(messages, llrs[: frames - done], strict=False):
            result = decode(code, llr)
            if (result.bits != message).any():
                lost, wrong_codewords = lost + 1, wrong_codewords + bool(result.converged)
    return Losses(lost, wrong_codewords)


def _llr_variance(ebn0_db: float, rate: float) -> float:
    return float(8 * rate * 10 ** (ebn0_db / 10))
