"""Matrices as other programs store them."""

import numpy as np


def index_lists(h):
    """CML's variables: positions from 1, padded with zeros."""

    def table(a):
        return np.array([np.pad(np.flatnonzero(row) + 1.0, (0, int(a.sum(1).max() - row.sum()))) for row in a])

    return {"H_rows": table(h), "H_cols": table(h.T)}


def octave_text(name, value):
    if np.isscalar(value):
        return f"# name: {name}\n# type: scalar\n{value}\n\n\n"
    rows = "".join(" " + " ".join(map(str, row)) + "\n" for row in value.astype(int))
    return f"# name: {name}\n# type: matrix\n# rows: {len(value)}\n# columns: {value.shape[1]}\n{rows}\n\n"


def pchk(h):
    body = [word for index, row in enumerate(h, 1) for word in (-index, *np.flatnonzero(row) + 1)]
    return np.array([0x5080, *h.shape, *body, 0], "<i4").tobytes()
