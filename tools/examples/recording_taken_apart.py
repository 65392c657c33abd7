# %% [markdown]
# # A recording, taken apart
#
# This runs the whole link on the simulated air, records what the relay heard, and looks inside the recording. A
# recording from a radio has the same format.
#
# Run this file with `python`. For a notebook, run `jupytext --to ipynb recording_taken_apart.py` and open the result in
# Jupyter. The first run compiles the kernels, which takes a minute or two.

# %%
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import testbed

# %% [markdown]
# ## 1. Record
#
# The relay, the two terminals and the air each run as a process, and talk over this computer's loopback. Each node
# writes what it heard as a SigMF pair: a file of samples, and a JSON file that describes them.

# %%
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
live = testbed.run(frames=4, ebn0=10, code="qc1920-1/2", record=folder)
print(live)

metadata = json.loads((folder / "relay.sigmf-meta").read_text(encoding="utf-8"))
samples = np.fromfile(folder / "relay.sigmf-data", "<c8")  # SigMF's cf32_le
sample_rate_hz = metadata["global"]["core:sample_rate"]
print(f"{len(samples)} samples at {sample_rate_hz / 1e6:g} MS/s")

# %% [markdown]
# ## 2. The annotations
#
# The relay marks each burst that it found. An `opening` is a terminal's preamble and header, which the two send in
# turn. A `payload` is a coded frame, which they send at once, so it is marked twice. The first slots have only
# openings, while the relay measures each terminal's timing and frequency and tells it how to correct them.

# %%
annotations = metadata["annotations"]
for burst in annotations[:12]:
    start_ms, length_ms = (1e3 * burst[key] / sample_rate_hz for key in ("core:sample_start", "core:sample_count"))
    print(f"{start_ms:7.1f} ms  {burst['core:label']:8} from {burst['pnc:sender']:4} for {length_ms:.1f} ms")

# %% [markdown]
# ## 3. One slot's spectrogram
#
# Here is the first uplink with a payload. The four tones lie at ±1 and ±2 times the symbol rate. The payload is 3 dB
# stronger than the openings, because it is the sum of both terminals.

# %%
first = next(i for i, burst in enumerate(annotations) if burst["core:label"] == "payload")
payload = annotations[first]
shown = annotations[first - 2 : first + 1]  # the two openings, and the payload
start = shown[0]["core:sample_start"] - 2000
stop = payload["core:sample_start"] + payload["core:sample_count"] + 2000

_, axes = plt.subplots(figsize=(9, 4), layout="constrained")
power, _frequencies, _times, image = axes.specgram(samples[start:stop], NFFT=128, Fs=sample_rate_hz / 1e3, noverlap=96)
image.set_clim(*10 * np.log10(np.quantile(power, [0.5, 0.999])))
for burst in shown:
    start_ms = 1e3 * (burst["core:sample_start"] - start) / sample_rate_hz
    axes.axvline(start_ms, color="white")
    axes.text(start_ms, 0.93, f" {burst['core:label']}", color="white", transform=axes.get_xaxis_transform())
axes.set(xlabel="Time (ms)", ylabel="Frequency (kHz)")

# %% [markdown]
# ## 4. Replay
#
# A node's own recording goes through that node's own code, so the replay makes the decisions that the relay made.

# %%
again = testbed.replay(folder / "relay")
print(again)
print("Iterations for each frame:", [frame.iterations for frame in again.records])
again.plot()

# %% [markdown]
# ## 5. The same samples, with another receiver
#
# `replay` also takes a bare array. It then knows only what it is told, and searches for the bursts itself. Here it is
# given the paper's receiver for no CSI, which uses no phases, and so has more wrong bits to correct.

# %%
bare = testbed.replay(samples, sample_rate=sample_rate_hz, code="qc1920-1/2", receiver="paper", csi="none")
print(bare)
print("Iterations for each frame:", [frame.iterations for frame in bare.records])
print("The same bytes:", bare.data == again.data)
scratch.cleanup()
plt.show()
