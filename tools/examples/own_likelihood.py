"""Your own likelihood: here one that keeps only the best pair of tones for each XOR, where `exact` sums them all.

Return (M, n_symbols) to decode the XOR directly, or (M, M, n_symbols) to use the joint decoder.
"""

import numpy as np
from numpy.typing import NDArray

import ldpc
from dsp.detection import ChannelState, joint_likelihoods
from dsp.trials import Trial


def best_pair(observations: NDArray[np.complex64], state: ChannelState) -> NDArray[np.float32]:
    pairs = joint_likelihoods(observations, state)
    tones = np.arange(len(pairs))
    return np.array([pairs[tones, tones ^ xor].max(axis=0) for xor in tones])


code = ldpc.load("dvbs2-short-3/5")
for name, trial in (("exact", Trial(code, receiver="exact")), ("best pair", Trial(code, receiver=best_pair))):
    errors, _ = trial.run(6.7, range(20))
    print(f"{name}: {np.count_nonzero(errors)} of 20 frames lost")
