"""Checks on the LLRs that a caller gives to a decoder."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.code import Code


def check_frames(llr: NDArray[Any], code: Code) -> None:
    """Raises ValueError unless `llr` is real and signed, and (..., n) or (..., n_sent)."""
    if llr.shape[-1:] not in ((code.n,), (code.n_sent,)):
        or_sent = f" or {(code.n_sent,)} without the punctured bits" if len(code.punctured) else ""
        raise ValueError(f"llr must have shape {(code.n,)}{or_sent}, after any batch axes, got {llr.shape}")
    if llr.dtype.kind not in "fi":
        raise ValueError(f"llr must be real and signed, log P(0)/P(1), got dtype {llr.dtype}")


def checked_llr(llr: ArrayLike, code: Code) -> NDArray[np.float32]:
    """One frame as kernels take it. They look for NaN themselves, since they read every value anyway."""
    given = np.asarray(llr)
    check_frames(given, code)
    if given.ndim != 1:
        raise ValueError(f"a decoder takes one frame at a time, got shape {given.shape}; ldpc.decode takes batches")
    if len(code.punctured):
        # No channel can say anything of a punctured bit, and the rate counts on that.
        whole = np.zeros(code.n, np.float32)
        whole[code.sent] = np.clip(given[code.sent] if len(given) == code.n else given, -100, 100)
        return whole
    if given.dtype == np.float32 and given.flags.carray:
        return given
    return np.clip(given, -100, 100).astype(np.float32, order="C")


def refuse_nan(llr: NDArray[np.float32]) -> NoReturn:
    """Raises the ValueError for a frame, (n,), in which a kernel has met NaN."""
    raise ValueError(f"llr has NaN, first at bit {np.isnan(llr).argmax()}; use 0 for an erasure")
