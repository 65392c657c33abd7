"""A measurement on disk. The JSON file is also its checkpoint."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from nodes.plugins.checked import digests
from nodes.protocol.link import Link
from nodes.provenance import stamp, stamp_of
from nodes.runtime.radios import backend_of
from nodes.settings import NODE_NAMES, FileSettings, Settings
from testbed.config.addresses import ADDRESS_KEYS, SHARE_KEY
from testbed.errors import InputError
from testbed.measurement.gains import Transmitters
from testbed.measurement.records import FORMAT, VERSION, MeasuredPoint
from testbed.measurement.result import Measurement
from testbed.measurement.schemes import SCHEMES
from testbed.study.store import read_checkpoint, write_atomically

STEM = "measure"
# These change no result, so a measurement may resume with others.
_INCIDENTAL_KEYS = {
    *ADDRESS_KEYS,
    SHARE_KEY,
    "air.pace",
    "sockets.key_file",
    *(f"files.{key}" for key in FileSettings.model_fields),
    *(f"{name}.{key}" for name in NODE_NAMES for key in ("watch", "command")),
}


def new_measurement(link: Link, transmitters: Transmitters, frames: int, steps_ebn0: bool) -> Measurement:
    """One with no points yet, on the link that all its points start from."""
    settings = link.settings
    values = dict(_flatten(settings.model_dump(mode="json")))
    left_out = _INCIDENTAL_KEYS | ({"air.ebn0_db", "link.scheme"} if steps_ebn0 else set())
    media = {backend_of(node).medium(node) for node in map(settings.node, NODE_NAMES)}
    return Measurement.model_validate(
        {
            **stamp(),
            "medium": next(name for name in ("external", "real", "emulated", "simulated") if name in media),
            "shared_radio": settings.sharing_note,
            "settings": {
                "frames": frames,
                "stepped": "ebn0_db" if steps_ebn0 else "tx_gain_offset_db",
                **{key: value for key, value in values.items() if key not in left_out and key != "version"},
                "code_sha256": link.modulation.code.sha256,
                **digests(settings),
            },
            "devices": {name: transmitter.device for name, transmitter in transmitters.items()},
        }
    )


def resume(folder: Path, fresh: Measurement) -> Measurement:
    """What the folder holds of that measurement. Raises InputError if it holds another."""
    path, elsewhere = folder / f"{STEM}.json", "give --output another folder"
    # The settings are compared below, where a key that a later release has added can take its default.
    if (document := read_checkpoint(path, FORMAT, VERSION, {})) is None:
        return fresh
    try:
        stored = Measurement.model_validate(document)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at {where}; move it, or {elsewhere}") from error
    if not stored.points:
        return fresh
    if unknown := {point.scheme for point in stored.points} - set(SCHEMES):
        raise InputError(f"{path} has the scheme {min(unknown)}, which this pnc lacks; upgrade it, or {elsewhere}")
    defaults = dict(_flatten(Settings().model_dump(mode="json")))
    before, now = defaults | _identity(stored), _identity(fresh)
    for values in (before, now):  # an interferer of an earlier release lacks the newer keys
        values["air.interferers"] = [
            {k: v for k, v in one.items() if v is not None} for one in values["air.interferers"]
        ]
    if changes := [f"{key} {before.get(key)}, not {value}" for key, value in now.items() if before.get(key) != value]:
        raise InputError(f"{path} was made with {'; '.join(changes)}; use those, or {elsewhere}")
    kept = {
        key: [point if point.pnc_version else point.model_copy(update=stamp_of(document)) for point in points]
        for key, points in (("points", stored.points), ("ideal", stored.ideal))
    }
    return fresh.model_copy(update={**kept, "ideal_receiver": stored.ideal_receiver})


def save(folder: Path, measurement: Measurement) -> None:
    """Writes the JSON and the CSV. Every row carries the settings and devices, so that tables can be joined."""
    write_atomically(folder / f"{STEM}.json", json.dumps(measurement.to_dict(), indent=1) + "\n")
    shared = {
        "format": FORMAT,
        "version": VERSION,
        "medium": measurement.medium,
        "shared_radio": measurement.shared_radio,
    }
    for key, value in _identity(measurement).items():
        shared["frames_each_way" if key == "frames" else key] = json.dumps(value) if isinstance(value, list) else value
    text = io.StringIO()
    writer = csv.DictWriter(text, [*MeasuredPoint.model_fields, *shared], lineterminator="\n")
    writer.writeheader()
    for point in measurement.points:
        writer.writerow(point.model_dump() | {"code_shares": json.dumps(point.code_shares)} | shared)
    write_atomically(folder / f"{STEM}.csv", text.getvalue())


def _identity(measurement: Measurement) -> dict[str, Any]:
    return measurement.settings | dict(_flatten(measurement.devices, "devices."))


def _flatten(tree: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    pairs = []
    for key, value in tree.items():
        pairs += _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]
    return pairs
