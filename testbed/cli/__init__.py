"""The `pnc` command. Each command is one module here, listed in `app.COMMANDS`.

These modules import numpy, numba and pydantic only inside functions, so that `pnc --help` is quick.
"""

from testbed.cli.app import main

__all__ = ["main"]
