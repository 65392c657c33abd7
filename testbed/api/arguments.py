"""Checks a Python caller's values, as the command line's parser checks a command's."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from testbed.errors import InputError

PathName = str | os.PathLike[str]
PLOT_FORMATS = ("png", "svg", "pdf")


def flag_of(keyword: str) -> str:
    """The option that a keyword stands for. Messages name options; see `testbed.wording`."""
    return "--" + keyword.replace("_", "-")


def plain(value: Any) -> Any:
    """The value with NumPy's arrays and scalars, ranges and paths turned into lists, numbers and text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(item) for item in value]
    return value


def is_number(value: object) -> bool:
    """True and False do not count."""
    return isinstance(value, Real) and not isinstance(value, bool)


def count(keyword: str, value: object, most: int | None = None) -> int | None:
    """A whole number from 1 up, which may be written as 1e4, or None."""
    if (number := plain(value)) is None:
        return None
    if not (is_number(number) and number % 1 == 0 and 1 <= number <= (most or number)):
        span = f"to {most}" if most else "up"
        raise InputError(f"{flag_of(keyword)} must be a whole number from 1 {span}, not {value!r:.60}")
    return int(number)


def error_rate(keyword: str, value: object) -> float | None:
    """A target for a BER or FER, or None."""
    if (number := plain(value)) is None:
        return None
    if not (is_number(number) and 1e-15 <= number <= 1):
        raise InputError(f"{flag_of(keyword)} must be a number from 1e-15 to 1, not {value!r:.60}")
    return float(number)


def switch(keyword: str, value: object) -> bool:
    """True or False. Text is refused, since "false" would count as true."""
    if not isinstance(given := plain(value), int | None) or given not in (0, 1, None):
        raise InputError(f"`{keyword}` must be True or False, not {value!r:.60}")
    return bool(given)


def choice(keyword: str, value: object, allowed: Sequence[str]) -> str:
    """One of the allowed names, in either case."""
    if not isinstance(value, str) or value.lower() not in allowed:
        raise InputError(f"{flag_of(keyword)} must be one of {', '.join(allowed)}, not {value!r:.60}")
    return value.lower()


def path(keyword: str, value: object) -> Path | None:
    """A file's or folder's path, or None. No shell has expanded a leading ~, so that is done here."""
    if value is None:
        return None
    if not isinstance(name := plain(value), str) or not name or "\0" in name:
        raise InputError(f"{flag_of(keyword)} must be a path, as a str or a Path, not {value!r:.60}")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path raises on an unknown user)


def paths(keyword: str, value: object) -> list[Path]:
    """None, one path or several."""
    given = plain(value)
    return [found for name in (given if isinstance(given, list) else [given]) if (found := path(keyword, name))]


def check_plot_path(path: Path | None) -> None:
    """Refuses a file name whose ending is no plot format."""
    if path and path.suffix.lower()[1:] not in PLOT_FORMATS:
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {path.name}")
