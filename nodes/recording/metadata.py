"""SigMF metadata: written strictly, and read as leniently as is safe.

The sigmf package checks what is written, in the tests. It is not used here because it wants a whole valid file, and
recordings come marked with a BOM, from old versions, cut short, or far larger than memory.
"""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from dsp.waveform.sequences import WAVEFORM_VERSION
from ldpc.formats.text import TextError, decode_text
from nodes.provenance import stamp
from nodes.recording.samples import MAX_HEADER_BYTES, Capture, RecordingError, SampleFormat, format_time
from nodes.settings import Settings

RECORDING_VERSION = 1
MAX_METADATA_BYTES = 64 << 20
HEAD_BYTES = 1 << 14


@dataclass(frozen=True, order=True, slots=True)
class Annotation:
    """One burst of a recording. `start` and `length` are in samples of the file."""

    start: int
    length: int
    label: str
    sender: str


def head_digest(data: bytes) -> str:
    """Tells replay whether these are still the very samples that a node heard."""
    return hashlib.sha256(data[:HEAD_BYTES]).hexdigest()


def format_metadata(
    settings: Settings, extension: dict[str, Any], captures: Iterable[Capture], annotations: Iterable[Annotation]
) -> str:
    """It has no checksum, which would cost a pass over the data and be wrong after a crash."""
    ours: dict[str, Any] = {"version": RECORDING_VERSION, "waveform_version": settings.link.waveform_version}
    ours |= {"link": settings.link.model_dump()}
    about = {
        "core:datatype": "cf32_le",
        "core:sample_rate": settings.link.sample_rate_hz,
        "core:version": "1.2.6",
        "core:recorder": "pnc-testbed {pnc_version} ({pnc_commit})".format(**stamp()),
        "core:extensions": [{"name": "pnc", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
    } | {f"pnc:{key}": value for key, value in (ours | extension).items()}
    if settings.sharing_note:
        about |= {"core:description": f"{settings.sharing_note}.", "pnc:shared_radio": settings.sharing_note}
    capture_rows = [
        {"core:sample_start": c.start, "core:global_index": c.count, "core:frequency": settings.link.carrier_hz}
        | ({} if c.time is None else {"core:datetime": format_time(c.time)})
        | ({} if c.slot_count is None else {"pnc:slot_start": c.slot_count})
        for c in captures
    ]
    annotation_rows = [
        {"core:sample_start": a.start, "core:sample_count": a.length, "core:label": a.label, "pnc:sender": a.sender}
        for a in sorted(annotations)
    ]

    def rows(table: list[dict[str, Any]]) -> str:
        return "[" + ",".join(f"\n  {json.dumps(row)}" for row in table) + "\n]"

    parts = {
        "global": json.dumps(about, indent=2),
        "captures": rows(capture_rows),
        "annotations": rows(annotation_rows),
    }
    return "{" + ",\n".join(f'"{name}": {text}' for name, text in parts.items()) + "}\n"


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


def parse_metadata(data: bytes) -> Metadata:
    """Reads a .sigmf-meta file's bytes, or raises RecordingError with the cause."""
    if len(data) > MAX_METADATA_BYTES:
        raise RecordingError(f"the metadata is over the limit of {MAX_METADATA_BYTES >> 20} MiB")
    try:
        document = json.loads(decode_text(data, "the metadata"))
    except (TextError, ValueError, RecursionError) as error:
        raise RecordingError(f"the metadata is not valid JSON ({error})") from error
    about = _section(_section(document).get("global"))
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
        _captures(_section(document).get("captures"), _whole(about, "core:offset", 0)),
        extension,
        str(about.get("core:sha512") or "").strip().lower(),
        str(about.get("core:dataset") or ""),
        _whole(about, "core:trailing_bytes", 0),
    )


def _captures(rows: object, offset: int) -> list[Capture]:
    captures: list[Capture] = []
    for row in map(_section, rows if isinstance(rows, list) else []):
        start = max(_whole(row, "core:sample_start", offset) - offset, 0) if captures else 0
        if captures and start < captures[-1].start:
            raise RecordingError("its captures are not in order of core:sample_start")
        if (header_bytes := _whole(row, "core:header_bytes", 0)) > MAX_HEADER_BYTES:
            raise RecordingError(f"core:header_bytes is over the limit of {MAX_HEADER_BYTES}")
        slot_count = _whole(row, "pnc:slot_start", 0) if "pnc:slot_start" in row else None
        count = _whole(row, "core:global_index", start)
        time = _time(row.get("core:datetime"))
        captures.append(Capture(start, count, _number(row, "core:frequency"), header_bytes, slot_count, time))
    return captures or [Capture()]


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
