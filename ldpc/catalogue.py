"""Codes by name."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path

from ldpc import dvbs2, paper
from ldpc.alist import parse_alist
from ldpc.code import Code
from ldpc.code_file import parse_code_file
from ldpc.graph import CodeError
from ldpc.random_codes import random_code
from ldpc.text import TextError, read_text

MAX_FILE_BYTES = 32 << 20

# The paper's LNC codes have half the length of the short DVB-S2 codes, and their message degrees. The standard's
# "4/5" is really 7/9; this one has a true 4/5, so that LNC and DNC meet at the same multiple-access rate.
_LNC_DEGREES = {"paper-lnc-2/3": {13: 540, 3: 4860}, "paper-lnc-4/5": {3: 6480}}
_LNC_LENGTH = 8100


@cache
def _builders() -> dict[str, Callable[[], Code]]:
    builders: dict[str, Callable[[], Code]] = {name: partial(dvbs2.build, name) for name in dvbs2.NAMES}
    builders |= {name: partial(random_code, name, _LNC_LENGTH, degrees) for name, degrees in _LNC_DEGREES.items()}
    for row in paper.table(paper.TABLE_2):
        degrees = {int(degree): bits for degree, bits in row["variable_degrees"].items() if degree != "2"}
        published, ours = paper.code_name("paper", row), paper.code_name("opt", row)
        builders[published] = partial(random_code, published, sum(row["variable_degrees"].values()), degrees)
        builders[ours] = partial(_shipped, ours)
    return builders


def shipped_path(name: str) -> Path:
    return Path(__file__).parent / "tables" / "designed" / f"{name.replace('/', '_')}.json"


def _shipped(name: str) -> Code:
    return parse_code_file(shipped_path(name).read_text(encoding="ascii"), name)


def names() -> tuple[str, ...]:
    """Every name that `load` accepts."""
    return tuple(_builders())


def load(name: str | os.PathLike[str]) -> Code:
    """Return the code of that name, or the one in that alist or code file. Repeated calls share one object.

    >>> code = load("dvbs2-short-3/5")
    >>> code.n, code.k
    (16200, 9720)
    """
    name = os.fspath(name)
    if name in _builders():
        return _named(name)
    try:
        found = Path(name).expanduser().stat()
    except (OSError, ValueError, RuntimeError):
        nearest = ", ".join(difflib.get_close_matches(name, names(), 3, 0))
        raise CodeError(f"unknown code {name!r}, and no such file; the nearest names are {nearest}") from None
    return _from_file(name, found.st_mtime_ns, found.st_size)


@cache
def _named(name: str) -> Code:
    return _builders()[name]()


@lru_cache(maxsize=8)
def _from_file(name: str, *_version: int) -> Code:
    try:
        text = read_text(Path(name).expanduser(), "code file", MAX_FILE_BYTES)
    except TextError as error:
        raise CodeError(str(error)) from error
    return (parse_code_file if text.lstrip().startswith("{") else parse_alist)(text, name)
