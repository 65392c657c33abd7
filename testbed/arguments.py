"""The kinds of option, each with the check of its values."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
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


def switch(keyword: str, value: object) -> bool:
    """True or False. Text is refused, since "false" would count as true."""
    if not isinstance(given := plain(value), int | None) or given not in (0, 1, None):
        raise InputError(f"`{keyword}` must be True or False, not {value!r:.60}", keyword)
    return bool(given)


@dataclass(frozen=True)
class Option:
    """One kind of option. `check` gives the value as the job takes it, or raises InputError."""

    help: str
    metavar: str = ""

    def check(self, keyword: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Text(Option):
    """Text on the command line. From Python the job may take other things too, and checks them itself."""

    only_text: bool = False

    def check(self, keyword: str, value: Any) -> Any:
        if self.only_text and not isinstance(value, str | None):
            raise _refusal(keyword, "an address such as 'tcp://host:8786'", value)
        return value


class Switch(Option):
    """True or False. None stays None, for a job whose default depends on its config."""

    def check(self, keyword: str, value: Any) -> bool | None:
        return None if value is None else switch(keyword, value)


@dataclass(frozen=True)
class Count(Option):
    """A whole number from 1 up, which from Python may be written as 1e4."""

    metavar: str = "N"
    most: int | None = None

    def check(self, keyword: str, value: Any) -> int | None:
        if (number := plain(value)) is None:
            return None
        if not (is_number(number) and number % 1 == 0 and 1 <= number <= (self.most or number)):
            raise _refusal(keyword, f"a whole number from 1 {f'to {self.most}' if self.most else 'up'}", value)
        return int(number)


class ErrorRate(Option):
    """A target for a BER or FER."""

    LEAST = 1e-15

    def check(self, keyword: str, value: Any) -> float | None:
        if (number := plain(value)) is not None and not (is_number(number) and self.LEAST <= number <= 1):
            raise _refusal(keyword, "a number from 1e-15 to 1", value)
        return number and float(number)


class Choice(Option):
    """One of the allowed names, in either case."""

    def __init__(self, help: str, allowed: Sequence[str]) -> None:
        super().__init__(help)
        self.allowed = list(allowed)

    def check(self, keyword: str, value: Any) -> str | None:
        if value is not None and not (isinstance(value, str) and value.lower() in self.allowed):
            raise _refusal(keyword, f"one of {', '.join(self.allowed)}", value)
        return value and value.lower()


class Place(Option):
    """A file's or folder's path. No shell has expanded a Python caller's leading ~, so that is done here."""

    def check(self, keyword: str, value: Any) -> Any:
        if value is None:
            return None
        if not isinstance(name := plain(value), str) or not name or "\0" in name:
            raise _refusal(keyword, "a path, as a str or a Path", value)
        return Path(os.path.expanduser(name))  # noqa: PTH111 (Path raises on an unknown user)


class Paths(Place):
    """None, one path or several. The flag may be repeated."""

    def check(self, keyword: str, value: Any) -> list[Path]:
        names = given if isinstance(given := plain(value), list) else [given]
        return [Place.check(self, keyword, name) for name in names if name is not None]


@dataclass(frozen=True)
class Setting(Option):
    """Stands for `--set key=value`. With no metavar it takes no value, and turns the key on, or with "no_" off."""

    key: str = ""

    def text(self, keyword: str, value: Any) -> str:
        """The value as it would be typed after the key."""
        if not self.metavar:
            return str(switch(keyword, value) != keyword.startswith("no_")).lower()
        if not (isinstance(given := plain(value), str) or is_number(given)):
            raise InputError(f"{flag_of(keyword)} takes one name or number, not {value!r:.60}", keyword)
        return str(value if is_number(value) else given)  # a float32's own text has no stray digits


def option_of(annotation: Any) -> Option | None:
    """The option that a type is annotated with, if any."""
    return next((mark for mark in getattr(annotation, "__metadata__", ()) if isinstance(mark, Option)), None)


def options_of(declared: type) -> dict[str, Option]:
    """Those of a class in `testbed.declared`, by keyword."""
    return {field.name: option for field in fields(declared) if (option := option_of(field.type))}


def _refusal(keyword: str, wanted: str, value: object) -> InputError:
    return InputError(f"{flag_of(keyword)} must be {wanted}, not {value!r:.60}", keyword)


def check_plot_path(path: Path | None) -> None:
    """Refuses a file name whose ending is no plot format."""
    if path and path.suffix.lower()[1:] not in PLOT_FORMATS:
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {path.name}")
