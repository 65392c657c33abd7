"""A sweep's results on disk. The JSON file is also its checkpoint."""

import csv
import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from nodes.provenance import stamp, stamp_of
from nodes.recording import atomic_write as whole_file
from testbed.errors import CommandError, InputError
from testbed.study.point import Point
from testbed.study.scenario import Scenario

SWEEP_FORMAT, SWEEP_VERSION = "pnc-ber", 1


def write_atomically(path: Path, text: str) -> None:
    """Writes the file whole or not at all. Raises CommandError."""
    try:
        whole_file.write_atomically(path, text)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def claim_folder(folder: Path | None) -> Iterator[None]:
    """Makes the folder, and keeps any other study out of it."""
    if folder is None:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout as error:
        raise InputError(f"another pnc is working in {folder}; wait for it, or give --output another folder") from error
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}); give --output another folder") from error
    with held:
        yield


def read_checkpoint(
    path: Path,
    form: str,
    version: int,
    settings: dict[str, Any],
    settings_of: Callable[[Any], Any] = lambda stored: stored["settings"],
) -> dict[str, Any] | None:
    """What an earlier run with those settings stored there, or None if there was none."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != form:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] > version:
            raise InputError(f"{path} is version {stored['version']}, and this pnc reads {version}; upgrade it")
        before = dict(settings_of(stored))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is no {form} file ({error}); move it, or give --output another folder") from error
    now = json.loads(json.dumps(settings))
    if changes := [f"{key} {before.get(key)}, not {now[key]}" for key in now if before.get(key) != now[key]]:
        raise InputError(f"{path} was made with {'; '.join(changes)}; use those, or give --output another folder")
    return dict(stored)


def _as_measured(stored: Any) -> Any:
    """A sweep's settings. LNC's files that lack `checked_frames` were made with A's Doppler on both terminals."""
    settings = dict(stored["settings"])
    if settings.get("scheme") == "lnc" and any("checked_frames" not in point for point in stored["points"]):
        settings["doppler_per_symbol"] = [settings["doppler_per_symbol"][0]] * 2
    return settings


class Store:
    """The points of one scenario. With no path they are kept in memory only."""

    def __init__(self, scenario: Scenario, path: Path | None = None) -> None:
        self.scenario = scenario
        self.path = path
        self.code = scenario.load_code()
        self._settings = scenario.model_dump() | {"code_sha256": self.code.sha256}
        self.points: dict[float, Point] = {}
        if stored := path and read_checkpoint(path, SWEEP_FORMAT, SWEEP_VERSION, self._settings, _as_measured):
            try:
                points = (Point.model_validate(stamp_of(stored) | point) for point in stored["points"])
                self.points = {point.ebn0_db: point for point in points}
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(f"{path} has a damaged point; move it, or give --output another folder") from error

    def point(self, ebn0_db: float) -> Point:
        """The point at that Eb/N0, which is made empty if it is new."""
        ebn0_db = round(ebn0_db, 6)
        return self.points.setdefault(ebn0_db, Point(ebn0_db=ebn0_db))

    def measured(self) -> list[Point]:
        """The points that have any frames, by rising Eb/N0."""
        return [point for _, point in sorted(self.points.items()) if point.frames]

    def document(self, points: list[Point]) -> dict[str, Any]:
        """Those points and the settings, as the JSON that is stored and printed."""
        return {
            "format": SWEEP_FORMAT,
            "version": SWEEP_VERSION,
            **stamp(),
            "settings": self._settings,
            "points": [point.summary() for point in points],
        }

    def save(self) -> None:
        """Writes the checkpoint, if there is a path."""
        if self.path:
            write_atomically(self.path, json.dumps(self.document(self.measured()), indent=1) + "\n")

    def save_csv(self, path: Path) -> None:
        """Every row carries the settings, so that tables can be joined and none needs a comment line."""
        document = self.document(self.measured())
        rows = [point | self._settings for point in document["points"]]
        text = io.StringIO()
        writer = csv.DictWriter(text, rows[0] if rows else [], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_atomically(path, text.getvalue())
