"""The receiver of live nodes: estimates the channel, picks a likelihood, decodes, and tries again if that may help."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dsp.detection import CodedModulation, Decoded, PairReceiver
from dsp.detection.combining import carried_bits, of_xor
from dsp.detection.receivers import PAIR_LIKELIHOODS, Likelihood
from dsp.detection.stall import StallWatch
from dsp.estimation.channel import ChannelEstimate, KnownSender
from dsp.estimation.channel_state import EstimatedState
from dsp.estimation.gaussian import Floats
from dsp.estimation.hopped import Estimate, HoppedEstimate
from dsp.estimation.models import Csi, Model, with_amplitudes, with_phases, with_powers
from dsp.estimation.settling import SETTLED_NATS, SURELY_COHERENT, settle
from ldpc.decoders.layered import Decoder

_STALE_NATS = 1.0  # a trained start that ends this far behind the blind one was trained on a room that has moved
_COMFORT = 0.45  # of the way from the code's rate to log2 M; with that much information a frame decodes at once
_HOPE = 0.85  # of the code's rate; on a steady channel the joint decoder needs 0.96
_AMPLE = 1.15  # of the code's rate; a frame that fails with this much information was misled, not drowned
_PHASES_USED = 0.1  # below this the Gaussian likelihood is in effect that of no CSI
_LEAST_TO_FEED_BACK = 0.6  # of the code's rate; with less, the decoder learns next to nothing
_LEAST_PRIOR = 1e-4  # a failed decoder can be sure and wrong
# With this share of the power explained, a better estimate rescues only a frame whose decoder kept moving so long.
_KNOWN, _NEAR_MISS_ITERATIONS = 0.98, 16
_NEARLY_KNOWN, _NO_HEADWAY_ITERATIONS = 0.95, 8  # a decoder that comes to rest so soon is far from converging
# Of the time allowed, so that the decoder gets its try. A repeat has earlier copies to make up for a rough estimate.
_ESTIMATING_SHARE, _ESTIMATING_AGAIN_SHARE = 0.7, 0.3
# Caps on the time that a failed frame may take.
_FEEDBACK_ROUNDS = 3  # further runs of the decoder
_FEEDBACK_STEPS = 3  # refinements of the estimate before each


@dataclass(frozen=True, eq=False)
class Outcome:
    """A decoded burst, with the likelihood that gave it and the runs of the decoder that it took.

    Attributes:
        likelihoods: Of this burst alone, (M, n_symbols) or for two senders (M, M, n_symbols).
        combined: The result also rests on earlier receptions.
        joint: The receiver has the joint decoder for pairs of tones, and not only a decoder for their XOR.
    """

    decoded: Decoded
    csi: Csi
    attempts: int
    estimate: Estimate
    likelihoods: Floats
    combined: bool = False
    joint: bool = False


class EstimatingReceiver:
    """Decodes one sender's message, or the XOR of two, with no knowledge of the channel. It serves one thread.

    Args:
        csi: "full" takes the likelihood that gets most from the samples, with phases as far as they last. "auto"
            does too, and tries another if that fails. "partial" and "none" never detect with phases.
        kind, decoder, max_iterations, feedback: As for `PairReceiver`. The likelihood is called for each attempt at a
            burst of two senders, with an `EstimatedState`.
        thrifty: A decode ends once it has stalled, and no other is tried that could not do much better.
        in_time: Asked between steps whether that share of the time allowed has still to pass. When all of it has, the
            best result so far is returned.
    """

    def __init__(
        self,
        modulation: CodedModulation,
        csi: str,
        kind: str | Likelihood,
        decoder: str,
        max_iterations: int,
        feedback: bool,
        thrifty: bool = False,
        in_time: Callable[[float], bool] = lambda _share: True,
    ) -> None:
        if kind == "joint" and decoder != "sum-product":
            raise ValueError(f"the joint receiver has no {decoder} decoder; use sum-product, or exact")
        self._csi, self._max_iterations = csi, max_iterations
        self._joint = decoder == "sum-product" and kind not in ("paper", "exact")  # until the likelihood has shown it
        self._thrifty, self._within, self._in_time = thrifty, in_time, partial(in_time, 1.0)
        self._last_iterations, self._last_hopeless = 0, False
        self._receiver = PairReceiver(modulation, kind, decoder, max_iterations, feedback)
        self._likelihood = kind if callable(kind) else PAIR_LIKELIHOODS[kind]
        self._needed_bits = modulation.code.k / modulation.n_symbols
        self._enough_bits = self._needed_bits + _COMFORT * (modulation.bits_per_symbol - self._needed_bits)

    def prepare(self) -> None:
        """Builds the decoders now, which the first frame would otherwise wait for."""
        modulation, self._receiver.max_iterations = self._receiver.modulation, 1
        for senders in (1, 2) if self._joint else (1,):
            silence = np.ones((modulation.order,) * senders + (modulation.n_symbols,), np.float32)
            self._receiver.decode_likelihoods(silence, lambda decoder, _iterations: decoder.doubt() > 0)

    def decode(
        self,
        outputs: NDArray[np.complex64],
        senders: Sequence[KnownSender],
        noise_powers: NDArray[np.float64],
        checks: Callable[[NDArray[np.uint8]], bool] = lambda _bits: False,
        guessing: bool = False,
        earlier: Floats | None = None,
        channels: NDArray[np.uint8] | None = None,
    ) -> Outcome:
        """Decodes (n_symbols, M) outputs, given a first guess of each tone's noise, (M,).

        Args:
            checks: The frame's CRC, which can pass a message whose parity bits have not all settled.
            guessing: A hopeless burst gets a single iteration, since it may not be there, or will be repeated.
            earlier: Likelihoods from failed receptions of the same frames, which broadcast against this burst's.
            channels: Each symbol's, if the burst hops. The senders' powers and the noise are then of all K·M tones.
        """
        share = _ESTIMATING_SHARE if earlier is None else _ESTIMATING_AGAIN_SHARE
        estimate = self._estimate(outputs, senders, noise_powers, channels, share)
        tried: list[tuple[Model, Decoded, bool, Floats]] = []
        for model, given in self._attempts(estimate, earlier):
            own = self._likelihoods(outputs, estimate, model)
            likelihoods = own if given is None else own * given
            hopeless = self._last_hopeless = self._is_hopeless(model, likelihoods)
            if tried and hopeless:
                continue
            if likelihoods.ndim == 3 and (not self._joint or model.swapped):
                likelihoods = of_xor(likelihoods)
            tried.append((model, decoded := self._run(likelihoods, hopeless and guessing), given is not None, own))
            if decoded.converged or checks(decoded.bits) or not self._in_time():
                break
        else:
            model, decoded, _, own = max(tried, key=lambda attempt: attempt[0].evidence_nats)
        csi = "none" if model.csi == "full" and estimate.coherence.max() < _PHASES_USED else model.csi
        decoded = replace(decoded, iterations=sum(attempt[1].iterations for attempt in tried))
        return Outcome(decoded, csi, len(tried), estimate, own, tried[-1][2], self._joint)

    def _likelihoods(self, outputs: NDArray[np.complex64], estimate: Estimate, model: Model) -> Floats:
        """(M, n_symbols) for one sender. For two, (M, M, n_symbols), and all of it comes through the `Likelihood`."""
        if len(model.hypotheses.occupancy) == 1:
            return model.hypotheses.likelihoods[:, : estimate.n_symbols]
        state = EstimatedState.of(outputs, estimate, model, self._csi)
        returned, tones = np.asarray(self._likelihood(outputs, state), np.float32), np.arange(estimate.order)
        if returned.shape not in (shape := (estimate.order, estimate.n_symbols), (estimate.order, *shape)):
            raise ValueError(f"likelihoods must be (M, n_symbols) or (M, M, n_symbols), got {returned.shape}")
        self._joint, asked = returned.ndim == 3, state.last_pairs
        if asked is not None and (
            returned is asked or np.array_equal(returned, asked if self._joint else of_xor(asked))
        ):
            return asked
        # Combining works on pairs, each symbol's best at 1. Likelihoods of the XOR rate all its pairs alike.
        pairs = returned if self._joint else returned[tones[:, None] ^ tones]
        return pairs / np.maximum(pairs.max(axis=(0, 1)), np.finfo(np.float32).tiny)

    def decode_alone(self, likelihoods: Floats) -> Decoded | None:
        """One sender's message from its likelihoods, (M, n_symbols), or None if they say too little to try."""
        if carried_bits(likelihoods) < self._needed_bits or not self._in_time():
            return None
        return self._run(likelihoods)

    def _run(self, likelihoods: Floats, once: bool = False) -> Decoded:
        """One run of the decoder, or with `once` a single iteration."""
        self._receiver.max_iterations = 1 if once else self._max_iterations
        watch = StallWatch(self._max_iterations)

        def goes_on(decoder: Decoder, iterations: int) -> bool:
            return self._in_time() and not (self._thrifty and watch.has_stalled(decoder, iterations))

        decoded = self._receiver.decode_likelihoods(likelihoods, goes_on)
        self._last_iterations = decoded.iterations
        return decoded

    def _attempts(self, estimate: Estimate, earlier: Floats | None) -> Iterator[tuple[Model, Floats | None]]:
        """Earlier receptions may be of other data, as when a terminal has restarted, so the last try is without."""
        for model in self._models(estimate):
            yield model, earlier
        if earlier is not None:
            yield self._best_model(estimate), None

    def _is_hopeless(self, model: Model, likelihoods: Floats) -> bool:
        least_bits = _HOPE * self._needed_bits
        if model.hypotheses.information_bits >= least_bits:
            return False
        return carried_bits(likelihoods, self._joint) < self._needed_bits

    def _estimate(
        self,
        outputs: NDArray[np.complex64],
        senders: Sequence[KnownSender],
        noise_powers: NDArray[np.float64],
        channels: NDArray[np.uint8] | None,
        share: float,
    ) -> Estimate:
        """With as little work as the burst allows, and within that share of the time."""
        given = outputs, senders, noise_powers
        estimate: Estimate = ChannelEstimate(*given) if channels is None else HoppedEstimate(*given, channels)
        # A noncoherent likelihood has less information to spare than the estimate itself shows.
        enough_bits = self._enough_bits if self._csi in ("auto", "full") else np.inf
        trains = channels is None and any(sender.has_strong_echo for sender in senders)
        in_time = partial(self._within, share / (1 + trains))
        plain = estimate.coherence.min() > SURELY_COHERENT and all(part.levels.max() == 1 for part in estimate.parts)
        if not plain or estimate.hypotheses.information_bits <= enough_bits:
            settle(estimate, enough_bits, echoes=False, in_time=in_time)
        if estimate.hypotheses.information_bits <= enough_bits:
            settle(estimate, enough_bits, echoes=True, in_time=in_time)
        in_time = partial(self._within, share)
        if not (trains and in_time()):
            return estimate
        trained = ChannelEstimate(*given)
        trained.train(senders)
        settle(trained, np.inf, echoes=True, in_time=in_time)
        return trained if trained.evidence_nats > estimate.evidence_nats - _STALE_NATS else estimate

    def _models(self, estimate: Estimate) -> Iterator[Model]:
        """The likelihoods to decode with, in turn. Each is made only once those before it have failed."""
        yield (model := self._best_model(estimate))

        # Gains that move faster than the carrier split can change places in mid-frame. The XOR does not mind.
        joint = self._joint and len(estimate.coherence) == 2
        followed = model.csi != "none" and estimate.coherence.max() > _PHASES_USED
        if joint and followed and model.hypotheses.information_bits > _AMPLE * self._needed_bits:
            yield (model := replace(model, swapped=True))

        for _ in range(_FEEDBACK_ROUNDS):
            if model.hypotheses.information_bits < _LEAST_TO_FEED_BACK * self._needed_bits:
                break
            if self._thrifty and self._is_drowned(estimate, model):
                return
            self._feed_back(estimate, joint and not model.swapped)
            before, model = model, replace(self._best_model(estimate), swapped=model.swapped)
            if model.evidence_nats < before.evidence_nats + SETTLED_NATS:
                break
            yield model

        if self._csi != "auto" or not followed:
            return
        yield with_amplitudes(estimate, exact=True) if model.csi == "full" else with_phases(estimate)
        if (powers := with_powers(estimate)).hypotheses.information_bits > self._needed_bits:
            yield powers

    def _is_drowned(self, estimate: Estimate, model: Model) -> bool:
        """Whether the last decode failed for noise, and not for anything that a better estimate could mend."""
        if model.csi != "full" or model.hypotheses.information_bits > _AMPLE * self._needed_bits:
            return False
        if self._last_iterations <= _NO_HEADWAY_ITERATIONS:
            return self._last_hopeless or bool(estimate.coherence.min() > _NEARLY_KNOWN)
        near_miss = self._last_iterations > _NEAR_MISS_ITERATIONS
        return not near_miss and estimate.echoes is None and bool(estimate.coherence.min() > _KNOWN)

    def _best_model(self, estimate: Estimate) -> Model:
        if self._csi == "none":
            return with_powers(estimate)
        if self._csi != "partial" and estimate.coherence.min() > SURELY_COHERENT:
            return with_phases(estimate)
        # Evidence says whether amplitudes can be known. It compares fairly only models that both ignore phases.
        amplitudes, powers = with_amplitudes(estimate, exact=True), with_powers(estimate)
        if amplitudes.evidence_nats < powers.evidence_nats:
            return powers if self._csi == "partial" else with_phases(estimate)
        if self._csi == "partial":
            return amplitudes
        return max(amplitudes, with_phases(estimate), key=lambda model: model.hypotheses.information_bits)

    def _feed_back(self, estimate: Estimate, joint: bool) -> None:
        """Refines the estimate with what the failed decoding learnt of the symbols."""
        priors = self._receiver.symbol_priors(joint)
        if len(estimate.coherence) == 2:
            tones = np.arange(estimate.order)
            by_pair = priors if priors.ndim == 3 else priors[tones[:, None] ^ tones]
            priors = by_pair.reshape(-1, estimate.n_symbols)
        priors = priors + np.float32(_LEAST_PRIOR)
        estimate.reweigh(priors)
        for _ in range(_FEEDBACK_STEPS):
            before_nats = estimate.evidence_nats
            if not self._in_time():
                break
            estimate.refine(priors, echoes=True)
            if self._thrifty and abs(estimate.evidence_nats - before_nats) < SETTLED_NATS:
                break
        estimate.reweigh(None)
