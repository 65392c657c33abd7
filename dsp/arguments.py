"""Checks on what callers give to the public blocks. Each raises a ValueError that names the argument."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer from {least} up, got {value!r}")
    return int(value)


def number_within(name: str, value: Any, low: float, high: float) -> float:
    """`value` as a float from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be one number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def complex_array(name: str, values: ArrayLike, axes: str) -> NDArray[np.complex64]:
    """`values` as finite complex64 with at least one axis. `axes` is the shape that a message asks for."""
    try:
        given = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be {axes}, but its rows differ in length") from error
    if given.ndim == 0 or given.dtype.kind not in "iufc":
        raise ValueError(f"{name} must be an array of numbers, {axes}, got shape {given.shape} of {given.dtype}")
    with np.errstate(over="ignore"):
        converted = np.asarray(given, np.complex64)
    if not np.isfinite(converted).all():
        raise ValueError(f"{name} must be finite in complex64, but has NaN or infinity")
    return converted


def generator(rng: Any) -> np.random.Generator:
    """`rng` itself. A bare seed is refused, since blocks given the same one would draw the same numbers."""
    if not isinstance(rng, np.random.Generator):
        raise ValueError(f"rng must be a numpy.random.Generator, such as numpy.random.default_rng(1), got {rng!r}")
    return rng
