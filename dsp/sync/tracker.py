"""A Kalman filter for a quantity that drifts, measured once a slot."""

import math
from collections import deque
from statistics import median

import numpy as np

_JUMP_SIGMAS = 6.0  # noise is that far out twice in 10⁹, so the value itself has jumped
_TREND_SIGMAS, _TREND_SLOTS = 2.5, 3  # white noise is that far out, on one side, that often in a row once in 10⁶
_SCATTER_SLOTS = 15  # over which the scatter is learnt; a choice
_MEDIAN_SQUARE = 0.455  # the median of x², for a unit Gaussian x


class Tracker:
    """A value and its slope per slot. Each takes a random walk with the given deviation per slot.

    Moving echoes scatter the measurements by more than their noise. The filter learns that scatter, up to a
    deviation of `most_scatter`, from their second differences, which a steady slope leaves alone.
    """

    def __init__(
        self,
        value: float,
        variance: float,
        slope_sigma: float,
        value_walk: float,
        slope_walk: float,
        most_scatter: float = 0.0,
    ) -> None:
        self.value = value
        self.slope = 0.0
        self._covariance = np.diag([variance, slope_sigma**2])
        self._walk = np.diag([value_walk**2, slope_walk**2])
        self._most_scatter = most_scatter
        self._recent: deque[float | None] = deque([value], maxlen=3)  # one for each slot
        self._second_differences: deque[float] = deque(maxlen=_SCATTER_SLOTS)
        self._innovations: deque[float] = deque(maxlen=_TREND_SLOTS)

    def step(self) -> None:
        """Moves on one slot."""
        self.value += self.slope
        motion = np.array([[1.0, 1.0], [0.0, 1.0]])
        self._covariance = motion @ self._covariance @ motion.T + self._walk
        self._recent.append(None)

    def update(self, measured: float, variance: float) -> None:
        """Takes this slot's measurement and its variance, in the value's units and their square.

        It is the Kalman update with the gain P[:, 0] / (P[0, 0] + variance). The covariance P is first widened if the
        innovation is too large to be noise, or has been large on one side for several slots.
        """
        variance = max(variance, self._scatter_variance(measured))
        error, sigma = measured - self.value, math.sqrt(self._covariance[0, 0] + variance)
        self._innovations.append(error if abs(error) > _TREND_SIGMAS * sigma else 0.0)
        # The model was wrong, not the measurement: a header's CRC vouches for it.
        if len(self._innovations) == _TREND_SLOTS and (min(self._innovations) > 0 or max(self._innovations) < 0):
            least = min(map(abs, self._innovations))
            self._covariance += np.outer([error, math.copysign(least, error)], [error, math.copysign(least, error)])
        elif abs(error) > _JUMP_SIGMAS * sigma:
            self._covariance[0, 0] += error**2
        gain = self._covariance[:, 0] / (self._covariance[0, 0] + variance)
        self.value += float(gain[0]) * error
        self.slope += float(gain[1]) * error
        self._covariance -= np.outer(gain, self._covariance[0])

    def _scatter_variance(self, measured: float) -> float:
        self._recent[-1] = measured
        if len(known := [value for value in self._recent if value is not None]) == 3:
            self._second_differences.append((known[0] - 2 * known[1] + known[2]) ** 2 / 6)
        squares = self._second_differences
        return min(median(squares) / _MEDIAN_SQUARE, self._most_scatter**2) if squares else 0.0
