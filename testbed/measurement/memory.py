"""How many slots fade together, and so how many independent trials a point really holds.

In slow fading, losses come in runs, and an interval that takes each slot for a new trial is too narrow. A short run may
show few losses or none, so the memory is read from the received levels too, which fade whether or not a frame is lost.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv, ndtri, stdtrit

TAIL = 0.025  # each side of a 95% interval
FEWEST_TRIALS = 10  # with fewer, the memory itself cannot be measured
_SIGMAS = 2.5  # by which neighbouring slots must be more alike than chance makes them
_LEAST_FADE_DB = 0.3  # rms; a level that wanders less than this is a steady one


def memory_slots(series: ArrayLike, least_rms: float = 0.0) -> float:
    """The integrated autocorrelation time, summed up to its first zero. It is 1 unless the memory is significant.

    >>> memory_slots([0, 1] * 20), round(memory_slots(([0] * 10 + [1] * 10) * 20))
    (1.0, 5)
    """
    values = np.asarray(series, float)
    if (count := len(values)) < 4:
        return 1.0
    centred = values - values.mean()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[:count] / count
    if covariances[1] <= max(_SIGMAS / math.sqrt(count) * covariances[0], least_rms**2, 1e-12):
        return 1.0
    first_zero = int(np.argmax(covariances <= 0))
    return float(1 + 2 * covariances[1:first_zero].sum() / covariances[0])


def fading_slots(levels_db: Iterable[Sequence[float]]) -> float:
    """The mean memory of those hops whose level fades, or 1 if none does."""
    memories = [memory for hop in levels_db if (memory := memory_slots(hop, _LEAST_FADE_DB)) > 1]
    return float(np.mean(memories)) if memories else 1.0


def losses_by_frame(sent: NDArray[np.int64], intact: NDArray[np.int64], flight_slots: int) -> NDArray[np.int64]:
    """1 for each frame that was lost and 0 for each that arrived, from both counts as they stood at each tick."""
    if not sent[-1]:
        return np.zeros(0, np.int64)
    intact = np.pad(intact, (0, flight_slots), "edge")
    delay = max(d for d in range(flight_slots + 1) if not d or np.all(intact[d : d + len(sent)] <= sent))
    numbers = np.arange(1, sent[-1] + 1)
    overdue = numbers - intact[np.searchsorted(sent, numbers) + delay]
    overdue[-1] = sent[-1] - intact[-1]
    lost = np.minimum.accumulate(overdue[::-1])[::-1]  # a frame that came later was only held up
    return np.diff(np.maximum(lost, 0), prepend=0)


def design_effect(trials: int, memory: float) -> float:
    """What to divide the counts by. It allows for the memory's being an estimate, as Korn and Graubard (1998) do."""
    if memory <= 1:
        return 1.0
    doubt = stdtrit(max(trials / memory - 1, 1), TAIL) / ndtri(TAIL)
    return float(min(memory * doubt**2, max(trials, 1)))


def share_interval(least: float, most: float, trials: float) -> tuple[float, float]:
    """Clopper–Pearson for a count that lies between those two. None need be whole."""
    low = betaincinv(least, trials - least + 1, TAIL) if least else 0.0
    return float(low), float(betaincinv(most + 1, trials - most, 1 - TAIL) if most < trials else 1.0)


def relative_margin(series: ArrayLike, memory: float) -> float:
    """Half of the 95% interval of the series' mean, as a share of that mean."""
    values = np.asarray(series, float)
    if len(values) < 2 or not values.any():
        return 0.0
    trials = len(values) / design_effect(len(values), memory)
    return float(-ndtri(TAIL) * values.std(ddof=1) / math.sqrt(trials) / values.mean())
