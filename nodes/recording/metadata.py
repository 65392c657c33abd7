"""Reads SigMF metadata, as leniently as is safe.

The sigmf package checks what is written, in the tests. It is not used here because it wants a whole valid file, and
recordings come marked with a BOM, from old versions, cut short, or far larger than memory.
"""

import hashlib
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import IO, Any

from dsp.waveform.sequences import WAVEFORM_VERSION
from nodes.recording.json_reader import JsonReader
from nodes.recording.samples import MAX_HEADER_BYTES, Capture, RecordingError, SampleFormat
from nodes.recording.streams import as_text

RECORDING_VERSION = 1
MAX_CAPTURES = 1 << 23  # four days of the shortest slots, each kept by itself
HEAD_BYTES = 1 << 14


def head_digest(data: bytes) -> str:
    """Tells replay whether these are still the very samples that a node heard."""
    return hashlib.sha256(data[:HEAD_BYTES]).hexdigest()


@dataclass(frozen=True)
class Metadata:
    """What a SigMF file says of its samples. `extension` has its `pnc:` keys, without that prefix."""

    format: SampleFormat
    sample_rate_hz: float | None
    captures: list[Capture]
    extension: dict[str, Any]
    sha512: str
    dataset: str  # the data file's name, where it is not the usual one
    trailing_bytes: int


def parse_collection(file: IO[bytes]) -> list[str]:
    """The names of the recordings in a .sigmf-collection file. Version 1.0 has them in pairs, and 1.2 in objects."""
    with as_text(file) as text:
        streams = _section(_section(JsonReader(text).value()).get("collection")).get("core:streams")
    rows = streams if isinstance(streams, list) else []
    return [str(row[0] if isinstance(row, list) and row else _section(row).get("name", row)) for row in rows]


def parse_metadata(file: IO[bytes]) -> Metadata:
    """Reads a .sigmf-meta file, or raises RecordingError with the cause. Annotations, the bulk of it, are not kept."""
    about: dict[str, Any] = {}
    captures: list[Capture] | None = None
    with as_text(file) as text:
        reader = JsonReader(text)
        for key in (key.strip().lower() for key in reader.keys()):  # noqa: SIM118
            if key == "global":
                about = _section(reader.value())
            elif key == "captures":
                captures = _captures(reader.items())
            elif key == "annotations" and about and captures is not None:
                break
            else:
                deque(reader.items(), maxlen=0)
    if "core:datatype" not in about:
        raise RecordingError("the metadata has no core:datatype in a global section, so it is not SigMF")
    sample_format = SampleFormat.parse(about["core:datatype"])
    if (channels := _whole(about, "core:num_channels", 1)) != 1:
        raise RecordingError(f"it has {channels} channels; save the relay's alone")
    extension = {key[4:]: value for key, value in about.items() if key.startswith("pnc:")}
    for key, newest in (("version", RECORDING_VERSION), ("waveform_version", WAVEFORM_VERSION)):
        if _whole(about, f"pnc:{key}", 1) > newest:
            raise RecordingError(f"it has pnc:{key} {extension[key]}, and this pnc reads {newest}; upgrade pnc-testbed")
    rate_hz = _number(about, "core:sample_rate")
    if rate_hz is not None and not 1 <= rate_hz <= 1e10:
        raise RecordingError(f"core:sample_rate must be from 1 to 1e10, not {rate_hz:g}")
    return Metadata(
        sample_format,
        rate_hz,
        _counted_from(captures or [Capture()], _whole(about, "core:offset", 0)),
        extension,
        str(about.get("core:sha512") or "").strip().lower(),
        str(about.get("core:dataset") or ""),
        _whole(about, "core:trailing_bytes", 0),
    )


def _counted_from(captures: list[Capture], offset: int) -> list[Capture]:
    """With starts that count from the file's first sample, and a count for each."""
    for at, capture in enumerate(captures):
        start = max(capture.start - offset, 0) if at else 0
        if start != capture.start or capture.count < 0:
            captures[at] = replace(capture, start=start, count=start if capture.count < 0 else capture.count)
    return captures


def _captures(rows: Iterable[object]) -> list[Capture]:
    """One with no `core:global_index` has a count of -1."""
    captures: list[Capture] = []
    for row in map(_section, rows):
        start = _whole(row, "core:sample_start", 0) if captures else 0
        if len(captures) == MAX_CAPTURES:
            raise RecordingError(f"it is over the limit of {MAX_CAPTURES} captures")
        if captures and start < captures[-1].start:
            raise RecordingError("its captures are not in order of core:sample_start")
        if (header_bytes := _whole(row, "core:header_bytes", 0)) > MAX_HEADER_BYTES:
            raise RecordingError(f"core:header_bytes is over the limit of {MAX_HEADER_BYTES}")
        slot_count = _whole(row, "pnc:slot_start", 0) if "pnc:slot_start" in row else None
        count = _whole(row, "core:global_index", -1)
        time = _time(row.get("core:datetime"))
        captures.append(Capture(start, count, _number(row, "core:frequency"), header_bytes, slot_count, time))
    return captures


def _time(value: object) -> datetime | None:
    """None for what is no ISO 8601 time, which is no reason to refuse the samples."""
    try:
        time = datetime.fromisoformat(value.strip().upper()) if isinstance(value, str) else None
        return time.astimezone(UTC) if time and time.tzinfo else time
    except (ValueError, OverflowError):
        return None


def _section(value: object) -> dict[str, Any]:
    return {key.strip().lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def _number(section: dict[str, Any], key: str) -> float | None:
    if (value := section.get(key)) is None:
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise RecordingError(f"{key} must be a number, not {value!r:.40}")
    return number


def _whole(section: dict[str, Any], key: str, default: int) -> int:
    number = _number(section, key)
    if number is not None and not (0 <= number < 2**53 and number.is_integer()):
        raise RecordingError(f"{key} must be a whole number from 0 up, not {number:g}")
    return default if number is None else int(number)
