"""Flat fading of unit mean power."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.channel.noise import add_noise

LIGHT_M_PER_S = 299_792_458.0

_RAYS = 64  # the fourth moment of the gain falls short of Rayleigh's 2 by 1 / _RAYS
_KNOT_CYCLES = 0.01  # of the fastest ray between exact gains; linear interpolation is then within 0.05%


def doppler_hz(speed_kmh: float, carrier_hz: float) -> float:
    """The Doppler spread in Hz, f_d = f_c·v/c."""
    return carrier_hz * speed_kmh / 3.6 / LIGHT_M_PER_S


def rayleigh_gains(key: int, first_index: int, length: int) -> NDArray[np.complex64]:
    """`(length,)` independent CN(0, 1) gains, from `first_index` on in the stream `key`."""
    gains = np.zeros(length, np.complex64)
    add_noise(gains, 1.0, key, first_index)
    return gains


@njit(cache=True, nogil=True, fastmath=True)
def _scale(samples: NDArray[np.complex64], gain: np.complex64) -> None:
    for n in range(samples.size):
        samples[n] *= gain


@njit(cache=True, nogil=True)
def apply_symbol_gains(
    samples: NDArray[np.complex64], gains: NDArray[np.complex64], origin: float, step_samples: float
) -> None:
    """In place, apply gains[i] from the fractional index origin + i · step_samples to the next boundary.

    Sample n stands for the interval n ± 1/2. One that holds a boundary gets each gain by its share.
    The first and last gains extend to the ends. Symbols are at least one sample long.
    """
    done = 0
    for i in range(gains.size - 1):
        edge = origin + (i + 1) * step_samples + 0.5
        straddler = math.floor(edge)
        if straddler < done:
            continue
        _scale(samples[done:straddler], gains[i])
        if straddler >= samples.size:
            return
        samples[straddler] *= gains[i + 1] + np.float32(edge - straddler) * (gains[i] - gains[i + 1])
        done = straddler + 1
    _scale(samples[done:], gains[-1])


@njit(cache=True, nogil=True, fastmath=True)
def _apply_rays(
    samples: NDArray[np.complex64], rays: NDArray[np.complex128], turns: NDArray[np.complex128], stride: int
) -> None:
    """Multiply by the sum of `rays`, each of which advances by its factor in `turns` once per stride."""
    after = rays.sum()
    for start in range(0, samples.size, stride):
        before = after
        rays *= turns
        after = rays.sum()
        gain, slope = np.complex64(before), np.complex64((after - before) / stride)
        run = samples[start : start + stride]
        for n in range(run.size):
            run[n] *= gain + slope * np.float32(n)


@dataclass(frozen=True)
class ClarkeFading:
    """Equal rays from all around a moving antenna: E[g(t + τ) g*(t)] = J0(2π f_d τ) (Clarke, 1968)."""

    shifts_cycles_per_sample: NDArray[np.float64]  # (rays,)
    phases_cycles: NDArray[np.float64]  # (rays,)

    @classmethod
    def draw(cls, doppler_cycles_per_sample: float, rng: np.random.Generator) -> "ClarkeFading":
        """One realisation, for a Doppler spread f_d in cycles per sample."""
        # Even angles give every draw the right spectrum. The offset keeps shifts from pairing up as ±f.
        angles_rad = np.pi * (np.arange(_RAYS) + rng.uniform(0.15, 0.35)) / _RAYS
        return cls(doppler_cycles_per_sample * np.cos(angles_rad), rng.random(_RAYS))

    def apply(self, samples: NDArray[np.complex64], first_index: int) -> None:
        """In place, multiply samples[n] by g(first_index + n)."""
        shifts = self.shifts_cycles_per_sample
        stride = max(1, int(_KNOT_CYCLES / max(abs(shifts[0]), 1e-6)))
        rays = np.exp(2j * np.pi * (shifts * first_index + self.phases_cycles)) / math.sqrt(shifts.size)
        _apply_rays(samples, rays, np.exp(2j * np.pi * stride * shifts), stride)
