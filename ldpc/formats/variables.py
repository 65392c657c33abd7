"""Finds the code among the variables of a MATLAB or Octave file. A struct's field is named as in `LDPC.H`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldpc.code import Code
from ldpc.formats.cml import code_from_lists
from ldpc.formats.matrix import choose_variable, code_from_matrix, matrices_among
from ldpc.formats.source import Source, refuse_reading
from ldpc.graph import CodeError

MOST_VARIABLES = 1000


@dataclass(frozen=True)
class Variable:
    """One that is no array of real numbers has no `shape`. `value` reads it, so that the others cost nothing."""

    shape: tuple[int, ...] | None
    value: Callable[[], Any]


def names_the_code(variables: Mapping[str, Variable]) -> bool:
    """Whether these variables settle which is the code, so that no struct need be opened."""
    matrices = matrices_among({key: variable.shape for key, variable in variables.items()})
    return "H" in matrices or "H_rows" in matrices or (len(matrices) == 1 and matrices != ["G"])


def code_from_variables(source: Source, variables: Mapping[str, Variable]) -> Code:
    """The code is `H`, or else CML's pair of lists, or else the only matrix."""
    name = source.name
    if names_the_code(outer := {key: variable for key, variable in variables.items() if "." not in key}):
        variables = outer
    shapes = {key: variable.shape for key, variable in variables.items() if variable.shape}
    leaves = [key.rpartition(".")[2] for key in shapes]
    if "H" not in leaves and leaves.count("H_rows") == 1:
        struct = list(shapes)[leaves.index("H_rows")].removesuffix("H_rows")
        if struct + "H_cols" not in shapes:
            raise CodeError(f"{name} holds H_rows without H_cols; save both")
        by_row, by_column = (variables[struct + key].value() for key in ("H_rows", "H_cols"))
        return code_from_lists(source, by_row, by_column, whole=all(shapes.get(struct + "H_rows_no_eira", (0,))))
    refuse_reading(source)
    key = choose_variable(name, {key: variable.shape for key, variable in variables.items()})
    code = code_from_matrix(name, variables[key].value())
    # The Vodafone Chair's 5G NR structs count the bits that are sent, which leave out the first two blocks.
    sizes = [f"{key.rpartition('.')[0]}.{field}" for field in ("Z", "numTotBits")]
    if all(shapes.get(size) == (1, 1) for size in sizes):
        lanes, n_sent = (float(variables[size].value()[0, 0]) for size in sizes)
        if n_sent == code.n - 2 * lanes:
            return replace(code, punctured=np.flatnonzero(code.source_columns < 2 * lanes))
    return code
