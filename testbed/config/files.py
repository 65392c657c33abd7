"""Finds a config by name or path, and reads it however an editor saved it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ldpc.formats.text import TextError, read_text
from testbed.errors import InputError

MAX_CONFIG_BYTES = 64 * 1024  # far above any real config, and it stops a recording that was named by mistake

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled_configs() -> dict[str, Path]:
    """The scenarios that ship with the testbed, by name."""
    in_wheel = _PACKAGE / "bundled_configs"
    folder = in_wheel if in_wheel.is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_config(name_or_path: str) -> Path:
    """A bundled name wins over a file of the same name, which `./name` still reaches."""
    bundled = bundled_configs()
    if path := bundled.get(name_or_path.strip().lower()):
        return path
    path = Path(name_or_path)
    try:
        if name_or_path and path.expanduser().exists():
            return path.expanduser()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read config {name_or_path}: {error}") from error
    raise InputError(f"no config {name_or_path!r}: give the path of a TOML file, or one of {', '.join(bundled)}")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Raises InputError if it cannot be read, or is not TOML."""
    try:
        text = read_text(path, "config", MAX_CONFIG_BYTES)
    except TextError as error:
        raise InputError(str(error)) from error
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests too deeply to be a config") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, str(error))}") from error


def _syntax_hint(text: str, complaint: str) -> str:
    found = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].partition("#")[0].strip()
    if "=" not in line or "overwrite" in complaint:
        return ""
    return f'\nIn {line[:50]!r}: write a value as 9.5, true, "awgn" or "915 MHz", with straight quotes.'
