"""How much the other terminal, who may be anyone in range, may store here."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from nodes.settings import FileSettings

_MB = 1_000_000


class QuotaError(Exception):
    """A file would pass a limit. The text is for both users, and names the key that moves the limit."""


class Quota:
    """Counts what one process stores. `invited` gives the size of each file, by name, that this user asked for.

    Those come on top of the limits, and may be hidden.
    """

    def __init__(self, limits: FileSettings, invited: Mapping[str, int]) -> None:
        self._limits, self._invited = limits, invited
        self._left_bytes = limits.max_total_mb * _MB + sum(invited.values())
        self._left_files = limits.max_count + len(invited)
        self.listed = limits.max_listed + len(invited)

    def may_hide(self, name: str) -> bool:
        return self._limits.allow_hidden or name in self._invited

    def check(self, folder: Path, name: str, size_bytes: int, held_bytes: int) -> None:
        """Raises QuotaError unless the rest of a file fits. An offer reserves nothing, so ask before each write."""
        limits, due_bytes = self._limits, size_bytes - held_bytes
        if due_bytes > self._left_bytes:
            raise QuotaError(f"the receiver takes {limits.max_total_mb:g} MB in a run; raise its files.max_total_mb")
        if not due_bytes or size_bytes <= self._invited.get(name, 0):
            return
        if shutil.disk_usage(folder).free - due_bytes < limits.min_free_mb * _MB:
            raise QuotaError(
                f"it would leave the receiver's disk less than {limits.min_free_mb:g} MB; "
                "make room, or lower its files.min_free_mb"
            )

    def spend_file(self) -> None:
        if self._left_files <= 0:
            raise QuotaError(f"the receiver takes {self._limits.max_count} files in a run; raise its files.max_count")
        self._left_files -= 1

    def spend_bytes(self, size_bytes: int) -> None:
        self._left_bytes -= size_bytes
