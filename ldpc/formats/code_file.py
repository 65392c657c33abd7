"""The testbed's own code file: JSON that keeps a repeat-accumulate code's circulants, and so its fast decoder.

`columns` has one list for each `lanes` message bits. An entry layer + layers · shift is a circulant, as in `Graph`.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldpc.code import Code
from ldpc.encoders.accumulator import accumulator_code
from ldpc.formats.source import MAX_BITS, MAX_ONES, Format
from ldpc.graph import CodeError

CODE_FORMAT, CODE_VERSION = "pnc-code", 1


def format_code_file(n: int, k: int, lanes: int, circulants: ArrayLike, about: Mapping[str, Any]) -> str:
    """The text of a `code.json`, from the arguments of `accumulator_code`. `about` adds keys of its own."""
    layer, column, shift = np.asarray(circulants).T
    order = np.argsort(column, kind="stable")
    columns = np.split((layer + (n - k) // lanes * shift)[order], np.searchsorted(column[order], range(1, k // lanes)))
    head = {"format": CODE_FORMAT, "version": CODE_VERSION, **about, "n": n, "lanes": lanes}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in head.items()]
    table = ",\n".join(json.dumps(sorted(entries.tolist()), separators=(",", ":")) for entries in columns)
    return "{\n" + ",\n".join([*lines, f'"columns": [\n{table}\n]']) + "\n}\n"


def parse_code_file(text: str, name: str) -> Code:
    """The code in the text of a `code.json`. Raises CodeError, naming `name`, if it is not one."""
    try:
        stored = json.loads(text)
        if stored["format"] != CODE_FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if _whole(stored["version"]) > CODE_VERSION:
            raise ValueError(f"it is version {stored['version']}, and this pnc reads {CODE_VERSION}; upgrade it")
        n, lanes, columns = _whole(stored["n"]), _whole(stored["lanes"]), stored["columns"]
        entries = np.array([_whole(entry) for column in columns for entry in column], np.int64)
        k = lanes * len(columns)
        if not 0 < k < n <= MAX_BITS or n % lanes or lanes * len(entries) > MAX_ONES:
            raise ValueError(f"it needs 0 < k < n ≤ {MAX_BITS}, lanes that divide n, and at most {MAX_ONES} ones")
    except KeyError as error:
        raise CodeError(f"{name} is no {CODE_FORMAT} file: it lacks the key {error}") from error
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise CodeError(f"{name} is no {CODE_FORMAT} file: {error}") from error
    shift, layer = np.divmod(entries, (n - k) // lanes)
    column = np.repeat(np.arange(len(columns)), list(map(len, columns)))
    return accumulator_code(name, n, k, lanes, np.column_stack([layer, column, shift]))


def _whole(value: Any) -> int:
    with suppress(ValueError, TypeError, OverflowError):
        if int(value) == float(value):
            return int(value)
    raise ValueError(f"it has {json.dumps(value):.30} where a whole number belongs")


FORMAT = Format(
    "the code.json of `pnc design`",
    lambda source: source.head.startswith("{") and (CODE_FORMAT in source.head or '"columns"' in source.head),
    lambda source: parse_code_file(source.text, source.name),
)
