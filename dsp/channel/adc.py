"""The receiver's analogue-to-digital converter."""

import numpy as np
from numba import njit
from numpy.typing import NDArray


@njit(cache=True, nogil=True, fastmath=True)
def digitise(samples: NDArray[np.complex64], dc_offset: complex, bits: int) -> None:
    """In place on (n,) samples, add DC, then round and clip I and Q to two's-complement codes. Full scale is 1."""
    levels = np.float32(1 << (bits - 1))
    step, top = np.float32(1) / levels, levels - np.float32(1)
    dc_real, dc_imag = np.float32(dc_offset.real), np.float32(dc_offset.imag)
    x = samples.view(np.float32)
    for n in range(samples.size):
        x[2 * n] = step * min(max(np.rint((x[2 * n] + dc_real) * levels), -levels), top)
        x[2 * n + 1] = step * min(max(np.rint((x[2 * n + 1] + dc_imag) * levels), -levels), top)
