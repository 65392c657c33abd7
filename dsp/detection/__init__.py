"""From correlator outputs to message bits: likelihoods, soft mapping and iterative decoding."""

from dsp.channel.state import ChannelState
from dsp.detection.likelihoods import exact_likelihoods, joint_likelihoods, paper_likelihoods, single_likelihoods
from dsp.detection.modulation import CodedModulation
from dsp.detection.receivers import Decoded, PairReceiver, SingleReceiver

__all__ = [
    "ChannelState",
    "CodedModulation",
    "Decoded",
    "PairReceiver",
    "SingleReceiver",
    "exact_likelihoods",
    "joint_likelihoods",
    "paper_likelihoods",
    "single_likelihoods",
]
