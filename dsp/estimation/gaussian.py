"""The model in which each gain is Gaussian, with a mean m and a variance v, and each output has its own noise n.

    metric = |y|²/n − |y − m|²/(n + v) − log(1 + v/n)

With v = 0 that is coherent detection, the paper's (13). With m = 0 it is its detection without CSI, (22) and (25).
On a shared tone the two senders' means add, and so do their variances. Occupants are as in `dsp.detection.hypotheses`.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from ldpc.kernels import fast_math

Floats = NDArray[np.float32]
Complexes = NDArray[np.complex64]

BLOCK_SYMBOLS = 4  # that share a gain and a noise level; 100 Hz of Doppler moves a gain by −42 dB in that time

f32 = np.float32
_kernel = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_kernel
def occupant_means(gains: Complexes, carriers: Complexes) -> Floats:
    """(C, M, 2, n_symbols), I and Q, from each sender's gains, (S, M, n_blocks), and carrier, (S, n_symbols)."""
    senders, order, blocks = gains.shape
    means = np.empty((2 * senders - 1, order, 2, blocks * BLOCK_SYMBOLS), f32)
    for tone in range(order):
        for sender in range(senders):
            gain, carrier, real, imag = (
                gains[sender, tone],
                carriers[sender],
                means[sender, tone, 0],
                means[sender, tone, 1],
            )
            for block in range(blocks):
                for i in range(BLOCK_SYMBOLS):
                    mean = gain[block] * carrier[BLOCK_SYMBOLS * block + i]
                    real[BLOCK_SYMBOLS * block + i], imag[BLOCK_SYMBOLS * block + i] = mean.real, mean.imag
        if senders == 2:
            first, second, both = means[0, tone].ravel(), means[1, tone].ravel(), means[2, tone].ravel()
            for i in range(len(both)):
                both[i] = first[i] + second[i]
    return means


@_kernel
def mean_powers(gains: Complexes) -> NDArray[np.float64]:
    """(S, M), the mean |gain|² over the blocks of (S, M, n_blocks)."""
    powers = np.empty(gains.shape[:2])
    for sender in range(gains.shape[0]):
        for tone in range(gains.shape[1]):
            parts, total = gains[sender, tone].view(f32), f32(0)
            for i in range(len(parts)):
                total += parts[i] * parts[i]
            powers[sender, tone] = total / gains.shape[2]
    return powers


@_kernel
def coherent_shares(gains: Complexes, variances: NDArray[np.float64]) -> NDArray[np.float64]:
    """(S,): of each sender's power, the share that is in its gains, (S, M, n_blocks), and not its variances, (S, M)."""
    powers, shares = mean_powers(gains), np.empty(len(gains))
    for sender in range(len(gains)):
        shares[sender] = powers[sender].sum() / max(powers[sender].sum() + variances[sender].sum(), 1e-20)
    return shares


@_kernel
def symbol_noise(levels: Floats, floor: NDArray[np.float64]) -> Floats:
    """(M, n_symbols), from each tone's floor, (M,), and each block's level over it, (M, n_blocks)."""
    noise = np.empty((len(levels), levels.shape[1] * BLOCK_SYMBOLS), f32)
    for tone in range(len(levels)):
        level, out, scale = levels[tone], noise[tone], f32(floor[tone])
        for block in range(len(level)):
            for i in range(BLOCK_SYMBOLS):
                out[BLOCK_SYMBOLS * block + i] = level[block] * scale
    return noise


@_kernel
def gaussian_metrics(outputs: Floats, means: Floats, variances: Floats, noise: Floats) -> Floats:
    """(C, M, n_symbols), from outputs, (M, 2, n_symbols), variances, (C, M), and noise, (M, n_symbols)."""
    metrics = np.empty((len(means), *noise.shape), f32)
    for occupant in range(len(means)):
        for tone in range(len(noise)):
            y_i, y_q, m_i, m_q = outputs[tone, 0], outputs[tone, 1], means[occupant, tone, 0], means[occupant, tone, 1]
            n, v, out = noise[tone], variances[occupant, tone], metrics[occupant, tone]
            for i in range(len(n)):
                energy, miss = y_i[i] * y_i[i] + y_q[i] * y_q[i], (y_i[i] - m_i[i]) ** 2 + (y_q[i] - m_q[i]) ** 2
                inverse = f32(1) / (n[i] * (n[i] + v))
                out[i] = (energy * (n[i] + v) - miss * n[i]) * inverse + fast_math.log(n[i] * n[i] * inverse)
    return metrics


@_kernel
def noise_evidence(outputs: Floats, noise: Floats) -> float:
    """The mean of log p(y | noise alone) over the symbols, less the constant M log π."""
    total = 0.0
    for tone in range(len(noise)):
        y_i, y_q, n = outputs[tone, 0], outputs[tone, 1], noise[tone]
        for i in range(len(n)):
            total -= (y_i[i] * y_i[i] + y_q[i] * y_q[i]) / n[i] + fast_math.log(n[i])
    return total / noise.shape[1]


@_kernel
def residuals(
    outputs: Floats, means: Floats, variances: Floats, noise: Floats, occupancy: Floats, carriers: Complexes
) -> tuple[Complexes, NDArray[np.float64], Floats, NDArray[np.float64]]:
    """The residuals' sums that `ChannelEstimate.refine` needs, given who is probably on each tone.

    With w = 1/(n + v), d = y − m and P the occupancy, sums run over the occupants that include a sender.

    Returns:
        scores: (S, M, n_blocks), each block's mean of Σ P·w·d, the log-likelihood's slope along that gain.
        moments: (5, S, M), the means of Σ P·w, Σ P·w², Σ P·w²·|d|², |Σ P·w·d|² and Σ P·w²·n.
        energies: (M, n_blocks), each block's mean of |d|²·w over all occupants and none. It is 1 if n is right.
        empty_ratios: (M,), the mean of |y|²/n where nobody is on the tone.
    """
    senders, (order, length) = len(carriers), noise.shape
    blocks = length // BLOCK_SYMBOLS
    scores, moments = np.empty((senders, order, blocks), np.complex64), np.zeros((5, senders, order))
    energies, empty_ratios = np.empty((order, blocks), f32), np.empty(order)
    slopes = np.zeros((3, 2, length), f32)
    energy, empty = np.empty(length, f32), np.empty(length, f32)
    for tone in range(order):
        y_i, y_q, n = outputs[tone, 0], outputs[tone, 1], noise[tone]
        energy[:], empty[:] = 0, 1
        for occupant in range(len(means)):
            m_i, m_q, p = means[occupant, tone, 0], means[occupant, tone, 1], occupancy[occupant, tone]
            v, slope_i, slope_q = variances[occupant, tone], slopes[occupant, 0], slopes[occupant, 1]
            first = second = third = fourth = f32(0)
            for i in range(length):
                w = f32(1) / (n[i] + v)
                miss = p[i] * w * ((y_i[i] - m_i[i]) ** 2 + (y_q[i] - m_q[i]) ** 2)
                first, second, third = first + p[i] * w, second + p[i] * w * w, third + miss * w
                fourth += p[i] * w * w * n[i]
                energy[i] += miss
            # Loops of their own, since too many arrays in one keep it from being vectorised.
            for i in range(length):
                weight = p[i] / (n[i] + v)
                slope_i[i], slope_q[i] = weight * (y_i[i] - m_i[i]), weight * (y_q[i] - m_q[i])
            for i in range(length):
                empty[i] -= p[i]
            for sender in range(senders):
                if occupant in (sender, 2):
                    moments[0, sender, tone] += first
                    moments[1, sender, tone] += second
                    moments[2, sender, tone] += third
                    moments[4, sender, tone] += fourth
        ratio = count = f32(0)
        for i in range(length):
            share = max(empty[i], f32(0))
            miss = share * (y_i[i] * y_i[i] + y_q[i] * y_q[i]) / n[i]
            ratio, count = ratio + miss, count + share
            energy[i] += miss
        empty_ratios[tone] = (ratio + 1) / (count + 1)
        block_means(energy, energies[tone])
        for sender in range(senders):
            moments[3, sender, tone] = turn_back(slopes[sender], slopes[2], carriers[sender], scores[sender, tone])
    return scores, moments / length, energies, empty_ratios


@_kernel
def block_means(values: Floats, out: Floats) -> None:
    """Writes the mean of each block of `values`, (n_symbols,), to `out`, (n_blocks,)."""
    for block in range(len(out)):
        total = f32(0)
        for i in range(BLOCK_SYMBOLS):
            total += values[BLOCK_SYMBOLS * block + i]
        out[block] = total * f32(1 / BLOCK_SYMBOLS)


@_kernel
def turn_back(alone: Floats, shared: Floats, carrier: Complexes, out: Complexes) -> float:
    """Block means of (alone + shared) · conj(carrier), and the sum of their squared magnitudes before averaging."""
    power, turn = f32(0), carrier.view(f32)
    real, imag = np.empty(len(carrier), f32), np.empty(len(carrier), f32)
    a_i, a_q, s_i, s_q = alone[0], alone[1], shared[0], shared[1]
    for i in range(len(carrier)):
        e_i, e_q = a_i[i] + s_i[i], a_q[i] + s_q[i]
        power += e_i * e_i + e_q * e_q
        real[i], imag[i] = e_i * turn[2 * i] + e_q * turn[2 * i + 1], e_q * turn[2 * i] - e_i * turn[2 * i + 1]
    parts = out.view(f32)
    for block in range(len(out)):
        total_i = total_q = f32(0)
        for i in range(BLOCK_SYMBOLS):
            total_i, total_q = total_i + real[BLOCK_SYMBOLS * block + i], total_q + imag[BLOCK_SYMBOLS * block + i]
        parts[2 * block], parts[2 * block + 1] = total_i * f32(1 / BLOCK_SYMBOLS), total_q * f32(1 / BLOCK_SYMBOLS)
    return float(power)
