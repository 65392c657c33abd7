"""The kernel of the sparse encoder. It stands alone so that loading a code need not import numba."""

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit(cache=True, nogil=True)
def substitute(
    word: NDArray[np.uint8], targets: NDArray[np.uint32], starts: NDArray[np.uint32], bits: NDArray[np.uint32]
) -> None:
    """In turn, set each target bit, 0 so far, to the sum of its check's bits: bits[starts[i] : starts[i + 1]]."""
    for check in range(len(targets)):
        total = 0
        for edge in range(starts[check], starts[check + 1]):
            total ^= word[bits[edge]]
        word[targets[check]] = total
