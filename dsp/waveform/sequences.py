"""Pseudo-random sequences that are part of the waveform.

They come from SHAKE-128 (FIPS 202), so they are the same in every language and NumPy version.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

WAVEFORM_VERSION = 2  # the newest
SHUFFLE_SYMBOLS = 48  # a multiple of every order, so that each tone comes equally often


def random_bytes(label: str, length: int) -> NDArray[np.uint8]:
    """The first `length` bytes of SHAKE-128 of the ASCII text "pnc/1/<label>", in every waveform."""
    digest = hashlib.shake_128(f"pnc/1/{label}".encode("ascii")).digest(length)
    return np.frombuffer(digest, np.uint8)


def balanced_tones(label: str, length: int, order: int) -> NDArray[np.uint8]:
    """Shuffles of 48 in which every tone comes equally often, so that a steady carrier does not match them."""
    keys = random_bytes(label, 4 * length).view(">u4").reshape(-1, SHUFFLE_SYMBOLS)
    return (np.argsort(keys, kind="stable") % order).astype(np.uint8).ravel()
