"""What an AD936x's quadrature tracking may do to the samples of an emulated USRP or bladeRF."""

import math

import numpy as np

from nodes.emulation.front_end import Samples

_SETTLING_ENERGY = 250.0  # in full-scale samples, so 16,000 at the air's level; a guess, since the loop is unpublished


class QuadratureTracker:
    """Takes out what looks like an image: y = x - w conj(x), where w tends to E[x^2] / (2 E[|x|^2]).

    A spectrum that mirrors itself thereby gains one.
    """

    def __init__(self) -> None:
        self._weight = 0j

    def __call__(self, samples: Samples) -> Samples:
        """The next (n,) complex64 samples, corrected by what the earlier ones taught it."""
        corrected = samples - np.complex64(self._weight) * samples.conj()
        if energy := float(np.vdot(samples, samples).real):
            settled = complex(np.dot(samples, samples)) / (2 * energy)
            self._weight = settled + (self._weight - settled) * math.exp(-energy / _SETTLING_ENERGY)
        return corrected
