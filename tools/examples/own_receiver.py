# %% [markdown]
# # A receiver of your own, against ours
#
# A receiver is one function, from correlator outputs to likelihoods. The testbed supplies the frames, the channel, the
# decoder and the statistics.
#
# Run this file with `python`. For a notebook, run `jupytext --to ipynb own_receiver.py` and open the result in Jupyter.
# The first run compiles the kernels, which takes up to a minute.

# %%
import matplotlib.pyplot as plt
import numpy as np

import testbed
from dsp.detection import ChannelState

# %% [markdown]
# ## The function
#
# It gets one frame's `observations`, of shape (n_symbols, M), and what the relay knows of the channel. It returns the
# likelihood of each XOR of the two tones, (M, n_symbols), at any scale. Return (M, M, n_symbols), one for each pair of
# tones, to have the joint decoder work on them.
#
# This one is a square-law detector. It uses only each terminal's mean energy $E$ over the frame, so it would need no
# tracking of the fading. A tone's log-likelihood against noise alone is then, from the paper's (22) and (25),
#
# $$\frac{|y|^2 E}{N_0 (N_0 + E)} - \log\left(1 + \frac{E}{N_0}\right)$$


# %%
def square_law(observations: np.ndarray, state: ChannelState) -> np.ndarray:
    """The likelihood of each XOR, (M, n_symbols), from the tones' energies."""
    energies = abs(observations.T) ** 2 / state.noise_power
    snr_a, snr_b = (np.mean(np.abs(gain) ** 2) / state.noise_power for gain in state.gains)
    a, b, both = (energies * snr / (1 + snr) - np.log1p(snr) for snr in (snr_a, snr_b, snr_a + snr_b))

    tones = np.arange(len(energies))
    pairs = a[:, None] + b[None, :]  # (M, M, n_symbols): A's tone, then B's
    pairs[tones, tones] = both
    pairs = np.exp(pairs - pairs.max(axis=(0, 1)))  # each symbol's best is 1, so nothing overflows
    return np.array([pairs[tones, tones ^ xor].sum(axis=0) for xor in tones])


# %% [markdown]
# ## The comparison
#
# With one seed, every receiver meets the same messages, fading and noise. The code is short and the frames are few, so
# that this takes seconds. For a curve to publish, leave out `frames` and `workers`: each point then runs to 100 lost
# frames, on every core.

# %%
sweeps = {}
for name, receiver in (("square law", square_law), ("paper", "paper"), ("joint", "joint")):
    sweeps[name] = testbed.ber(
        ebn0=[9, 10, 11, 12, 13, 14], frames=40, receiver=receiver, code="qc1920-3/5", channel="rayleigh", workers=1
    )
print(sweeps["square law"])

_, axes = plt.subplots(layout="constrained")
for name, sweep in sweeps.items():
    sweep.plot(axes, label=name)

# %% [markdown]
# ## Reading the result
#
# `paper` knows each symbol's amplitudes, and yet gains only about 0.5 dB on the square-law detector: it guesses the
# amplitude of a tone that both terminals send. `joint` averages over that amplitude, and uses the two terminals'
# amplitudes to tell them apart, which is worth about 3 dB here.

# %%
for name, sweep in sweeps.items():
    print(f"{name:>10}: frames lost at each Eb/N0:", [point.frame_errors for point in sweep.points])
plt.show()
