# %% [markdown]
# # The paper's receiver, step by step
#
# Two terminals send at once, and the relay decodes the XOR of their messages. This builds that chain one block at a
# time. Equation numbers are those of Ferrett and Valenti (2018).
#
# Run this file with `python`. For a notebook, run `jupytext --to ipynb receiver_step_by_step.py` and open the result in
# Jupyter. The first run compiles the kernels, which takes up to a minute.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import i0

import ldpc
from dsp.channel import add_awgn, fading_gains, superpose
from dsp.detection import ChannelState, CodedModulation, PairReceiver, paper_likelihoods
from dsp.waveform import correlate, esn0_db, modulate

ORDER, SAMPLES_PER_SYMBOL, EBN0_DB = 4, 16, 8.0
SHOWN = 12  # symbols in each plot
rng = np.random.default_rng(1)

# %% [markdown]
# ## 1. Messages to tones
#
# Both terminals use the same LDPC code, interleaver and mapping of bits to tones. Each of those is linear, so the XOR
# of their tone numbers is what the XOR of their messages would have been sent as. That is why the relay can decode it.

# %%
code = ldpc.load("dvbs2-short-3/5")
modulation = CodedModulation(code, ORDER)
messages = rng.integers(0, 2, (2, code.k))
tones = modulation.encode(messages)  # (2, n_symbols)
xor_message, xor_tones = messages[0] ^ messages[1], tones[0] ^ tones[1]
print("The XOR of the tones is a codeword:", np.array_equal(xor_tones, modulation.encode(xor_message)))

# %% [markdown]
# ## 2. Two waveforms, and their sum in noise
#
# This is equation (1). In the paper's "AWGN" channel each gain has amplitude 1 and a new random phase each symbol.
# Es is the energy of one terminal, so the sum has twice that on average. To try fading, use `"rayleigh"` and 14 dB.

# %%
waveforms = modulate(tones, ORDER, SAMPLES_PER_SYMBOL)  # (2, n_samples)
gains = fading_gains("awgn", tones.shape, rng)  # (2, n_symbols)
level_db = esn0_db(EBN0_DB, code.rate, ORDER)
received = add_awgn(superpose(waveforms, gains, SAMPLES_PER_SYMBOL), level_db, SAMPLES_PER_SYMBOL, rng)

time_symbols = (np.arange(SHOWN * SAMPLES_PER_SYMBOL) + 0.5) / SAMPLES_PER_SYMBOL
_, rows = plt.subplots(3, sharex=True, layout="constrained")
for axes, name, samples in zip(rows, ("Terminal A", "Terminal B", "At the relay"), (*waveforms, received), strict=True):
    axes.plot(time_symbols, samples[: len(time_symbols)].real, label="I")
    axes.plot(time_symbols, samples[: len(time_symbols)].imag, label="Q")
    axes.set_ylabel(name)
rows[0].legend(loc="upper right", ncols=2)
rows[-1].set_xlabel("Time (symbols)")

# %% [markdown]
# ## 3. Correlator outputs
#
# One matched filter for each tone gives the vector y. Two of its outputs hold a signal, or just one if both terminals
# chose the same tone. That one can be anything from silent to twice as strong, depending on their phases.

# %%
outputs = correlate(received, ORDER, SAMPLES_PER_SYMBOL)  # (n_symbols, M)

_, axes = plt.subplots(figsize=(7, 3), layout="constrained")
plt.colorbar(axes.imshow(abs(outputs[:SHOWN].T), origin="lower", cmap="Blues", aspect="auto"), label="|y|")
axes.plot(tones[0, :SHOWN], "o", color="C1", fillstyle="none", markersize=12, label="A's tone")
axes.plot(tones[1, :SHOWN], "x", color="C3", label="B's tone")
axes.set(xlabel="Symbol", ylabel="Tone", yticks=range(ORDER))
axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)

# %% [markdown]
# ## 4. The likelihood of each XOR
#
# With partial CSI the relay knows the amplitudes $g_1$ and $g_2$, but no phase. Against noise alone, a signal of
# amplitude $g$ makes an output $y$ more likely by $\Lambda(y, g) = e^{-g^2/N_0} I_0(2|y|g/N_0)$.
#
# A pair of different tones has the product of two such factors, equation (15). A shared tone has one, equation (19),
# in which the paper takes $g = \sqrt{g_1^2 + g_2^2}$. Each XOR gets the sum over the pairs that give it. Here that is
# written out, and compared with the library's version.

# %%
noise_power, (g1, g2) = 10 ** (-level_db / 10), abs(gains).astype(float)


def tone_likelihood(tone: int, amplitude: np.ndarray) -> np.ndarray:
    """Λ of that tone's output in each symbol, (n_symbols,)."""
    return np.exp(-(amplitude**2) / noise_power) * i0(2 * abs(outputs[:, tone]) * amplitude / noise_power)


by_hand = np.zeros((ORDER, len(outputs)))
for q1 in range(ORDER):
    for q2 in range(ORDER):
        if q1 == q2:
            by_hand[0] += tone_likelihood(q1, np.hypot(g1, g2))
        else:
            by_hand[q1 ^ q2] += tone_likelihood(q1, g1) * tone_likelihood(q2, g2)

likelihoods = paper_likelihoods(outputs, ChannelState("partial", noise_power, (g1, g2)))  # (M, n_symbols)
probabilities = likelihoods / likelihoods.sum(axis=0)
difference = abs(probabilities - by_hand / by_hand.sum(axis=0)).max()
print(f"Largest difference from the equations: {difference:.0e}")

_, axes = plt.subplots(figsize=(7, 3), layout="constrained")
plt.colorbar(axes.imshow(probabilities[:, :SHOWN], origin="lower", cmap="Blues", aspect="auto"), label="Probability")
axes.plot(xor_tones[:SHOWN], "o", color="C1", label="The true XOR")
axes.set(xlabel="Symbol", ylabel="XOR of the tones", yticks=range(ORDER))
axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1))

# %% [markdown]
# ## 5. Decoding
#
# The soft mapper, equation (11), turns those likelihoods into LLRs of the XOR's bits. It takes turns with the LDPC
# decoder until every parity check holds. The relay would then broadcast the XOR, and each terminal would remove its
# own message to get the other's.

# %%
decoded = PairReceiver(modulation).decode_likelihoods(likelihoods)
print(f"Wrong symbols before decoding: {np.mean(decoded.raw_symbols != xor_tones):.1%}")
print(f"Wrong bits after {decoded.iterations} iterations: {np.count_nonzero(decoded.bits != xor_message)} of {code.k}")
print("A recovers B's message:", np.array_equal(decoded.bits ^ messages[0], messages[1]))
plt.show()
