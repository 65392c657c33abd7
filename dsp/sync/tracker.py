"""A Kalman filter for a quantity that drifts, measured once a slot."""

import numpy as np

_JUMP_SIGMAS = 6.0


class Tracker:
    """A value and its slope per slot. Each takes a random walk with the given deviation per slot."""

    def __init__(self, value: float, variance: float, slope_sigma: float, value_walk: float, slope_walk: float) -> None:
        self.value = value
        self.slope = 0.0
        self._covariance = np.diag([variance, slope_sigma**2])
        self._walk = np.diag([value_walk**2, slope_walk**2])

    def step(self) -> None:
        """Moves on one slot."""
        self.value += self.slope
        motion = np.array([[1.0, 1.0], [0.0, 1.0]])
        self._covariance = motion @ self._covariance @ motion.T + self._walk

    def update(self, measured: float, variance: float) -> None:
        error = measured - self.value
        if error**2 > _JUMP_SIGMAS**2 * (self._covariance[0, 0] + variance):
            # The model was wrong, not the measurement: a header's CRC vouches for it.
            self._covariance += np.diag([error**2, error**2 / 4])
        gain = self._covariance[:, 0] / (self._covariance[0, 0] + variance)
        self.value += float(gain[0]) * error
        self.slope += float(gain[1]) * error
        self._covariance -= np.outer(gain, self._covariance[0])
