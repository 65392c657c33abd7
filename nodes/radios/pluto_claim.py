"""Keeps two of our processes on one computer from opening one Pluto. Its iiod would let them share the streams."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nodes.radios.base import RadioError


@contextmanager
def claim(key: str, described: str) -> Iterator[None]:
    """Holds the lock of that key, or raises RadioError. The system lets go of it however the process ends."""
    path = Path(tempfile.gettempdir(), f"pnc-pluto-{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock")
    try:
        descriptor = _lock(path)
    except BlockingIOError:
        raise RadioError(
            f"another node or pnc command on this computer has {described} open; "
            "stop it, or give each node a Pluto with an address of its own"
        ) from None
    except OSError as error:
        raise RadioError(f"cannot lock {path} ({error.strerror}); remove it, or set TMPDIR") from error
    try:
        yield
    finally:
        with suppress(OSError):  # it may be another user's
            path.unlink()
        os.close(descriptor)


def _lock(path: Path) -> int:
    if sys.platform == "win32":
        import msvcrt

        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)  # which goes with its last holder
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError as error:
            os.close(descriptor)
            raise BlockingIOError from error
        return descriptor
    import fcntl

    while True:
        try:  # a shared folder refuses O_CREAT on another user's file
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
        except FileNotFoundError:
            descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_CREAT, 0o644)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        if os.fstat(descriptor).st_nlink:  # otherwise its last holder has just removed it
            return descriptor
        os.close(descriptor)
