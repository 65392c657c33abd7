"""Puts the commit into a built package, which has no git folder to ask."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root, self._scratch = Path(self.root), tempfile.TemporaryDirectory()
        if version != "editable" and not (root / "nodes" / "commit.txt").exists():
            path = Path(self._scratch.name) / "commit.txt"
            path.write_text(runpy.run_path(str(root / "nodes" / "provenance.py"))["checkout_commit"](root))
            build_data["force_include"][str(path)] = "nodes/commit.txt"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
