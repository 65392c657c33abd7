"""A burst's channel estimate as the `ChannelState` that every `Likelihood` takes, built in or not."""

import copy
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.channel.state import ChannelState, Gain
from dsp.estimation.channel import ChannelEstimate
from dsp.estimation.gaussian import BLOCK_SYMBOLS, Floats
from dsp.estimation.hopped import Estimate
from dsp.estimation.models import Csi, Model, with_amplitudes, with_phases, with_powers
from dsp.estimation.settling import SURELY_COHERENT, settle


class ToneState(NamedTuple):
    """The estimate of each output, in the units of the observations. docs/receiver.md has the model.

    Attributes:
        means, variances: (2, M, n_symbols), of each sender's complex gain.
        echoes, noise_powers: (M, n_symbols), what other symbols add, and the variance of the rest.
    """

    means: NDArray[np.complex64]
    variances: Floats
    echoes: NDArray[np.complex64]
    noise_powers: Floats


class EstimatedState(ChannelState):
    """The state of one attempt at a frame.

    `tones` has the whole estimate, and the built-in likelihoods use all of it. `csi`, `noise_power` and `gains` are
    the paper's flat channel: the mean over the tones, with echoes counted as noise. Each is worked out when asked for.
    """

    _given: tuple[NDArray[np.complex64], Estimate, Model, str] | None = None  # None in one made by its fields
    last_pairs: Floats | None = None  # that a likelihood asked for

    @classmethod
    def of(cls, outputs: NDArray[np.complex64], estimate: Estimate, model: Model, csi: str) -> Self:
        """The state under that model, for a user who asked for that CSI."""
        state = object.__new__(cls)
        vars(state)["_given"] = outputs, estimate, model, csi
        return state

    def pairs(self, observations: ArrayLike, exact: bool) -> Floats | None:
        if self._given is None:
            return None
        outputs, estimate, model, _ = self._given
        if changed := observations is not outputs and not np.array_equal(observations, outputs):
            if np.shape(observations) != outputs.shape:
                return None
            estimate = estimate.hearing(np.asarray(observations, np.complex64))
        if model.csi == "partial" and (changed or not exact):
            model = with_amplitudes(estimate, exact)
        elif changed:
            model = (with_phases if model.csi == "full" else with_powers)(estimate)
        pairs = vars(self)["last_pairs"] = model.hypotheses.of_pairs()[..., : estimate.n_symbols]
        return pairs if observations is outputs else pairs.copy()  # a user's function may write to it

    @cached_property
    def _settled(self) -> Estimate:
        """A strong frame's estimate is left rough, which its variances allow for and a flat channel cannot."""
        assert self._given
        estimate = copy.deepcopy(self._given[1])
        for echoes in (False, True):
            settle(estimate, np.inf, echoes)
        return estimate

    @cached_property
    def tones(self) -> ToneState:
        """The whole estimate."""
        assert self._given
        estimate = self._given[1]
        return ToneState(*map(estimate.joined, zip(*map(_tones, estimate.parts), strict=True)))

    @cached_property
    def csi(self) -> str:
        """With "auto", phases only if they last and the tones share them."""
        assert self._given
        estimate, (_, _, model, asked) = self._settled, self._given
        if asked != "auto" or model.csi != "full":
            return model.csi if asked == "auto" else asked
        common = sum((np.abs(part.gains.mean(axis=1)) ** 2).mean(axis=1) for part in estimate.parts)
        if np.all(common > SURELY_COHERENT * sum(part.powers.mean(axis=1) for part in estimate.parts)):
            return "full"
        steady = with_amplitudes(estimate, True).evidence_nats >= with_powers(estimate).evidence_nats
        return "partial" if steady else "none"

    @cached_property
    def _flat(self) -> list[tuple[float, NDArray[Any]]]:
        return [_flat(part, cast(Csi, self.csi)) for part in self._settled.parts]

    @cached_property
    def noise_power(self) -> float:
        """The mean over all outputs. With "full" it includes the part of the signal that `gains` do not explain."""
        return sum(noise for noise, _ in self._flat) / len(self._flat)

    @cached_property
    def gains(self) -> tuple[Gain, ...]:
        """For "full" the tones' mean gain, for "partial" √mean(|g|² + v), and for "none" that over the burst."""
        if self.csi == "none":
            return tuple(np.sqrt(np.mean([gains**2 for _, gains in self._flat], axis=0)).tolist())
        return tuple(self._settled.joined([gains for _, gains in self._flat]))


def _tones(part: ChannelEstimate) -> ToneState:
    unit, noise = np.float32(part.unit_power), part.noise(part.floor)
    means = np.repeat(part.gains, BLOCK_SYMBOLS, axis=2) * part.carriers[:, None] * unit**0.5
    echoes = np.zeros(noise.shape, np.complex64) if part.echoes is None else part.echoes.mean * unit**0.5
    variances = np.broadcast_to(part.variances.astype(np.float32)[..., None] * unit, means.shape)
    return ToneState(means, variances, echoes, noise * unit)


def _flat(part: ChannelEstimate, csi: Csi) -> tuple[float, NDArray[Any]]:
    noise, powers = float(part.noise(part.floor).mean()), part.powers.mean(axis=1)
    if part.echoes is not None:
        noise += float(np.mean(np.abs(part.echoes.mean) ** 2))
    if csi == "none":
        gains = np.sqrt(powers)
    elif csi == "partial":
        by_block = np.sqrt((np.abs(part.gains) ** 2 + part.variances[..., None]).mean(axis=1), dtype=np.float32)
        gains = np.repeat(by_block, BLOCK_SYMBOLS, axis=1)
    else:
        gains = np.repeat(part.gains.mean(axis=1), BLOCK_SYMBOLS, axis=1) * part.carriers
        noise += max(float(powers.sum() - np.mean(np.abs(gains) ** 2, axis=1).sum()), 0.0) / part.order
    return noise * part.unit_power, np.float32(part.unit_power**0.5) * gains
