"""Lists and ranges of levels."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from testbed.errors import InputError

Levels = float | str | Iterable[float]
"""Values in dB: one, several, or text with a list "6,6.5" or a range "-12:6:1" that includes its end."""

MAX_LEVELS = 1000


def parse_levels(levels: Levels, option: str, within_db: tuple[float, float] = (-math.inf, math.inf)) -> list[float]:
    """Each value once, in the order given.

    >>> parse_levels("-3:0:1.5, 6 dB", "--tx-gain-offset")
    [-3.0, -1.5, 0.0, 6.0]
    """
    values: list[Any]
    try:
        if isinstance(levels, str):
            values = [value for part in levels.lower().replace("db", "").split(",") for value in _expand(part)]
        else:
            values = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, bytes) else [levels]
    except (ValueError, TypeError, ArithmeticError):
        values = []
    numeric = all(isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) for value in values)
    if not (numeric and 0 < len(values) <= MAX_LEVELS and within_db[0] <= min(values) <= max(values) <= within_db[1]):
        span = " from {:g} to {:g}".format(*within_db) * math.isfinite(within_db[0])
        raise InputError(
            f"{option} takes 1 to {MAX_LEVELS} values{span} in dB, as a list 0,3,6 or a range start:stop:step "
            f"such as -12:6:1, not {levels!r:.60}"
        )
    return list(dict.fromkeys(round(float(value), 6) + 0.0 for value in values))  # adding 0 turns −0 into 0


def _expand(part: str) -> list[float]:
    numbers = [float(number) for number in part.replace("−", "-").split(":")]
    if len(numbers) == 1:
        return numbers
    start, stop, step = numbers
    if not 0 <= (steps := (stop - start) / step) <= MAX_LEVELS:
        raise ValueError(part)
    return [start + index * step for index in range(int(steps + 1e-6) + 1)]
