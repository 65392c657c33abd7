"""Keeps the C allocator from giving each frame's working memory back to the system."""

from functools import cache

import numpy as np

_BYTES = 1 << 24  # more than any frame's temporaries, and within the 32 MiB up to which glibc adapts


@cache
def keep_freed_memory() -> None:
    """Call where a long run starts. It acts once in a process, and changes no result.

    glibc unmaps a freed array unless it has seen a larger one freed. Each frame's temporaries would then fault their
    pages in again, which costs as much as computing the likelihoods. The array made here is freed untouched.
    """
    np.empty(_BYTES, np.uint8)
