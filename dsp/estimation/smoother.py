"""Smooths noisy measurements of a sender's gains, choosing its own bandwidth.

The tones' gains are split into their eigenmodes, so that what the tones share is averaged over all of them. Each
mode's cosine transform is then scaled, half an octave at a time, by the Wiener weight 1 − noise/power of that band
(blockwise James–Stein shrinkage). A still room keeps a few coefficients, Doppler keeps its band, and a gain that is
new each symbol keeps none.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_SIGMAS = 3.0  # noise alone opens about one band in a hundred, which then costs as much as nine coefficients


def smooth(
    measured: NDArray[np.complex64], variances: NDArray[np.floating], bandwidth: float = 0.5
) -> tuple[NDArray[np.complex64], NDArray[np.float64]]:
    """Each gain as all the *other* measurements predict it, so that no symbol can confirm itself.

    Args:
        measured: (M, n), the gains plus white noise.
        variances: (M,), of that noise.
        bandwidth: In cycles per measurement. Nothing faster is followed.

    Returns:
        The gains, (M, n), and the variance of their error, (M,).
    """
    length = measured.shape[1]
    deviations = np.sqrt(variances)[:, None]
    white = measured * (1 / deviations).astype(np.float32)
    modes = np.linalg.eigh((white @ white.conj().T).astype(np.complex128))[1]
    by_mode = modes.conj().T.astype(np.complex64) @ white
    parts = fft.dct(by_mode.view(np.float32).reshape(len(modes), length, 2), axis=1, norm="ortho", overwrite_x=True)
    coefficients = parts.view(np.complex64)[..., 0]

    starts, sizes = _bands(length)
    powers = np.add.reduceat(coefficients.real**2 + coefficients.imag**2, starts, axis=1) / sizes
    kept = (powers > 1 + _SIGMAS / np.sqrt(sizes) + 1 / sizes) & (starts + sizes <= max(2 * bandwidth * length, 1))
    rejected = 1 / np.where(kept, powers, 1.0)  # 1 − the Wiener weight
    # Dividing by its mean takes out exactly the part that each measurement has in its own estimate.
    mean_rejected = rejected @ sizes / length
    coefficients *= np.repeat((1 - rejected / mean_rejected[:, None]).astype(np.float32), sizes, axis=1)
    by_mode = fft.idct(parts, axis=1, norm="ortho", overwrite_x=True).view(np.complex64)[..., 0]
    back = deviations * modes
    return back.astype(np.complex64) @ by_mode, np.abs(back) ** 2 @ (1 / mean_rejected - 1)


@lru_cache(maxsize=8)
def _bands(length: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first coefficient and the size of each band."""
    edges = np.unique(np.r_[0, 1, np.round(3 * 2 ** np.arange(0, np.log2(length), 0.5))]).astype(np.int64)
    starts = edges[edges < 0.85 * length]
    return starts, np.diff(starts, append=length)
