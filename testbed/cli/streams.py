"""The standard streams, which may be closed, full, or in an encoding that lacks some characters."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from testbed.errors import CommandError
from testbed.monitor.outlet import reader_has_gone


@contextmanager
def standard_streams() -> Iterator[None]:
    """If the reader of the output has gone, as `head` does, the process ends quietly with status 1."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed from the start; the next file to be opened would take its number
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode, errors="replace"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a file name need not fit the terminal's encoding
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.filename or not (reader_has_gone(error) or error.errno in (errno.ENOSPC, errno.EIO)):
            raise
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:  # Python would try again on its way out, and complain
                with suppress(OSError):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if reader_has_gone(error):
            sys.exit(1)
        raise CommandError(f"cannot write the output ({error.strerror})") from error
