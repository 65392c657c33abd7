"""The text file that a PortaPack writes beside a capture, with lines such as `sample_rate=500000`."""

import re
from pathlib import Path

from nodes.recording.file_names import Description
from nodes.recording.sigmf_files import beside
from nodes.recording.streams import as_text

_MOST_CHARS = 1 << 16
_LINE = re.compile(r"^\W*(sample[_ ]rate|center[_ ]frequency)\W*?[=:](.*)", re.IGNORECASE | re.MULTILINE)
_RANGES_HZ = {"sample_rate": (1e3, 1e10), "center_frequency": (0, 1e13)}


def read_side_file(samples: Path) -> Description | None:
    """What the `.TXT` file with the same stem says, if there is one and it says anything."""
    if (path := beside(samples.with_suffix(""), ".TXT")) is None or path == samples:
        return None
    try:
        with path.open("rb") as file, as_text(file) as text:
            lines = _LINE.findall(text.read(_MOST_CHARS))
    except OSError:
        return None
    values, problems = dict[str, float](), []
    for key, (least, most) in _RANGES_HZ.items():
        given = {value.partition("#")[0].strip().strip("\"'\x1a") for name, value in lines if name[0].lower() == key[0]}
        numbers = {float(text) if re.fullmatch(r"\+?\d+(\.0*|(\.\d+)?[eE]\+?\d+)?", text) else -1 for text in given}
        if len(numbers) == 1 and least <= min(numbers) <= most:
            values[key] = min(numbers)
        elif given:
            problems.append(f"{path.name} gives {key} as {' and '.join(sorted(given))!r:.60}, not one number of hertz")
    rate_hz, frequency_hz = map(values.get, _RANGES_HZ)
    return Description(path.name, None, rate_hz, frequency_hz, None, tuple(problems), path) if lines else None
