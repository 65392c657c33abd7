"""The channel estimate of a burst that hops: one estimate for each channel, from the symbols that were sent on it."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dsp.detection.hypotheses import Hypotheses
from dsp.estimation.channel import ChannelEstimate, KnownSender
from dsp.estimation.gaussian import Floats


class HoppedEstimate:
    """Stands for a `ChannelEstimate`. An echo of another symbol falls in another channel, so none is cancelled.

    Args:
        outputs: (n_symbols, M), of each symbol's own channel.
        senders, noise_powers: With a value for each of the K·M tones.
        channels: (n_symbols,).
    """

    echoes = None

    def __init__(
        self,
        outputs: NDArray[np.complex64],
        senders: Sequence[KnownSender],
        noise_powers: NDArray[np.float64],
        channels: NDArray[np.uint8],
    ) -> None:
        self.n_symbols, self.order = outputs.shape
        self._times = [np.flatnonzero(channels == channel) for channel in range(len(noise_powers) // self.order)]
        self._places = np.argsort(np.concatenate(self._times))
        self.parts: list[ChannelEstimate] = []
        for channel, times in enumerate(self._times):
            tones = slice(channel * self.order, (channel + 1) * self.order)
            known = [KnownSender(sender.tone_powers[tones], sender.offset_tones) for sender in senders]
            self.parts.append(ChannelEstimate(outputs[times], known, noise_powers[tones], times=times))
        self._hypotheses: Hypotheses | None = None

    def joined(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The parts' arrays, with symbols on the last axis, as one in the order of time."""
        cut = [array[..., : part.n_symbols] for array, part in zip(arrays, self.parts, strict=True)]
        return np.concatenate(cut, axis=-1).take(self._places, axis=-1)

    def merged(self, parts: Sequence[Hypotheses]) -> Hypotheses:
        """The parts' hypotheses as one. Its occupancy has only the right first axis, as nothing else is asked of it."""
        evidence_nats, information_bits = np.mean([(h.evidence_nats, h.information_bits) for h in parts], axis=0)
        return Hypotheses(
            self.joined([h.likelihoods for h in parts]), parts[0].occupancy, evidence_nats, information_bits
        )

    @property
    def hypotheses(self) -> Hypotheses:
        """Of the whole burst."""
        self._hypotheses = self._hypotheses or self.merged([part.hypotheses for part in self.parts])
        return self._hypotheses

    @property
    def evidence_nats(self) -> float:
        """The mean of the parts'."""
        return sum(part.evidence_nats for part in self.parts) / len(self.parts)

    @property
    def coherence(self) -> NDArray[np.float64]:
        """(S,), with each channel counted by its signal over its noise."""
        weights = [part.powers.sum(axis=1) / part.floor.sum() + 1e-20 for part in self.parts]
        return np.average([part.coherence for part in self.parts], axis=0, weights=weights)

    def refine(self, priors: Floats | None = None, echoes: bool = False) -> None:
        """As `ChannelEstimate.refine`."""
        for part, times in zip(self.parts, self._times, strict=True):
            part.refine(None if priors is None else priors.take(times, axis=1))
        self._hypotheses = None

    def reweigh(self, priors: Floats | None) -> None:
        """As `ChannelEstimate.reweigh`."""
        for part, times in zip(self.parts, self._times, strict=True):
            part.reweigh(None if priors is None else priors.take(times, axis=1))
        self._hypotheses = None

    def hearing(self, outputs: NDArray[np.complex64]) -> Self:
        """As `ChannelEstimate.hearing`."""
        other = copy.copy(self)
        other.parts = [part.hearing(outputs[times]) for part, times in zip(self.parts, self._times, strict=True)]
        other._hypotheses = None
        return other


Estimate = ChannelEstimate | HoppedEstimate
