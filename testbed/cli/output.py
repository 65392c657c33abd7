"""Results go to stdout, and notes to stderr."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from testbed.text import printable


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def note_code(name: str) -> None:
    """Says so if a code file's bits are not sent as its matrix has them."""
    import ldpc

    try:
        code = ldpc.load(name)
    except ldpc.CodeError:
        return  # the command refuses it when it builds the code
    if moved := sum(place != column for place, column in enumerate(code.source_columns.tolist())):
        note(
            f"Note: the last columns of {name} cannot all serve as parity, so {moved} of its {code.n} bits are "
            "reordered; ldpc.load(...).source_columns gives each one's column in the file."
        )
    if code.n_sent < code.n:
        note(
            f"Note: {code.n - code.n_sent} of the {code.n} bits of {name} are punctured, so its rate is "
            f"{code.k}/{code.n_sent} = {code.rate:.3g}."
        )


def say_compiling() -> None:
    note("Compiling the signal-processing kernels. Each is compiled once; this can take a minute or two ...")


def print_result(result: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
    print(json.dumps(result, indent=2) if as_json else "\n".join(map(printable, lines)), flush=True)
