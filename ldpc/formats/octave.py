"""What Octave's `save` writes by default: text, with each variable under comments that give its name, type and size."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ldpc.code import Code
from ldpc.formats.source import MAX_DENSE_TEXT_BYTES, Format, Source, damage_reported
from ldpc.formats.variables import MOST_VARIABLES, Variable, code_from_variables
from ldpc.graph import CodeError

_START = re.compile(r"^[ \t]*[#%][ \t]*name:[ \t]*(\S+)\s*[#%][ \t]*type:[ \t]*(?:global )?(.*)", re.MULTILINE)
_FIELD = re.compile(r"\s*[#%][ \t]*(\w+):[ \t]*([0-9]+)\b.*")
_REAL = re.compile(r"(?:sparse |float |u?int[0-9]+ )?(?:bool matrix|matrix|scalar|bool)")
_STRAY = re.compile(r"[^-+.0-9eE\s]\S*")

Entry = tuple[str, str, str]  # a variable's name, its type, and the text up to the next one


def _read(source: Source) -> Code:
    parts = _START.split(source.text, 100 * MOST_VARIABLES)
    entries = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    variables: dict[str, Variable] = {}
    with damage_reported(source.name, "Octave text file"):
        for entry in entries:
            variables |= _variables(source.name, entry, entries)
    return code_from_variables(source, variables)


def _variables(name: str, entry: Entry, rest: Iterator[Entry]) -> Iterator[tuple[str, Variable]]:
    """That entry, or else the members of a struct or cell, which it takes from `rest`."""
    key, kind, text = entry[0], " ".join(entry[1].split()), entry[2]
    container = kind in ("struct", "scalar struct", "cell")
    if not container and not _REAL.fullmatch(kind):
        yield key, Variable(None, tuple)
        return
    fields, dimensions, at = {}, [], 0
    while field := _FIELD.match(text, at):
        fields[field[1]], at = int(field[2]), field.end()
        if field[1] == "ndims" and (line := re.compile(r"\s*([0-9 \t]+)\n").match(text, at)):
            dimensions, at = list(map(int, line[1].split())), line.end()
    shape = tuple(dimensions or (fields[axis] for axis in ("rows", "columns") if axis in fields))
    if len(shape) < 2 and (kind == "cell" or kind.endswith("matrix")):
        raise ValueError(f"{key} does not state its size")
    if not container:
        shape = shape or (1, 1)
        stored = fields.get("nnz", 0) if kind.startswith("sparse") else None
        yield key, Variable(shape, partial(_value, name, key, text[at:], shape, stored, "F" if dimensions else "C"))
        return
    for index in range(math.prod(shape) if kind == "cell" else fields.get("length", 0)):
        if (member := next(rest, None)) is None:
            raise ValueError(f"{key} lacks a member")
        yield from _variables(name, (f"{key}.{index + 1 if kind == 'cell' else member[0]}", *member[1:]), rest)


def _value(name: str, key: str, text: str, shape: tuple[int, ...], stored: int | None, order: Any) -> Any:
    """A sparse matrix lists row, column and value for each of its `stored` entries."""
    from scipy.sparse import coo_array

    text = re.sub(r"[#%].*", "", text).strip()
    if stray := _STRAY.search(text):
        raise CodeError(f"{name}: {key} has {stray[0]!r:.20} among its numbers")
    with damage_reported(name, "Octave text file"):
        numbers = np.fromstring(text, sep=" ") if text else np.empty(0)
        if len(numbers) != (due := math.prod(shape) if stored is None else 3 * stored):
            lines = len(re.findall(r"\S.*", text))
            raise CodeError(
                f"{name} is cut short or miscounted: {key} states {' by '.join(map(str, shape))}, which takes {due} "
                f"numbers, and holds {len(numbers)} in {lines} rows; save it again"
            )
        if stored is None:
            return numbers.reshape(shape, order=order)
        places, values = numbers.reshape(-1, 3).T[:2], numbers[2::3]
        if (places % 1).any():
            raise ValueError(f"{key} has a position that is no whole number")
        return coo_array((values, tuple(places.astype(np.int64) - 1)), shape=shape)


FORMAT = Format(
    "Octave's text", lambda source: bool(_START.search(source.head)), _read, MAX_DENSE_TEXT_BYTES, from_cml=True
)
