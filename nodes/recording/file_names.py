"""What GQRX, SDR++ and SDR# say about a recording in its name."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from nodes.recording.samples import Recording

# For each recorder: its default name, and the layout of the time in it. A name's time is in UTC if it has the group
# `utc`. SDR++ uses the computer's zone unless told otherwise, and does not say which.
_PATTERNS = {
    "GQRX": (r"(?P<utc>gqrx)_(?P<time>\d{8}_\d{6})_(?P<hz>\d{1,12})_(?P<rate>\d{1,10})_(?P<cf32>fc)", "%Y%m%d_%H%M%S"),
    "SDR++": (r"baseband_(?P<hz>\d{1,12})Hz_(?P<time>\d\d-\d\d-\d\d_\d\d-\d\d-\d{4})", "%H-%M-%S_%d-%m-%Y"),
    "SDR#": (r"SDRSharp_(?P<time>\d{8}_\d{6})(?P<utc>Z)?_(?P<hz>\d{1,12})(?P<kilo>k)?Hz", "%Y%m%d_%H%M%S"),
}


@dataclass(frozen=True)
class FileName:
    """What a recorder put in a file's name. `raw_format` is a key of RAW_FORMATS."""

    recorder: str
    raw_format: str | None
    sample_rate_hz: float | None
    frequency_hz: float | None
    time: datetime | None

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
            recording.notes.append(f"its name, as {self.recorder} writes them, gives {' and '.join(taken)}")


def parse_name(name: str) -> FileName | None:
    """None if it is no recorder's name. Words may have been added before or after.

    >>> parse_name("gqrx_20260101_000000_915000000_2000000_fc.raw").sample_rate_hz
    2000000.0
    """
    for recorder, (pattern, layout) in _PATTERNS.items():
        if found := re.search(pattern, name, re.IGNORECASE | re.ASCII):
            parts = found.groupdict()
            try:
                time = datetime.strptime(parts["time"], layout).replace(tzinfo=UTC if parts.get("utc") else None)
            except ValueError:
                time = None
            frequency_hz = float(parts["hz"]) * (1e3 if parts.get("kilo") else 1)
            rate_hz = float(parts.get("rate") or 0)
            return FileName(recorder, "cf32" if "cf32" in parts else None, rate_hz or None, frequency_hz or None, time)
    return None
