"""The likelihoods that a channel estimate can feed, each with the evidence by which it is chosen."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.detection.hypotheses import Hypotheses
from dsp.detection.shared_tone import shared_tone_metric
from dsp.detection.tone_metrics import tone_metric
from dsp.estimation.channel import ChannelEstimate, planar, with_shared
from dsp.estimation.gaussian import BLOCK_SYMBOLS, Floats, gaussian_metrics, noise_evidence
from dsp.estimation.hopped import Estimate

Csi = Literal["none", "partial", "full"]


@dataclass(frozen=True, eq=False)
class Model:
    """One channel model's likelihoods for a burst. `evidence_nats` is its mean log p(y) a symbol.

    With `swapped`, the two senders may have been taken for each other in places, and only their XOR is trusted.
    """

    csi: Csi
    hypotheses: Hypotheses
    evidence_nats: float
    swapped: bool = False


def with_phases(estimate: Estimate) -> Model:
    """The likelihood of `dsp.estimation.gaussian`, from each gain's mean and variance, with the echoes cancelled."""
    return Model("full", estimate.hypotheses, estimate.evidence_nats)


def with_powers(estimate: Estimate) -> Model:
    """The paper's case of no CSI, its (22) and (25): Rayleigh fading of each sender's mean power on each tone."""
    return _merged(estimate, [_rayleigh(part) for part in estimate.parts])


def _rayleigh(estimate: ChannelEstimate) -> Model:
    outputs, noise = planar(estimate.outputs), _noise_with_echoes(estimate, estimate.floor)
    variances = with_shared(estimate.powers)
    means = np.zeros((len(variances), *outputs.shape), np.float32)
    return _model("none", gaussian_metrics(outputs, means, variances, noise), outputs, noise)


def with_amplitudes(estimate: Estimate, exact: bool) -> Model:
    """The paper's partial CSI, its (15) and (19). With `exact`, (19) is averaged over the phase difference.

    The amplitudes are those tracked through the burst or those known before it, whichever give the higher log p(y).
    Both are tried because, where phases are partly lost, a gain's tracked mean varies though its amplitude is steady.
    """
    return _merged(estimate, [_best_rician(part, exact) for part in estimate.parts])


def _merged(estimate: Estimate, models: list[Model]) -> Model:
    evidence_nats = sum(model.evidence_nats for model in models) / len(models)
    return Model(models[0].csi, estimate.merged([model.hypotheses for model in models]), evidence_nats)


def _best_rician(estimate: ChannelEstimate, exact: bool) -> Model:
    followed = np.sqrt(np.abs(estimate.gains) ** 2 + estimate.variances.astype(np.float32)[..., None])
    models = (
        _rician(estimate, np.repeat(followed, BLOCK_SYMBOLS, axis=2), estimate.floor, exact),
        _rician(estimate, np.sqrt(estimate.known_powers)[..., None], estimate.known_floor, exact),
    )
    return max(models, key=lambda model: model.evidence_nats)


def _rician(
    estimate: ChannelEstimate, amplitudes: NDArray[np.floating], floor: NDArray[np.float64], exact: bool
) -> Model:
    noise = _noise_with_echoes(estimate, floor)
    scales = 1 / np.sqrt(noise).astype(np.float64)
    magnitudes = np.abs(estimate.outputs) * scales
    metrics = np.empty((2 * len(amplitudes) - 1, *noise.shape), np.float32)
    for tone, row in enumerate(magnitudes[:, None]):
        gains = amplitudes[:, tone] * scales[tone]
        for sender, gain in enumerate(gains):
            metrics[sender, tone] = tone_metric(row, gain, "partial")
        if len(gains) == 2:
            shared = shared_tone_metric(row, *gains) if exact else tone_metric(row, np.hypot(*gains), "partial")
            metrics[2, tone] = shared
    return _model("partial", metrics, planar(estimate.outputs), noise)


def _noise_with_echoes(estimate: ChannelEstimate, floor: NDArray[np.float64]) -> Floats:
    """Without phases an echo cannot be cancelled, but the outputs that it falls on can count for less."""
    noise = estimate.noise(floor)
    return noise if estimate.echoes is None else noise + np.abs(estimate.echoes.mean) ** 2


def _model(csi: Csi, metrics: Floats, outputs: Floats, noise: Floats) -> Model:
    hypotheses = Hypotheses.weigh(metrics)
    return Model(csi, hypotheses, hypotheses.evidence_nats + noise_evidence(outputs, noise))
