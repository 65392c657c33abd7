"""From each tone's metric to the likelihood and the probability of each symbol, or pair of symbols.

A tone holds nothing or one of C *occupants*. With one sender C = 1. With two, C = 3: the first sender alone, the
second alone, or both. A hypothesis is a tone q, or a pair numbered M·q1 + q2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.kernels import fast_math

Floats = NDArray[np.float32]

_FASTMATH = {"contract", "nnan", "nsz"}  # no reordering: large metrics must cancel before they are rounded
_LEAST_LOG = -40.0  # below what the soft mapper resolves, and no product with a prior is a denormal
_CHUNK = 512  # symbols at a time, few enough to stay in the first-level cache


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """How well each hypothesis explains each symbol.

    Attributes:
        likelihoods: (M or M², n_symbols), with each symbol's best at 1.
        occupancy: (C, M, n_symbols), the probability that each occupant is on each tone.
        evidence_nats: The mean of log p(y) / p(y | noise alone) over the symbols.
        information_bits: log2 M less the mean entropy of the symbol, or of the XOR of the two. A code whose
            rate is above it, in bits a symbol, is unlikely to be decoded.
    """

    likelihoods: Floats
    occupancy: Floats
    evidence_nats: float
    information_bits: float

    @classmethod
    def weigh(cls, metrics: Floats, priors: Floats | None = None) -> Hypotheses:
        """Apply Bayes' rule to each symbol: P(hypothesis | y) ∝ prior · exp(the sum of its tones' metrics).

        Args:
            metrics: (C, M, n_symbols), log p(y | occupant) / p(y | noise).
            priors: (M or M², n_symbols) probabilities, or None if all hypotheses are equally likely.
        """
        occupants, order, n_symbols = metrics.shape
        likelihoods = np.empty((order if occupants == 1 else order * order, n_symbols), np.float32)
        occupancy = np.zeros(metrics.shape, np.float32)
        given = np.empty((0, 0), np.float32) if priors is None else priors
        evidence, entropy = _weigh(metrics, given, likelihoods, occupancy)
        evidence = evidence / n_symbols - (np.log(len(likelihoods)) if priors is None else 0.0)
        return cls(likelihoods, occupancy, float(evidence), float(np.log2(order) - entropy / n_symbols / np.log(2)))

    def of_pairs(self) -> Floats:
        """(M, M, n_symbols), for the joint decoder."""
        order = self.occupancy.shape[1]
        return self.likelihoods.reshape(order, order, -1)

    def of_xor(self) -> Floats:
        """(M, n_symbols): the sum over the pairs with each XOR."""
        tones = np.arange(self.occupancy.shape[1])
        return self.of_pairs()[tones[:, None], tones[:, None] ^ tones].sum(axis=0)


@numba.njit(cache=True, nogil=True, fastmath=_FASTMATH, error_model="numpy")
def _weigh(metrics: Floats, priors: Floats, likelihoods: Floats, occupancy: Floats) -> tuple[float, float]:
    occupants, order, n_symbols = metrics.shape
    f32 = np.float32
    best, total, terms = np.empty(_CHUNK, f32), np.empty(_CHUNK, f32), np.empty(_CHUNK, f32)
    symbols = np.empty((order, _CHUNK), f32)
    evidence = entropy = 0.0
    for start in range(0, n_symbols, _CHUNK):
        count = min(_CHUNK, n_symbols - start)
        best[:], total[:], symbols[:] = -3e38, 0, 0
        for row in range(len(likelihoods)):
            q1, q2 = divmod(row, order) if occupants > 1 else (row, row)
            out, one = likelihoods[row, start:], metrics[occupants - 1 if q1 == q2 else 0, q1, start:]
            other, weight = metrics[min(1, occupants - 1), q2, start:], f32(q1 != q2)
            for i in range(count):
                out[i] = one[i] + weight * other[i]
                best[i] = fast_math.larger32(best[i], out[i])
        for row in range(len(likelihoods)):
            q1, q2 = divmod(row, order) if occupants > 1 else (row, row)
            out = likelihoods[row, start:]
            for i in range(count):
                out[i] = terms[i] = fast_math.exp(max(out[i] - best[i], f32(_LEAST_LOG)))
            if len(priors):
                prior = priors[row, start:]
                for i in range(count):
                    terms[i] *= prior[i]
            _add(total, terms, count)
            _add(symbols[q1 ^ q2 if occupants > 1 else row], terms, count)
            _add(occupancy[occupants - 1 if q1 == q2 else 0, q1, start:], terms, count)
            if q1 != q2:
                _add(occupancy[1, q2, start:], terms, count)
        for i in range(count):
            terms[i] = best[i] + fast_math.log(total[i])
            total[i] = f32(1) / total[i]
        evidence += _sum(terms, count)
        terms[:] = 0
        for tone in range(order):
            for occupant in range(occupants):
                out = occupancy[occupant, tone, start:]
                for i in range(count):
                    out[i] *= total[i]
            out = symbols[tone]
            for i in range(count):
                share = max(out[i] * total[i], f32(1e-20))
                terms[i] -= share * fast_math.log(share)
        entropy += _sum(terms, count)
    return evidence, entropy


@numba.njit(inline="always")
def _add(sums: Floats, terms: Floats, count: int) -> None:
    for i in range(count):
        sums[i] += terms[i]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum(terms: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += terms[i]
    return total
