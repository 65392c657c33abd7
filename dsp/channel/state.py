"""What a receiver knows of the channel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

CSI_CASES = ("none", "partial", "full")

Gain = complex | np.number[Any] | NDArray[Any]


@dataclass(frozen=True, eq=False)
class ChannelState:
    """Channel state information, in the units of the correlator outputs. Their scale is free.

    For a chain from `dsp.waveform` and `dsp.channel`, N0 is 10^(−esn0_db/10). The gains are those given to
    `superpose` for "full", and their magnitudes for "partial".

    Attributes:
        csi: "none", "partial" or "full".
        noise_power: N0, the noise variance per complex correlator output.
        gains: One entry per sender, each a scalar or (n_symbols,): the complex gain √E·h for "full", the
            amplitude √E·α for "partial", and the rms amplitude √E of Rayleigh fading for "none".
    """

    csi: str
    noise_power: float
    gains: tuple[Gain, ...]

    def __post_init__(self) -> None:
        if self.csi not in CSI_CASES:
            raise ValueError(f"csi must be one of {', '.join(CSI_CASES)}, got {self.csi!r}")
        if not 0 < self.noise_power < math.inf:
            raise ValueError(f"noise_power must be positive and finite, got {self.noise_power}")
        if not isinstance(self.gains, tuple | list) or len(self.gains) not in (1, 2):
            raise ValueError("gains must be a tuple with one entry per sender, for one or two senders")
        for sender, gain in enumerate(map(np.asarray, self.gains)):
            if gain.ndim > 1:
                raise ValueError(f"gains[{sender}] must be a scalar or (n_symbols,), got shape {gain.shape}")
            if not np.isfinite(gain).all():
                raise ValueError(f"gains[{sender}] must be finite, but has NaN or infinity")
            if self.csi != "full" and (np.iscomplexobj(gain) or (gain < 0).any()):
                raise ValueError(f"gains[{sender}] must be real and not negative for csi {self.csi!r}")

    def pairs(self, observations: ArrayLike, exact: bool) -> NDArray[np.float32] | None:
        """p(y | q1, q2), (M, M, n_symbols), if the state knows more than its fields hold, as a live one does."""
        return None
