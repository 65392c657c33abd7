"""Complex Gaussian noise as a pure function of a key and an index.

No generator state is carried, so a sample does not depend on which others were drawn, or in what blocks.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.carrier import cos_sin

f32 = np.float32

_CHUNK = 1024  # keeps the intermediate arrays in the first-level cache
_SQRT_HALF_BITS = 0x3F3504F3  # √½ as a float32


def noise_power(esn0_db: float, samples_per_symbol: float) -> float:
    """The variance per complex sample that puts one signal of unit power at this Es/N0.

    >>> noise_power(10.0, 16)
    1.6
    """
    return float(samples_per_symbol / 10 ** (esn0_db / 10))


@njit(cache=True, nogil=True)
def random_word(key: int, index: int) -> np.int64:
    """Word `index` of the SplitMix64 stream `key` (Steele, Lea and Flood, 2014), fit to be a key itself."""
    z = np.uint64(key) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def add_box_muller(
    out: NDArray[np.complex64], uniforms: NDArray[np.float32], cycles: NDArray[np.float32], power: float
) -> None:
    """out += √(−power · ln uniforms) · exp(j2π · cycles), for uniforms in (0, 1]."""
    sink, bits, scale = out.view(np.float32), uniforms.view(np.int32), f32(-power)
    for n in range(out.size):
        # ln u = e · ln 2 + 2 atanh((m − 1)/(m + 1)) for u = m · 2^e, with m in [√½, √2) for a short series.
        exponent = np.int32(bits[n] - _SQRT_HALF_BITS) >> 23
        m = np.int32(bits[n] - (exponent << 23)).view(np.float32)
        z = (m - f32(1)) / (m + f32(1))
        q = z * z
        log_m = z * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7))))
        radius = np.sqrt(scale * (f32(np.int32(exponent)) * f32(np.log(2.0)) + log_m))
        c, s = cos_sin(cycles[n])
        sink[2 * n] += radius * c
        sink[2 * n + 1] += radius * s


@njit(cache=True, nogil=True)
def add_noise(out: NDArray[np.complex64], power: float, key: int, first_index: int) -> None:
    """Add the stream `key` from `first_index` on, with variance `power` per complex sample.

    The radius comes from 40 random bits, so the tails are Gaussian out to 7σ.
    """
    uniforms, cycles = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    for start in range(0, out.size, _CHUNK):
        chunk = out[start : start + _CHUNK]
        for n in range(chunk.size):
            word = random_word(key, first_index + start + n)
            uniforms[n] = f32(2 * (word & (2**40 - 1)) + 1) * f32(2.0**-41)
            cycles[n] = f32(np.int32(word >> 40)) * f32(2.0**-24)
        add_box_muller(chunk, uniforms, cycles, power)
