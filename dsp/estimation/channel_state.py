"""Reduces a burst's channel estimate to the `ChannelState` that a `Likelihood` takes.

The estimate has a gain for each sender and tone, and a noise power for each output. A `ChannelState` has the paper's
flat channel: one gain for each sender and symbol, and one noise power. So this averages over the tones.
"""

import numpy as np

from dsp.channel.state import ChannelState
from dsp.estimation.channel import ChannelEstimate
from dsp.estimation.gaussian import BLOCK_SYMBOLS
from dsp.estimation.models import Csi, with_amplitudes, with_powers

# The share of each sender's power that one gain for all tones must explain for "auto" to give phases. It is the
# built-in receiver's bound, at which phases are still worth over 1 dB.
_COHERENT = 0.9


def best_csi(estimate: ChannelEstimate) -> Csi:
    """The most that the estimate supports: phases if they last and the tones share them, else amplitudes or powers."""
    common = (np.abs(estimate.gains.mean(axis=1)) ** 2).mean(axis=1)
    if (common > _COHERENT * estimate.powers.mean(axis=1)).all():
        return "full"
    return "partial" if with_amplitudes(estimate, True).evidence_nats >= with_powers(estimate).evidence_nats else "none"


def channel_state(estimate: ChannelEstimate, csi: Csi) -> ChannelState:
    """The state in the units of the correlator outputs, from the gains g and their variances v on each tone.

    "full" has the mean of g over the tones, turned by the sender's carrier, and "partial" has √mean(|g|² + v); each is
    (n_symbols,). "none" has that rms over the whole burst. The noise power is the mean over all outputs. It includes
    echoes, and with "full" the part of the signal that the gains do not explain.
    """
    scale, n_symbols = np.float32(estimate.unit_power**0.5), estimate.n_symbols
    noise = float(estimate.noise(estimate.floor).mean())
    if estimate.echoes is not None:
        noise += float(np.mean(np.abs(estimate.echoes.mean) ** 2))
    powers = estimate.powers.mean(axis=1)
    if csi == "none":
        return ChannelState(csi, noise * estimate.unit_power, tuple((scale * np.sqrt(powers)).tolist()))
    if csi == "partial":
        by_block = np.sqrt((np.abs(estimate.gains) ** 2 + estimate.variances[..., None]).mean(axis=1), dtype=np.float32)
        gains = np.repeat(by_block, BLOCK_SYMBOLS, axis=1)
    else:
        gains = np.repeat(estimate.gains.mean(axis=1), BLOCK_SYMBOLS, axis=1) * estimate.carriers
        noise += max(float(powers.sum() - np.mean(np.abs(gains) ** 2, axis=1).sum()), 0.0) / estimate.order
    return ChannelState(csi, noise * estimate.unit_power, tuple(scale * gains[:, :n_symbols]))
