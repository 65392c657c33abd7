"""Your own channel: here Rician fading, which lies between the paper's two."""

import numpy as np
from numpy.typing import NDArray

import ldpc
from dsp.trials import Trial

K_FACTOR = 5.0


def rician(shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex128]:
    """Gains of unit mean power for (senders, symbols). Draw only from `rng`, so that the seed decides them."""
    direct = np.sqrt(K_FACTOR) * np.exp(2j * np.pi * rng.random(shape))
    scattered = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return np.asarray((direct + scattered) / np.sqrt(K_FACTOR + 1))


code = ldpc.load("dvbs2-short-3/5")
for name, trial in (("rayleigh", Trial(code, channel="rayleigh")), ("rician", Trial(code, channel=rician))):
    errors, _ = trial.run(9.0, range(20))
    print(f"{name}: {np.count_nonzero(errors)} of 20 frames lost")
