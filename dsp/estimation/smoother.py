"""Smooths noisy measurements of a sender's gains, choosing its own bandwidth.

The tones' gains are split into their eigenmodes, so that what the tones share is averaged over all of them. Each
mode's cosine transform is then scaled, half an octave at a time, by the Wiener weight 1 − noise/power of that band
(blockwise James–Stein shrinkage). A still room keeps a few coefficients, Doppler keeps its band, and a gain that is
new each symbol keeps none.
"""

from functools import lru_cache

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.estimation.gaussian import Complexes, Floats

_SIGMAS = 3.0  # noise alone opens about one band in a hundred, which then costs as much as nine coefficients

f32 = np.float32
_kernel = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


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
    deviations = np.sqrt(variances, dtype=float)
    if deviations.shape != measured.shape[:1]:
        raise ValueError(f"{len(measured)} gains need as many variances, not {deviations.shape}")
    white, covariance = _whiten(np.ascontiguousarray(measured, np.complex64), deviations)
    modes = np.ascontiguousarray(np.linalg.eigh(covariance)[1])
    coefficients = fft.dct(_mix(modes.conj().T.copy(), white), norm="ortho", overwrite_x=True)
    mode_errors = _shrink(coefficients, *_bands(measured.shape[1]), float(bandwidth))
    gains, errors = _restore(fft.idct(coefficients, norm="ortho", overwrite_x=True), mode_errors, modes, deviations)
    return gains, errors


@_kernel
def _whiten(measured: Complexes, deviations: NDArray[np.float64]) -> tuple[Floats, NDArray[np.complex128]]:
    """The measurements over their deviations, (M, 2, n) as I and Q, and the sum of their outer products, (M, M)."""
    order, length = measured.shape
    white, covariance = np.empty((order, 2, length), f32), np.empty((order, order), np.complex128)
    for tone in range(order):
        parts, scale, x_i, x_q = measured[tone].view(f32), f32(1 / deviations[tone]), white[tone, 0], white[tone, 1]
        for i in range(length):
            x_i[i], x_q[i] = parts[2 * i] * scale, parts[2 * i + 1] * scale
        for other in range(tone + 1):
            y_i, y_q, real, imag = white[other, 0], white[other, 1], f32(0), f32(0)
            for i in range(length):
                real, imag = real + x_i[i] * y_i[i] + x_q[i] * y_q[i], imag + x_q[i] * y_i[i] - x_i[i] * y_q[i]
            covariance[tone, other], covariance[other, tone] = complex(real, imag), complex(real, -imag)
    return white, covariance


@_kernel
def _mix(matrix: NDArray[np.complex128], rows: Floats) -> Floats:
    """matrix @ rows, for rows of I and Q, (M, 2, n)."""
    mixed = np.zeros_like(rows)
    for row in range(len(rows)):
        out_i, out_q = mixed[row, 0], mixed[row, 1]
        for column in range(len(rows)):
            real, imag = f32(matrix[row, column].real), f32(matrix[row, column].imag)
            x_i, x_q = rows[column, 0], rows[column, 1]
            for i in range(len(x_i)):
                out_i[i] += real * x_i[i] - imag * x_q[i]
            for i in range(len(x_i)):
                out_q[i] += real * x_q[i] + imag * x_i[i]
    return mixed


@_kernel
def _shrink(
    coefficients: Floats, starts: NDArray[np.int64], sizes: NDArray[np.int64], bandwidth: float
) -> NDArray[np.float64]:
    """Scales each band of each mode, (M, 2, n), in place. Returns the variance of each mode's error, (M,)."""
    order, _, length = coefficients.shape
    errors, rejected = np.empty(order), np.empty(len(starts))  # 1 − the Wiener weight
    for mode in range(order):
        mean_rejected = 0.0
        for band in range(len(starts)):
            start, size, energy = starts[band], sizes[band], f32(0)
            c_i, c_q = coefficients[mode, 0, start:], coefficients[mode, 1, start:]
            for i in range(size):
                energy += c_i[i] * c_i[i] + c_q[i] * c_q[i]
            stands_out = energy / size > 1 + _SIGMAS / np.sqrt(size) + 1 / size
            rejected[band] = size / energy if stands_out and start + size <= max(2 * bandwidth * length, 1) else 1.0
            mean_rejected += rejected[band] * size
        mean_rejected /= length
        for band in range(len(starts)):
            # Dividing by the mean takes out exactly the part that each measurement has in its own estimate.
            scale = f32(1 - rejected[band] / mean_rejected)
            for part in range(2):
                values = coefficients[mode, part, starts[band] :]
                for i in range(sizes[band]):
                    values[i] *= scale
        errors[mode] = 1 / mean_rejected - 1
    return errors


@_kernel
def _restore(
    by_mode: Floats, mode_errors: NDArray[np.float64], modes: NDArray[np.complex128], deviations: NDArray[np.float64]
) -> tuple[Complexes, NDArray[np.float64]]:
    """From modes back to tones, and from deviations to the measurements' own scale."""
    order, _, length = by_mode.shape
    white, gains, errors = _mix(modes, by_mode), np.empty((order, length), np.complex64), np.zeros(order)
    for tone in range(order):
        parts, scale, x_i, x_q = gains[tone].view(f32), f32(deviations[tone]), white[tone, 0], white[tone, 1]
        for i in range(length):
            parts[2 * i], parts[2 * i + 1] = x_i[i] * scale, x_q[i] * scale
        for mode in range(order):
            errors[tone] += (deviations[tone] * abs(modes[tone, mode])) ** 2 * mode_errors[mode]
    return gains, errors


@lru_cache(maxsize=32)
def _bands(length: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first coefficient and the size of each band."""
    edges = np.unique(np.r_[0, 1, np.round(3 * 2 ** np.arange(0, np.log2(length), 0.5))]).astype(np.int64)
    starts = edges[edges < 0.85 * length]
    return starts, np.diff(starts, append=length)
