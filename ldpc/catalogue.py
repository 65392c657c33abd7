"""Codes by name, from a file, or from a matrix."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from ldpc.code import Code
from ldpc.families import dvbs2, paper
from ldpc.families.random_codes import random_code
from ldpc.formats import load_file
from ldpc.formats.code_file import parse_code_file
from ldpc.formats.matrix import code_from_matrix
from ldpc.formats.source import READINGS
from ldpc.graph import CodeError

# The paper's LNC codes have half the length of the short DVB-S2 codes, and their message degrees. The standard's
# "4/5" is really 7/9; this one has a true 4/5, so that LNC and DNC meet at the same multiple-access rate.
_LNC_DEGREES = {"paper-lnc-2/3": {13: 540, 3: 4860}, "paper-lnc-4/5": {3: 6480}}
_LNC_LENGTH = 8100

FAMILY_RATES = ("1/4", "1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "4/5", "5/6", "8/9")
QC1920_NAMES = tuple(f"qc1920-{rate}" for rate in FAMILY_RATES)
"""The short codes, by rising rate. The last has a true rate of 53/60."""
QC16200_NAMES = tuple(f"qc16200-{rate}" for rate in FAMILY_RATES)
"""The codes designed for the live receiver. Each name gives the true rate."""


@cache
def _builders() -> dict[str, Callable[[], Code]]:
    builders: dict[str, Callable[[], Code]] = {name: partial(dvbs2.build, name) for name in dvbs2.NAMES}
    builders |= {name: partial(random_code, name, _LNC_LENGTH, degrees) for name, degrees in _LNC_DEGREES.items()}
    for row in paper.table(paper.TABLE_2):
        degrees = {int(degree): bits for degree, bits in row["variable_degrees"].items() if degree != "2"}
        published, ours = paper.code_name("paper", row), paper.code_name("opt", row)
        builders[published] = partial(random_code, published, sum(row["variable_degrees"].values()), degrees)
        builders[ours] = partial(_shipped, ours)
    return builders | {name: partial(_shipped, name) for name in QC1920_NAMES + QC16200_NAMES}


def shipped_path(name: str) -> Path:
    """Where the table of one of our own designed codes is stored."""
    return Path(__file__).parent / "tables" / "designed" / f"{name.replace('/', '_')}.json"


def _shipped(name: str) -> Code:
    return parse_code_file(shipped_path(name).read_text(encoding="ascii"), name)


def names() -> tuple[str, ...]:
    """Every name that `load` accepts."""
    return tuple(_builders())


def load(source: str | os.PathLike[str] | Any = None, *, name: str | os.PathLike[str] | Any = None) -> Code:
    """Return a code. Repeated calls for one name, or for a file that has not changed, share one object.

    Args:
        source: One of `names()`; the path of an alist, .qc, .npy, .npz, .mat, .mtx, .pchk, dense text, CSV or code
            file; or a NumPy or SciPy parity-check matrix, (checks, bits) of 0 and 1.
        name: Another keyword for `source`.

    >>> code = load("dvbs2-short-3/5")
    >>> code.n, code.k
    (16200, 9720)
    >>> load([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]).encode([1, 0, 0, 0]).tolist()
    [1, 0, 0, 0, 1, 1, 0]
    """
    if (source is None) == (name is None):
        raise TypeError("load takes one source: a code's name, a path or a matrix")
    source = name if source is None else source
    if not isinstance(source, str | bytes | os.PathLike):
        return code_from_matrix("the given matrix", source)
    name = os.fsdecode(source)
    if name in _builders():
        return _named(name)
    for reading in ("", *filter(name.endswith, READINGS)):
        try:
            (path := Path(name.removesuffix(reading)).expanduser()).stat()
        except (OSError, ValueError, RuntimeError):
            continue
        return load_file(path, name, reading)
    nearest = ", ".join(difflib.get_close_matches(name, names(), 3, 0))
    raise CodeError(f"unknown code {name!r}, and no such file; the nearest names are {nearest}")


@cache
def _named(name: str) -> Code:
    return _builders()[name]()
