"""The noise floor and clipping of a stream of bursts and silences."""

import numpy as np
from numpy.typing import NDArray

_PIECE_SAMPLES = 1024  # in one estimate of power, which then scatters by 1/√1024, or 3%
_CLIPPED = 0.99  # of full scale; an 8-bit converter stops at 127/128


class Levels:
    """Gathers the noise floor and the clipping of a stream, one block of samples at a time."""

    def __init__(self) -> None:
        self._powers: list[float] = []
        self._clipped = self._parts = 0

    def add(self, samples: NDArray[np.complex64]) -> None:
        """Takes in the next (n,) samples, with full scale 1."""
        pieces = samples[: len(samples) // _PIECE_SAMPLES * _PIECE_SAMPLES].reshape(-1, _PIECE_SAMPLES)
        self._powers += pieces.var(axis=1).tolist()  # a variance leaves DC out
        self._clipped += int(np.count_nonzero(np.maximum(np.abs(samples.real), np.abs(samples.imag)) >= _CLIPPED))
        self._parts += len(samples)

    @property
    def noise_power(self) -> float:
        """Per complex sample, with full scale 1. At least half of the stream must be free of signal."""
        return float(np.quantile(self._powers, 0.25)) if self._powers else 0.0

    @property
    def clipped_share(self) -> float:
        """The share of the samples so far whose I or Q was at full scale."""
        return self._clipped / max(self._parts, 1)
