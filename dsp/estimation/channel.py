"""Estimates a burst's gains, noise and echoes, in turn with its symbols."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.detection.hypotheses import Hypotheses
from dsp.estimation.blind import block_lines, first_levels, in_whole_blocks, sender_carriers
from dsp.estimation.echoes import Echoes, fit_echoes
from dsp.estimation.gaussian import (
    BLOCK_SYMBOLS,
    Floats,
    coherent_shares,
    gaussian_metrics,
    mean_powers,
    noise_evidence,
    occupant_means,
    residuals,
    symbol_noise,
)
from dsp.estimation.smoother import smooth
from dsp.frontend.noise_bursts import tone_burst_levels

_LEAST_NOISE = 1e-5  # of the strongest tone; float32 metrics are then good to 0.01
_MOST_RATIO = 1e8  # of an output's power to the unit, and of a burst to the floor; it keeps products within float32
# Of the expected 1/M, so that a tone which seems never to have been sent divides by no zero; empirical.
_LEAST_OCCUPANCY = 0.1
# Of what known symbols would give; it bounds Newton's step where the symbols are least certain; empirical.
_LEAST_CURVATURE = 0.25
_STRONG_ECHO = 0.5  # in amplitude; a blind start goes wrong when the echo and the direct path are about equal
_TRAINING_STEPS = 4  # rounds of echo cancellation in `train`; empirical, and more cost time
_BLIND_REACH = 0.01  # of the first estimate's noise: a gain much weaker than that may have gone unseen; empirical


@dataclass(frozen=True, eq=False)
class KnownSender:
    """What was known of a sender before its burst.

    Attributes:
        tone_powers: (M,), its mean |gain|² on each tone.
        offset_tones: Its carrier, above the one that the burst was correlated on.
        means: (2, M), each tone's mean output when it was sent and when not, at any common phase; if known.
    """

    tone_powers: NDArray[np.float64]
    offset_tones: float = 0.0
    means: NDArray[np.complex128] | None = None

    @property
    def has_strong_echo(self) -> bool:
        """Whether an echo of another symbol is more than half as strong as the direct path, in amplitude.

        Such an echo is on each tone 1/M of the time, whichever is being sent, so it is M times the unsent mean.
        """
        if self.means is None:
            return False
        direct, echo = (math.hypot(*map(abs, row)) for row in self.means.tolist())
        return bool(len(self.tone_powers) * echo > _STRONG_ECHO * direct)


class ChannelEstimate:
    """The channel of one burst from one or two senders. `refine` improves it, and `hypotheses` follow from it.

    Powers are in units of `unit_power`, the mean noise that was given at the start.

    Args:
        outputs: (n_symbols, M) correlator outputs.
        noise_powers: (M,), a first guess of the noise variance per complex output.
        priors: What is known of the symbols, shaped as `Hypotheses.likelihoods`.
        times: (n_symbols,), when each symbol was sent, if these are one channel's share of a burst that hops.

    Attributes:
        gains: (S, M, n_blocks), the mean of each gain, with the sender's carrier taken out.
        variances: (S, M), of each gain about that mean.
        floor: (M,), each tone's noise outside bursts.
        levels: (M, n_blocks), the noise over that floor.
    """

    gains: NDArray[np.complex64]
    variances: NDArray[np.float64]
    levels: Floats
    hypotheses: Hypotheses
    _metrics: Floats
    _means: Floats
    _noise: Floats
    _occupant_variances: Floats

    def __init__(
        self,
        outputs: NDArray[np.complex64],
        senders: Sequence[KnownSender],
        noise_powers: NDArray[np.float64],
        priors: Floats | None = None,
        times: NDArray[np.intp] | None = None,
    ) -> None:
        self.n_symbols, self.order = outputs.shape
        # A first guess may be far out, as when it was made in digital silence, and float32 must hold all the same.
        outputs = np.require(outputs, np.complex64, ["C", "W"])
        parts = outputs.view(np.float32)
        peak = float(max(parts.max(), -parts.min())) ** 2
        self.unit_power = unit = max(math.fsum(noise_powers.tolist()) / self.order, peak / _MOST_RATIO, 1e-60)
        self._received = self._cleaned = in_whole_blocks(outputs, unit**-0.5)
        self._most_power = max(2 * peak / unit, 1.0)  # no gain exceeds the largest output
        self.known_powers = np.minimum([sender.tone_powers / unit for sender in senders], self._most_power)
        self._least_noise = _LEAST_NOISE * max(float(self.known_powers.max()), 1.0)
        self.known_floor = self.floor = np.maximum(noise_powers / unit, self._least_noise)
        self.echoes: Echoes | None = None
        offsets_tones = [sender.offset_tones for sender in senders]
        if times is None:
            self._carriers = sender_carriers(np.array(offsets_tones, float), self._received.shape[2])
        else:
            self._carriers = self._padded(sender_carriers(np.array(offsets_tones, float), times[-1] + 1)[:, times])
            offsets_tones = [offset * (times[-1] + 1) / len(times) for offset in offsets_tones]
        self._start(offsets_tones)
        self._weigh(priors)

    @property
    def parts(self) -> Sequence["ChannelEstimate"]:
        """The estimate of each channel. This and the next two are what a `HoppedEstimate` does differently."""
        return (self,)

    def joined(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The parts' arrays, with symbols on the last axis, as one."""
        return arrays[0][..., : self.n_symbols]

    def merged(self, parts: Sequence[Hypotheses]) -> Hypotheses:
        """The parts' hypotheses as one."""
        return parts[0]

    def hearing(self, outputs: NDArray[np.complex64]) -> "ChannelEstimate":
        """The same channel, with the hypotheses that other outputs would give."""
        other = copy.copy(self)
        vars(other).pop("outputs", None)
        other._received = other._cleaned = in_whole_blocks(np.array(outputs, order="C"), self.unit_power**-0.5)
        if self.echoes is not None:
            other._cleaned = planar(other.outputs - self.echoes.mean)
        other._weigh(None)
        return other

    @cached_property
    def outputs(self) -> NDArray[np.complex64]:
        """(M, n_symbols), padded to whole blocks and divided by √`unit_power`."""
        return self._received[:, 0] + np.complex64(1j) * self._received[:, 1]

    @property
    def carriers(self) -> NDArray[np.complex64]:
        """(S, n_symbols) in whole blocks: the turn of each sender's carrier, which `gains` leave out."""
        return self._carriers

    @property
    def powers(self) -> NDArray[np.float64]:
        """(S, M), each sender's mean |gain|² on each tone."""
        return mean_powers(self.gains) + self.variances

    @property
    def coherence(self) -> NDArray[np.float64]:
        """(S,), the share of each sender's power whose phase is known."""
        return coherent_shares(self.gains, self.variances)

    def noise(self, floor: NDArray[np.float64]) -> Floats:
        """(M, n_symbols), the noise in each output if the tones have that floor."""
        noise = symbol_noise(self.levels, floor)
        return noise if self.echoes is None else noise + self.echoes.variance

    def refine(self, priors: Floats | None = None, echoes: bool = False) -> None:
        """One step of expectation–maximisation: each estimate given `hypotheses`, then new hypotheses under `priors`.

        With P the probability that a sender is on a tone, and the m, v and n of `dsp.estimation.gaussian`:

            m ← smooth(m + Σ P·(y − m)/(n + v) / curvature)      Newton's step on the log-likelihood
            n ← the mean of |y|² where no sender is
            v ← what the mean of |y − m|² exceeds n by, where the sender is

        With `echoes`, those are fitted and cancelled too.
        """
        scores, moments, energies, empty_ratios = residuals(
            self._cleaned, self._means, self._occupant_variances, self._noise, self.hypotheses.occupancy, self._carriers
        )
        if echoes:
            self._cancel_echoes()
        weight, weight2, miss, score_power, noise_weight2 = moments
        due = 1 / (self.floor * self.levels.min(axis=1) + self.variances)
        weight2 = np.maximum(weight2, _LEAST_OCCUPANCY / self.order * due**2)
        # Newton's step turns each slope into a measurement of the gain. Uncertainty in the symbols flattens the peak.
        curvatures = np.maximum(weight - miss + score_power, _LEAST_CURVATURE * weight)
        curvatures = np.maximum(curvatures, _LEAST_OCCUPANCY / self.order * due)
        for sender, curvature in enumerate(curvatures):
            measured = self.gains[sender] + scores[sender] * (1 / curvature).astype(np.float32)[:, None]
            spread = np.maximum(score_power[sender] / curvature**2, self._least_noise) / BLOCK_SYMBOLS
            self.gains[sender] = smooth(measured, spread)[0]
        parts, most = self.gains.view(np.float32), np.float32(self._most_power**0.5)
        np.clip(parts, -most, most, out=parts)
        # What the sent tones miss by, beyond the noise, is the gains' variance.
        excess = (miss - weight - noise_weight2 * (empty_ratios - 1)) / weight2
        self.variances = np.clip(self.variances + excess, 0, self._most_power)

        energies *= self.levels
        # A burst that is always there is the floor.
        ratios = empty_ratios * _lower_quartiles(self.levels[:, :: self.levels.shape[1] // 64 + 1])
        before, self.floor = self.floor, np.clip(self.floor * ratios, self._least_noise, self._most_power)
        energies *= (before / self.floor).astype(np.float32)[:, None]
        self.levels = np.minimum(tone_burst_levels(energies, BLOCK_SYMBOLS), np.float32(_MOST_RATIO))
        self._weigh(priors)

    def train(self, senders: Sequence[KnownSender]) -> None:
        """Starts from what known symbols showed of the direct path. It must come before any `refine`.

        The blind start finds the sum of all paths. With an echo as strong as the direct path, refining that is as
        likely to end on the echo, and so on symbols that are one place out.
        """
        for number, sender in enumerate(senders):
            if sender.means is not None and sender.has_strong_echo:
                direct, line = sender.means[0], sender.means[0] + (self.order - 1) * sender.means[1]
                turn = line.conj() @ self.gains[number] + 1e-20
                self.gains[number] = np.outer(direct * self.unit_power**-0.5, turn / np.abs(turn))
                self.variances[number] = 0.05 * self.known_powers[number]  # for the turn's and the means' errors
        self._weigh(None)
        for _ in range(_TRAINING_STEPS):
            self._cancel_echoes()
            self._weigh(None)

    def reweigh(self, priors: Floats | None) -> None:
        """New hypotheses under other priors, with the channel as it is."""
        self.hypotheses = Hypotheses.weigh(self._metrics, None if priors is None else self._padded(priors))

    @property
    def evidence_nats(self) -> float:
        """The mean of log p(y) over the symbols, by which models are compared."""
        return self.hypotheses.evidence_nats + noise_evidence(self._cleaned, self._noise)

    @property
    def metrics(self) -> Floats:
        """(C, M, n_symbols), as `Hypotheses.weigh` takes them."""
        return self._metrics[..., : self.n_symbols]

    def _padded(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Whole blocks, by repeating the last symbol."""
        extra = -self.n_symbols % BLOCK_SYMBOLS
        return np.ascontiguousarray(np.pad(rows, ((0, 0), (0, extra)), mode="edge") if extra else rows)

    def _start(self, offsets_tones: list[float]) -> None:
        """Needs no symbols: each tone is sent 1/M of the time with one phase, so M times its mean is its gain."""
        order, (self.levels, power) = self.order, first_levels(self._cleaned, self.floor)
        # Each sender is kept to its own side of the midpoint between the two carriers.
        bandwidth = abs(offsets_tones[0] - offsets_tones[-1]) / 2 * BLOCK_SYMBOLS if len(offsets_tones) == 2 else 0.5

        self.gains = np.empty((len(offsets_tones), *self.levels.shape), np.complex64)
        errors = np.empty_like(self.known_powers)
        blind_noise = order**2 * np.maximum(power, self._least_noise)
        for sender, carrier in enumerate(self._carriers):
            self.gains[sender], errors[sender] = smooth(
                block_lines(self._cleaned, carrier, self.levels), blind_noise / BLOCK_SYMBOLS, bandwidth
            )
        found = mean_powers(self.gains)
        unexplained = order * (power - self.floor) - found.sum(axis=0)
        shares = self.known_powers / np.maximum(self.known_powers.sum(axis=0), 1e-20)
        unseen = np.minimum(self.known_powers - found, _BLIND_REACH * blind_noise)
        self.variances = errors + np.maximum(np.maximum(shares * unexplained, unseen), 0)

    def _weigh(self, priors: Floats | None) -> None:
        self._means, self._noise = occupant_means(self.gains, self._carriers), self.noise(self.floor)
        self._occupant_variances = with_shared(self.variances)
        self._metrics = gaussian_metrics(self._cleaned, self._means, self._occupant_variances, self._noise)
        self.reweigh(priors)

    def _cancel_echoes(self) -> None:
        occupancy = self.hypotheses.occupancy
        signal = np.einsum("ckt,ckpt->kpt", occupancy, self._means)
        symbols = occupancy[:2] + occupancy[2] if len(occupancy) > 1 else occupancy
        weights = np.repeat(1 / self.levels.mean(axis=0), BLOCK_SYMBOLS)
        phases = np.repeat([_common_phase(gains) for gains in self.gains], BLOCK_SYMBOLS, axis=1)
        residual = self.outputs - (signal[:, 0] + np.complex64(1j) * signal[:, 1])
        self.echoes = fit_echoes(residual, weights, symbols, self._carriers * phases)
        self._cleaned = self._received if self.echoes is None else planar(self.outputs - self.echoes.mean)


def planar(values: NDArray[np.complex64]) -> Floats:
    """(M, n) complex as (M, 2, n), I and Q."""
    return np.stack([values.real, values.imag], axis=1)


def with_shared(variances: NDArray[np.float64]) -> Floats:
    """(S, M) for each sender as (C, M) for each occupant."""
    return np.array([*variances, variances[0] + variances[1]] if len(variances) == 2 else variances, np.float32)


def _lower_quartiles(rows: Floats) -> Floats:
    """As `np.quantile` gives them, in a tenth of its time."""
    ranked, (below, part) = np.sort(rows), divmod((rows.shape[1] - 1) / 4, 1)
    return ranked[:, int(below)] * (1 - part) + ranked[:, math.ceil(below + part)] * part


def _common_phase(gains: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The phase that all tones' gains share, (n_blocks,). An oscillator's wander turns the echoes alike."""
    strongest = np.linalg.eigh(gains @ gains.conj().T)[1][:, -1].conj() @ gains + np.float32(1e-20)
    return strongest / np.abs(strongest)
