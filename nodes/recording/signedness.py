"""Tells signed bytes from unsigned ones. Read as the other kind they still decode, but a few decibels worse."""

import numpy as np
from numpy.typing import NDArray

_LEAST_EVIDENCE = 1000  # values
_HOLLOW = 8  # a tone at full scale has under 3 values near the rails for each near zero
_COHERENT, _LEAD = 0.8, 0.2  # the steps of white noise correlate by 0.5, and those of one tone by 1


def sign_is_wrong(samples: NDArray[np.complex64]) -> bool | None:
    """Whether these samples, decoded from bytes, belong to the other kind. None if they are too still to tell.

    The wrong kind moves values near zero to the rails, and so leaves the middle hollow. A signal at full scale has
    no such hollow either way, but only the right kind makes it smooth.
    """
    parts = samples.view(np.float32)
    size = np.abs(parts)
    middle = np.count_nonzero(size < 0.25)
    edges = np.count_nonzero((size > 0.75) & (size < 0.99))  # without the rails themselves, where clipping gathers
    if middle + edges < _LEAST_EVIDENCE or np.count_nonzero(np.diff(samples)) < _LEAST_EVIDENCE:
        return None
    if edges > _HOLLOW * middle:
        return True
    other = _coherence(np.where(parts < 0, parts + 1, parts - 1).view(np.complex64))
    return other > max(_COHERENT, _coherence(samples) + _LEAD)


def _coherence(samples: NDArray[np.complex64]) -> float:
    steps = np.diff(samples)
    return float(abs(np.vdot(steps[:-1], steps[1:])) / np.vdot(steps, steps).real)
