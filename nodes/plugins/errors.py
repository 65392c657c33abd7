"""How a fault in a user's own code is reported."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class PluginError(ValueError):
    """A user's own function cannot be loaded, raised an exception, or returned something unusable."""


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turns any exception inside into a PluginError that has it as its cause, and names the user's file and line."""
    try:
        yield
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        from nodes.plugins.digest import is_library_file  # which `pnc --help` need not wait for

        theirs = [f for f in traceback.extract_tb(error.__traceback__) if not is_library_file(f.filename)]
        where = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
        raise PluginError(f"{what} raised {type(error).__name__}: {error}{where}") from error
