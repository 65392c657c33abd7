"""Hashes files a little in each slot, so that a large one never makes the terminal miss its turn."""

import hashlib
from collections.abc import Generator
from pathlib import Path

BYTES_PER_SLOT = 8 << 20
_BLOCK_BYTES = 1 << 18

Job = Generator[None, None, None]  # yields to wait for the next slot


class Hasher:
    """Shares one slot's allowance of reading among all jobs."""

    def __init__(self) -> None:
        self._allowance_bytes = 0

    def begin_slot(self) -> None:
        self._allowance_bytes = BYTES_PER_SLOT

    def measure(self, path: Path) -> Generator[None, None, tuple[int, bytes]]:
        """Return the file's size in bytes and its SHA-256, yielding whenever the allowance is spent."""
        digest = hashlib.sha256()
        with path.open("rb") as file:
            while True:
                while self._allowance_bytes <= 0:
                    yield
                block = file.read(_BLOCK_BYTES)
                if not block:
                    return file.tell(), digest.digest()
                digest.update(block)
                self._allowance_bytes -= len(block)
