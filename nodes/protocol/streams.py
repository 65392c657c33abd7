"""What passes between a node and its radio: blocks of received samples, and bursts to send."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Block:
    """Received samples. Counts run on from block to block, even across a gap."""

    count: int
    samples: NDArray[np.complex64]  # (n,), full scale is 1 on each of I and Q
    gap: bool = False  # either stream broke before this block, so earlier timing is void


@dataclass(frozen=True)
class SymbolGrid:
    """Where a sender's symbols change, in its transmit count: at origin + i · step.

    Only the simulated air reads it, to change a fading gain on those boundaries. Sample n stands for the
    interval n ± 1/2. All bursts of one slot share an origin.
    """

    origin_count: float
    step_samples: float


@dataclass(frozen=True)
class Burst:
    """Samples to send from a transmit count on. Zeros go between bursts."""

    count: int
    samples: NDArray[np.complex64]  # (n,), magnitude at most 1
    grid: SymbolGrid | None = None
