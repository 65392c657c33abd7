"""Codes by name."""

from __future__ import annotations

from functools import cache

from ldpc import dvbs2
from ldpc.code import Code
from ldpc.graph import CodeError


def names() -> tuple[str, ...]:
    """Every name that `load` accepts."""
    return dvbs2.NAMES


@cache
def load(name: str) -> Code:
    """Return the code of that name. Repeated calls share one object.

    >>> code = load("dvbs2-short-3/5")
    >>> code.n, code.k
    (16200, 9720)
    """
    if name not in names():
        raise CodeError(f"unknown code {name!r}; choose from {', '.join(names())}")
    return dvbs2.build(name)
