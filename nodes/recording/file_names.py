"""What recorders say about a recording in its name."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from nodes.recording.samples import Recording

# For each recorder: its default name, and the layout of the time in it. A name's time is in UTC if it has the group
# `utc`. SDR++ uses the computer's zone unless told otherwise, and does not say which.
_PATTERNS = {
    "GQRX": (r"(?P<utc>gqrx)_(?P<time>\d{8}_\d{6})_(?P<hz>\d{1,12})_(?P<rate>\d{1,10})_(?P<type>fc)", "%Y%m%d_%H%M%S"),
    "SDR++": (r"baseband_(?P<hz>\d{1,12})Hz_(?P<time>\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})", "%H-%M-%S_%d-%m-%Y"),
    "SDR#": (r"SDRSharp_(?P<time>\d{8}_\d{6})(?P<utc>Z)?_(?P<hz>\d{1,12})(?P<hz_prefix>k)?Hz", "%Y%m%d_%H%M%S"),
    "SatDump": (
        r"(?:(?P<time>\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d)_)?(?P<rate>\d{4,10})SPS_(?P<hz>\d{1,12})Hz"
        r"(?:.*\.(?P<type>f32|[si]16|[siu]8)$)?",
        "%Y-%m-%d_%H-%M-%S",
    ),
    "rtl_433": (
        r"_(?P<hz>\d{1,6}(?:\.\d+)?)(?P<hz_prefix>M)(?:Hz)?_(?P<rate>\d{1,6}(?:\.\d+)?)(?P<rate_prefix>k)(?:sps)?(?![a-z\d])",
        "",
    ),
    # Anyone's, but not after a digit and a mark: 2_4Msps may mean 2.4 or 4.
    "": (r"(?<![\d.])(?<!\d[_,p])(?P<rate>\d{1,6}(?:\.\d+)?)(?P<rate_prefix>[kM])sps", ""),
}
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6}
_TYPES = {"fc": "cf32", "f32": "cf32", "s16": "cs16", "i16": "cs16", "s8": "cs8", "i8": "cs8", "u8": "cu8"}


@dataclass(frozen=True)
class Description:
    """What a file's name, or a file beside it, says of it. `raw_format` is a key of RAW_FORMATS."""

    source: str
    raw_format: str | None
    sample_rate_hz: float | None
    frequency_hz: float | None
    time: datetime | None
    problems: tuple[str, ...] = ()
    path: Path | None = None

    def complete(self, recording: Recording) -> None:
        """Fills in what the file itself does not say, with a note."""
        first, taken = recording.captures[0], []
        if self.sample_rate_hz and recording.sample_rate_hz is None:
            recording.sample_rate_hz = self.sample_rate_hz
            taken.append(f"{self.sample_rate_hz / 1e6:.9g} MS/s")
        if self.frequency_hz and all(capture.frequency_hz is None for capture in recording.captures):
            recording.captures = [replace(capture, frequency_hz=self.frequency_hz) for capture in recording.captures]
            taken.append(f"a centre of {self.frequency_hz / 1e6:.12g} MHz")
        if self.time and (first.time is None or (self.time.tzinfo and not first.time.tzinfo)):
            recording.captures[0] = replace(recording.captures[0], time=self.time)
        if taken:
            recording.notes.append(f"{self.source} gives {' and '.join(taken)}")
        recording.notes += self.problems
        recording.rate_expected |= bool(self.problems)
        recording.other_files += filter(None, [self.path])


def parse_name(name: str) -> Description | None:
    """None if it is no recorder's name. Words may have been added before or after.

    >>> parse_name("gqrx_20260101_000000_915000000_2000000_fc.raw").sample_rate_hz
    2000000.0
    """
    for recorder, (pattern, layout) in _PATTERNS.items():
        if found := re.search(pattern, name, re.IGNORECASE | re.ASCII):
            parts = defaultdict(str, {key: text.lower() for key, text in found.groupdict("").items()})
            try:
                time = datetime.strptime(parts["time"] or "?", layout).replace(tzinfo=UTC if parts["utc"] else None)
            except ValueError:
                time = None
            rate_hz, frequency_hz = (
                round(float(parts[key] or 0) * _PREFIXES[parts[f"{key}_prefix"]], 3) or None for key in ("rate", "hz")
            )
            source = f"its name, as {recorder} writes them," if recorder else "its name"
            return Description(source, _TYPES.get(parts["type"]), rate_hz, frequency_hz, time)
    return None
