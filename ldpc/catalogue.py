"""Codes by name."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from functools import cache, partial

from ldpc import dvbs2
from ldpc.code import Code
from ldpc.graph import CodeError
from ldpc.random_codes import random_code

# The paper's LNC codes have half the length of the short DVB-S2 codes, and their message degrees. The standard's
# "4/5" is really 7/9; this one has a true 4/5, so that LNC and DNC meet at the same multiple-access rate.
_LNC_DEGREES = {"paper-lnc-2/3": {13: 540, 3: 4860}, "paper-lnc-4/5": {3: 6480}}
_LNC_LENGTH = 8100


@cache
def _builders() -> dict[str, Callable[[], Code]]:
    builders: dict[str, Callable[[], Code]] = {name: partial(dvbs2.build, name) for name in dvbs2.NAMES}
    builders |= {name: partial(random_code, name, _LNC_LENGTH, degrees) for name, degrees in _LNC_DEGREES.items()}
    return builders


def names() -> tuple[str, ...]:
    """Every name that `load` accepts."""
    return tuple(_builders())


@cache
def load(name: str) -> Code:
    """Return the code of that name. Repeated calls share one object.

    >>> code = load("dvbs2-short-3/5")
    >>> code.n, code.k
    (16200, 9720)
    """
    if name not in names():
        nearest = difflib.get_close_matches(name, names(), 3, 0)
        raise CodeError(f"unknown code {name!r}; the nearest are {', '.join(nearest)}, and ldpc.names() lists all")
    return _builders()[name]()
