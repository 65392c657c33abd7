"""Radford Neal's .pchk: int32s of a mark, rows, columns, then each −row and its columns, from 1, and a last 0."""

import numpy as np

from ldpc.code import Code
from ldpc.formats.cml import code_as_asked
from ldpc.formats.source import Format, Source, check_size, damage_reported


def _read(source: Source) -> Code:
    with damage_reported(source.name, ".pchk file"):
        words = np.frombuffer(source.data, "<i4", len(source.data) // 4).astype(np.int64)
        if len(source.data) % 4 or len(words) < 4 or words[-1] or not words[1:-1].all():
            raise ValueError("its closing 0 is missing or misplaced")
        (m, n), body = words[1:3].tolist(), words[3:-1]
        check_size(source.name, m, n, int(np.count_nonzero(body > 0)))
        rows = np.append(-1, -body[body < 0] - 1)[np.cumsum(body < 0)[body > 0]]
        columns = body[body > 0] - 1
        if (rows < 0).any() or (rows >= m).any() or (columns >= n).any():
            raise ValueError(f"it lists a position outside its matrix of {m} by {n}")
        if len(np.unique(rows * n + columns)) != len(rows):
            raise ValueError("it lists a position twice")
    return code_as_asked(source, m, n, rows, columns)


FORMAT = Format(".pchk", lambda source: source.data.startswith(b"\x80P\0\0"), _read, from_cml=True)
