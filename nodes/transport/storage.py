"""One incoming file on disk: its partial copy, and its publication under a free name."""

import errno
import hashlib
import itertools
import os
import stat
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path

from nodes.transport.hashing import Hasher
from nodes.transport.names import PARTIAL_PREFIX, folded, numbered

_NO_HARD_LINKS = {errno.EPERM, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL}  # the last is Windows'
# Without O_BINARY, Windows turns LF into CR LF and takes 0x1A for the end. It has no O_NOFOLLOW.
_APPEND = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0) | getattr(os, "O_NOFOLLOW", 0)


class PartialFile:
    """Named after the offered name and the contents, so that any later process finds it and no other."""

    def __init__(self, folder: Path, offered: str, name: str, size_bytes: int, digest: bytes, hasher: Hasher) -> None:
        self.folder = folder
        self._name = name
        self._size_bytes = size_bytes
        self._digest = digest
        self._hasher = hasher
        self._path = folder / (PARTIAL_PREFIX + hashlib.sha256(digest + offered.encode()).hexdigest()[:32])

    def find_copy(self) -> Generator[None, None, str | None]:
        """Return the name of an identical file under this name or a numbered one, if there is one."""
        taken = _taken(self.folder)
        for copy in itertools.count():
            path = self.folder / numbered(self._name, copy)
            if folded(path.name) not in taken:
                break
            with suppress(OSError):  # What cannot be read counts as another file.
                if (yield from self._matches(path)):
                    return path.name
        return None

    def resume(self) -> int | None:
        """Return how many bytes an earlier partial file holds, or None if there is none to go on with."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            found = self._path.lstat()
            # A second link is a published file, left by a kill in mid-publication: never write to it.
            if stat.S_ISREG(found.st_mode) and found.st_nlink == 1 and found.st_size <= self._size_bytes:
                return found.st_size
            self._path.unlink()
        return None

    def create(self) -> None:
        self._path.touch(exist_ok=False)

    def append(self, data: bytes) -> None:
        descriptor = os.open(self._path, _APPEND)
        try:
            while data:
                data = data[os.write(descriptor, data) :]
        finally:
            os.close(descriptor)

    def verify(self) -> Generator[None, None, bool]:
        return self._matches(self._path)

    def publish(self) -> str:
        return publish(self._path, self._name)

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _matches(self, path: Path) -> Generator[None, None, bool]:
        found = path.lstat()
        if not stat.S_ISREG(found.st_mode) or found.st_size != self._size_bytes:
            return False
        return (yield from self._hasher.measure(path)) == (self._size_bytes, self._digest)


def publish(partial: Path, name: str) -> str:
    """Give a whole file the first free name in its folder, durably, and return that name."""
    _sync(partial, _APPEND)  # Windows syncs only what is open for writing.
    taken = _taken(partial.parent)
    names = (numbered(name, copy) for copy in itertools.count())
    free = next(each for each in names if folded(each) not in taken and _claim(partial, partial.parent / each))
    with suppress(OSError):
        partial.unlink()
    with suppress(OSError):  # Windows and some file systems cannot sync a folder.
        _sync(partial.parent, os.O_RDONLY)
    return free


def _taken(folder: Path) -> set[str]:
    try:
        return {folded(path.name) for path in folder.iterdir()}
    except OSError:  # not made yet, or a drop box
        return set()


def _claim(partial: Path, target: Path) -> bool:
    try:
        os.link(partial, target)  # Unlike a rename, this never replaces a file.
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        if os.path.lexists(target):
            return False
        partial.rename(target)
    return True


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
