"""Checks on the LLRs that a caller gives to a decoder."""

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray


def checked_llr(llr: ArrayLike, n: int) -> NDArray[np.float32]:
    """One frame as kernels take it. They look for NaN themselves, since they read every value anyway."""
    given = np.asarray(llr)
    if given.shape != (n,):
        raise ValueError(f"llr must have shape {(n,)}, one frame, got {given.shape}")
    if given.dtype.kind not in "fi":
        raise ValueError(f"llr must be real and signed, log P(0)/P(1), got dtype {given.dtype}")
    if given.dtype == np.float32 and given.flags.carray:
        return given
    return np.clip(given, -100, 100).astype(np.float32, order="C")


def refuse_nan(llr: NDArray[np.float32]) -> NoReturn:
    raise ValueError(f"llr has NaN, first at bit {np.isnan(llr).argmax()}; use 0 for an erasure")
