"""Achievable rates by Monte Carlo (Ferrett and Valenti, 2018, section IV), in message bits per code bit.

Every SNR uses the same draws, so a curve is smooth and a root search converges.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from dsp.channel.ideal import Reception, transmit
from dsp.detection import exact_likelihoods, joint_likelihoods, single_likelihoods
from dsp.detection.receivers import PAIR_LIKELIHOODS, Likelihood
from dsp.heap import keep_freed_memory

_BLOCK_SYMBOLS = 10_000  # drawn at a time, which bounds the memory
_ESN0_RANGE_DB = (-25.0, 60.0)  # searched for a limit; the likelihoods are accurate up to 60 dB


@dataclass(frozen=True)
class Stage:
    """The multiple-access stage over a memoryless channel, whose rates are found by Monte Carlo.

    Attributes:
        order: M, the number of tones.
        channel: "awgn" or "rayleigh".
        csi: "none", "partial" or "full".
        gains_db: Each terminal's level above the stated Es/N0.
        symbols: How many are drawn for each rate.
    """

    order: int = 4
    channel: str = "awgn"
    csi: str = "partial"
    gains_db: tuple[float, float] = (0.0, 0.0)
    symbols: int = 400_000  # which puts a limit within about 0.02 dB
    seed: int = 1

    def rate(self, link: str | Likelihood, esn0_db: float) -> float:
        """The achievable rate at that Es/N0, in message bits per code bit.

            DNC         1 − E[log2(Σ_q L(q) / L(q1 ⊕ q2))] / log2 M       the paper's (31), computed there as (34)
            broadcast   1 − E[log2(Σ_q p(y | q) / p(y | q sent))] / log2 M
            LNC         half of that, for the weaker terminal             the paper's (33), computed there as (35)

        `link` is "broadcast", "lnc", or for DNC a receiver's name or a `Likelihood` of your own, which gives L. With
        likelihoods of pairs, the rate is the larger of (31) and `both_messages_rate`.
        """
        if link == "broadcast":
            return self._single_rate(esn0_db)
        if link == "lnc":  # each terminal has half the time, and the weaker sets the rate
            return self._single_rate(esn0_db + min(self.gains_db)) / 2
        likelihood = link if callable(link) else PAIR_LIKELIHOODS.get(link)
        if likelihood is None:
            raise ValueError(f"link must be broadcast, lnc, {', '.join(PAIR_LIKELIHOODS)} or a function, got {link!r}")
        losses, tones, by_pair = [], np.arange(self.order), likelihood is joint_likelihoods
        for (first, second), heard in self._blocks(np.add(self.gains_db, esn0_db)):
            # The sums of the joint likelihoods are the exact ones, which are quicker to get.
            of_xor = exact_likelihoods if likelihood is joint_likelihoods else likelihood
            likelihoods = np.asarray(of_xor(heard.observations, heard.state(self.csi)))
            if likelihoods.shape == (self.order, self.order, len(first)):
                likelihoods, by_pair = likelihoods[tones[:, None], tones[:, None] ^ tones].sum(axis=0), True
            if likelihoods.shape != (self.order, len(first)):
                raise ValueError(f"likelihoods must be (M, n_symbols) or (M, M, n_symbols), got {likelihoods.shape}")
            losses.append(_equivocation_bits(likelihoods, first ^ second))
        xor_rate = 1 - float(np.mean(losses)) / math.log2(self.order)
        # The joint decoder succeeds if either the XOR or both messages can be decoded.
        return max(xor_rate, self.both_messages_rate(esn0_db, likelihood)) if by_pair else xor_rate

    def both_messages_rate(self, esn0_db: float, likelihood: Likelihood = joint_likelihoods) -> float:
        """The rate at which both messages can be decoded, in message bits per code bit.

            min(I(q1,q2;y)/2, I(q1;y|q2), I(q2;y|q1), I(q1;y|q1⊕q2)) / log2 M

        The first three bound the multiple-access channel at equal rates. The last is needed because both terminals use
        one linear code, so a wrong pair of codewords can have the right XOR. This rate is not in the paper.
        """
        losses, tones = [], np.arange(self.order)[:, None]
        for (first, second), heard in self._blocks(np.add(self.gains_db, esn0_db)):
            pairs, symbol = np.asarray(likelihood(heard.observations, heard.state(self.csi))), np.arange(len(first))
            losses.append(
                (
                    _equivocation_bits(pairs.reshape(-1, len(first)), first * self.order + second) / 2,
                    _equivocation_bits(pairs[tones, second, symbol], first),
                    _equivocation_bits(pairs[first, tones, symbol], second),
                    _equivocation_bits(pairs[tones, tones ^ first ^ second, symbol], first),
                )
            )
        return 1 - float(np.mean(losses, axis=0).max()) / math.log2(self.order)

    def limit_db(self, link: str | Likelihood, rate: float) -> float:
        """The least Eb/N0 in dB at which `link` reaches `rate`, or infinity if it never does."""

        @cache
        def spare(esn0_db: float) -> float:
            return self.rate(link, esn0_db) - rate

        low, high = 0.0, 12.0
        while spare(low) > 0 and low > _ESN0_RANGE_DB[0]:
            low, high = low - 12, low
        while spare(high) < 0 and high < _ESN0_RANGE_DB[1]:
            low, high = high, high + 12
        if not spare(low) <= 0 < spare(high):
            return math.inf
        return float(brentq(spare, low, high, xtol=0.004)) - 10 * math.log10(rate * math.log2(self.order))

    def _single_rate(self, esn0_db: float) -> float:
        losses = [
            _equivocation_bits(single_likelihoods(heard.observations, heard.state(self.csi)), tones)
            for (tones,), heard in self._blocks(np.array([esn0_db]))
        ]
        return 1 - float(np.mean(losses)) / math.log2(self.order)

    def _blocks(self, levels_db: NDArray[np.float64]) -> Iterator[tuple[NDArray[np.int64], Reception]]:
        keep_freed_memory()
        rng = np.random.default_rng(self.seed)
        for _ in range(-(-self.symbols // _BLOCK_SYMBOLS)):
            tones = rng.integers(0, self.order, (len(levels_db), _BLOCK_SYMBOLS))
            yield tones, transmit(tones, self.order, levels_db, self.channel, rng)


def _equivocation_bits(likelihoods: NDArray[np.float32], sent: NDArray[np.int64]) -> float:
    """H(q | y) = E[log2(Σ p(y|q) / p(y|q sent))], the expectation in (31) and (33)."""
    ratios = likelihoods.sum(axis=0) / likelihoods[sent, np.arange(len(sent))]
    return float(np.log2(ratios).mean(dtype=np.float64))
