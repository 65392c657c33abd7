"""The relay's demapper on random symbols, as code design needs it: every value is relative to the truth."""

import numpy as np
from numpy.typing import NDArray

from dsp.analysis.information import Stage
from dsp.channel.ideal import transmit
from dsp.detection import single_likelihoods
from dsp.detection.joint_mapper import JointMapper
from dsp.detection.receivers import PAIR_LIKELIHOODS
from dsp.detection.soft_mapper import SoftMapper
from dsp.heap import keep_freed_memory
from ldpc.design import exit
from ldpc.design.densities import density
from ldpc.design.evolution import Messages

_LIMIT = 16.0  # of an LLR; the soft mapper takes ratios within 2^±24, which is ±16.6
_TYPICAL_DEGREES = {2: 0.5, 3: 0.37, 18: 0.13}  # degree: share of the bits. A choice, to stand for an irregular code


class DemapperModel:
    """An `ldpc.design.evolution.Demapper`. `link` is a receiver's name, or "lnc" for one sender."""

    def __init__(self, stage: Stage, link: str, esn0_db: float, bits: int = 48_000, feedback: bool = True) -> None:
        keep_freed_memory()
        rng, width, tones = np.random.default_rng(stage.seed), stage.order.bit_length() - 1, np.arange(stage.order)
        symbols = np.arange(bits // width)
        levels_db = [esn0_db + min(stage.gains_db)] if link == "lnc" else np.add(stage.gains_db, esn0_db)
        sent = rng.integers(0, stage.order, (len(levels_db), len(symbols)))
        heard = transmit(sent, stage.order, levels_db, stage.channel, rng)
        likelihood = single_likelihoods if link == "lnc" else PAIR_LIKELIHOODS[link]
        likelihoods = np.asarray(likelihood(heard.observations, heard.state(stage.csi)))
        self._feedback = feedback
        self._joint = likelihoods.ndim == 3
        self.shape = (3 if self._joint else 1, width * len(symbols))
        self._mapper = (JointMapper if self._joint else SoftMapper)(
            np.arange(self.shape[1]).reshape(width, -1), self.shape[1]
        )
        if self._joint:
            self._mapper.start(likelihoods[tones[:, None, None] ^ sent[0], tones[:, None] ^ sent[1], symbols])
        else:
            self._mapper.start(likelihoods[tones[:, None] ^ np.bitwise_xor.reduce(sent), symbols])

    def __call__(self, priors: Messages) -> Messages:
        """Extrinsic messages from priors. Both have `shape`, and are log P(wrong value)/P(true value)."""
        logs = np.pad(priors * self._feedback, ((1, 0), (0, 1)))
        odds = np.exp(np.maximum(logs - logs.max(axis=0), -_LIMIT))
        given = np.ascontiguousarray(odds.T) if self._joint else odds[0] / odds[1]
        taken = np.empty_like(given)
        self._mapper.demap(given, taken)
        ratios = np.ascontiguousarray(taken[:-1, 1:].T) / taken[:-1, 0] if self._joint else 1 / taken[None, :-1]
        return np.asarray(np.clip(np.log(ratios), -_LIMIT, _LIMIT))

    def exit_curve(self) -> NDArray[np.float64]:
        """Extrinsic information in bits at each of `exit.PRIORS`, for Gaussian priors on single bits."""
        outputs = (self._with_gaussian(sigma) for sigma in exit.deviation(exit.PRIORS))
        return np.array([1 - np.logaddexp(0, output).mean(dtype=float) / np.log(2) for output in outputs])

    def densities(self) -> NDArray[np.float32]:
        """(exit.PRIORS, 16): the output's density, where priors are as uneven as an irregular code makes them."""
        spreads, sigmas = np.sqrt(list(_TYPICAL_DEGREES)), np.linspace(0, 10, 500)
        shares = list(_TYPICAL_DEGREES.values())
        each_bit = np.random.default_rng(1).choice(spreads, self.shape, p=shares)
        each_level = np.interp(exit.PRIORS, exit.information(sigmas[:, None] * spreads) @ shares, sigmas)
        return np.array([density(self._with_gaussian(sigma * each_bit)) for sigma in each_level])

    def _with_gaussian(self, sigma: NDArray[np.float64]) -> Messages:
        noise = np.random.default_rng(0).standard_normal(self.shape, np.float32)
        return self((sigma * noise - sigma**2 / 2).astype(np.float32))
