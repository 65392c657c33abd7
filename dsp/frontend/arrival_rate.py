"""A stream's sample rate, from when its blocks arrived.

A busy host makes a block late and never early, so the rate is read from the promptest block of each part of the stream.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_PARTS = 6
_LEAST_BLOCKS = 2 * _PARTS
_DOUBT = 8  # times the furthest that a promptest block lies from the line; one stall in mid-stream needs 6


@dataclass(frozen=True)
class ArrivalRate:
    """A rate, and how far from it the true one may lie."""

    rate_hz: float
    doubt_hz: float


def arrival_rate(times_s: NDArray[np.float64], counts: NDArray[np.int64]) -> ArrivalRate | None:
    """The rate of an unbroken stream that had reached (n,) `counts` at (n,) `times_s`. None if they are too few.

    >>> counts = 1000 * np.arange(60)
    >>> round(arrival_rate(counts / 2e6 + 0.001 * (counts % 7000 == 0), counts).rate_hz)
    2000000
    """
    if len(counts) < _LEAST_BLOCKS or times_s[-1] <= times_s[0]:
        return None
    times_s, counts = times_s - times_s[0], counts - counts[0]
    sample_s, parts = times_s[-1] / counts[-1], np.array_split(np.arange(len(counts)), _PARTS)
    for _ in range(3):  # which block is the promptest depends a little on the rate
        promptest = [part[np.argmin(times_s[part] - sample_s * counts[part])] for part in parts]
        sample_s, start_s = np.polyfit(counts[promptest], times_s[promptest], 1)
    if sample_s <= 0:
        return None
    stray_s = np.abs(times_s[promptest] - start_s - sample_s * counts[promptest]).max()
    return ArrivalRate(float(1 / sample_s), float(_DOUBT * stray_s / (sample_s * counts[-1]) / sample_s))
