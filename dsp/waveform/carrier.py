"""Carrier rotation."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

# Clocks are evaluated exactly this many samples apart, and taken as steady in between. The phase is then off
# by under 0.01 rad for a carrier that sweeps by 100 kHz/s at 1 MS/s.
KNOT_SAMPLES = 256

f32 = np.float32


@njit(inline="always")
def cos_sin(cycles: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine of 2π · cycles to 1e-6: Taylor series of the half angle, as libm does not vectorise."""
    x = f32(np.pi) * (cycles - np.floor(cycles + f32(0.5)))
    q = x * x
    s = f32(1 / 120) + q * (f32(-1 / 5040) + q * (f32(1 / 362880) + q * f32(-1 / 39916800)))
    s = x * (f32(1) + q * (f32(-1 / 6) + q * s))
    c = f32(-1 / 720) + q * (f32(1 / 40320) + q * (f32(-1 / 3628800) + q * f32(1 / 479001600)))
    c = f32(1) + q * (f32(-1 / 2) + q * (f32(1 / 24) + q * c))
    return c * c - s * s, f32(2) * s * c


@njit(cache=True, nogil=True, fastmath=True)
def add_rotated(
    out: NDArray[np.complex64],
    samples: NDArray[np.complex64],
    phases_cycles: NDArray[np.float64],
    gain: complex,
) -> None:
    """out[n] += gain · samples[n] · exp(j2πφ[n]), with φ linear between its knots, KNOT_SAMPLES apart."""
    if out.size != samples.size or (phases_cycles.size - 1) * KNOT_SAMPLES < out.size:
        raise ValueError("out and samples must be equally long, and phases_cycles must cover them")
    amplitude, gain_cycles = f32(abs(gain)), np.angle(gain) / (2 * np.pi)
    source, sink = samples.view(np.float32), out.view(np.float32)
    for knot in range((out.size + KNOT_SAMPLES - 1) // KNOT_SAMPLES):
        # Whole cycles go before the drop to float32.
        phase = f32(phases_cycles[knot] % 1.0 + gain_cycles)
        slope = (phases_cycles[knot + 1] - phases_cycles[knot]) / KNOT_SAMPLES
        step = f32(slope - np.rint(slope))
        x = source[2 * knot * KNOT_SAMPLES : 2 * (knot + 1) * KNOT_SAMPLES]
        y = sink[2 * knot * KNOT_SAMPLES : 2 * (knot + 1) * KNOT_SAMPLES]
        for n in range(x.size // 2):
            c, s = cos_sin(phase + step * f32(np.int32(n)))
            real, imag = amplitude * x[2 * n], amplitude * x[2 * n + 1]
            y[2 * n] += real * c - imag * s
            y[2 * n + 1] += real * s + imag * c
