"""The paper's random construction (its section V-D): an extended irregular repeat-accumulate code.

The message columns' ones are dealt to the rows as evenly as possible. Nothing is done about short cycles.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ldpc.code import Code
from ldpc.encoders.accumulator import accumulator_code
from ldpc.graph import CodeError
from ldpc.kernels.shuffle import permutation, splitmix


def random_code(name: str, n: int, message_degrees: Mapping[int, int], seed: int = 0) -> Code:
    """A code whose message columns have these degrees (degree: count), and whose parity columns have degree 2."""
    return accumulator_code(name, n, sum(message_degrees.values()), 1, random_circulants(n, message_degrees, seed))


def random_circulants(n: int, message_degrees: Mapping[int, int], seed: int) -> NDArray[np.int64]:
    """The ones of the message columns, as circulants of one lane."""
    degrees = np.repeat(*np.array(sorted(message_degrees.items(), reverse=True)).T)
    k = len(degrees)
    if not 0 < k < n or degrees.min() < 1 or 2 * degrees.max() > n - k:
        raise CodeError(f"a code of length {n} needs fewer message bits, with degrees from 1 to half its checks")
    columns = np.repeat(np.arange(k), degrees)
    rows = permutation(len(columns), seed) % (n - k)
    for attempt in range(1, 1000):
        # A column that drew one row twice swaps that draw with any other.
        order = np.argsort(columns * n + rows, kind="stable")
        repeats = order[1:][(np.diff(columns[order]) == 0) & (np.diff(rows[order]) == 0)]
        if not len(repeats):
            return np.column_stack([rows, columns, np.zeros_like(rows)])
        for repeat, other in zip(repeats, splitmix(len(repeats), seed + attempt) % len(rows), strict=True):
            rows[repeat], rows[other] = rows[other], rows[repeat]
    raise CodeError("these degrees are too dense for the number of checks; lower them or lengthen the code")
