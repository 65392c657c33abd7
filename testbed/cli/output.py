"""Results go to stdout, and notes to stderr."""

import json
import sys
from collections.abc import Iterable
from typing import Any

from testbed.text import printable


def note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def say_compiling() -> None:
    note("Compiling the signal-processing kernels. Each is compiled once; this can take a minute or two ...")


def print_result(result: dict[str, Any], lines: Iterable[str], as_json: bool) -> None:
    print(json.dumps(result, indent=2) if as_json else "\n".join(map(printable, lines)), flush=True)
