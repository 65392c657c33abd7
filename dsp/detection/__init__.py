"""From correlator outputs to message bits: likelihoods, soft mapping and iterative decoding.

Equation numbers are those of Ferrett and Valenti (2018). A likelihood function takes `observations`, (n_symbols, M)
complex64, and a `ChannelState`. It returns float32 likelihoods, not their logarithms, with symbols on the last axis.
A symbol's scale is arbitrary: its likeliest hypothesis counts as 1, and none as less than e^−80.
"""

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
