"""Which testbed this is, for whatever it stores."""

import subprocess
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

UNKNOWN = "unknown"
BETWEEN = ", "  # the makers of a point that several have added to
_ROOT = Path(__file__).parents[1]


def checkout_commit(root: Path) -> str:
    """The commit of that source tree, with "-modified" if it has been edited. A built package carries its own."""
    if (built := root / "nodes" / "commit.txt").is_file():
        return built.read_text().strip()
    if not (root / ".git").exists():  # or git would answer for a repository further up
        return UNKNOWN

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        return subprocess.check_output(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL, text=True).strip()

    try:
        return git("rev-parse", "--short=12", "HEAD") + "-modified" * bool(git("status", "--porcelain", "-uno"))
    except (OSError, subprocess.CalledProcessError):
        return UNKNOWN


@cache
def stamp() -> Mapping[str, str]:
    """This testbed's `pnc_version` and `pnc_commit`."""
    return {"pnc_version": metadata.version("pnc-testbed"), "pnc_commit": checkout_commit(_ROOT)}


def stamp_of(document: Mapping[str, Any]) -> dict[str, str]:
    """That of a stored file, which stands for any of its points that has none."""
    return {key: str(document.get(key, UNKNOWN)) for key in ("pnc_version", "pnc_commit")}


def makers(point: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each version and commit that has added to the point, in turn."""
    versions, commits = (text.split(BETWEEN) for text in stamp_of(point).values())
    return [maker for maker in zip(versions, commits, strict=False) if all(maker)]


def describe_makers(points: Iterable[Mapping[str, Any]]) -> list[str]:
    """A line if the points do not all come from one version and commit."""
    found = [f"{version} (commit {commit})" for version, commit in sorted({m for p in points for m in makers(p)})]
    if len(found) < 2:
        return []
    return [f"These results come from different versions of the testbed, which may not agree: {', '.join(found)}."]
