"""Finds a config by name or path, and reads it however an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from testbed.errors import InputError

MAX_CONFIG_BYTES = 64 * 1024

_PACKAGE = Path(__file__).resolve().parent.parent
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read config {path}: {error.strerror}") from error
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is over the {MAX_CONFIG_BYTES // 1024} KiB limit for a config; is it one?")
    text = _decode(data, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests too deeply to be a config") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, str(error))}") from error


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # unmarked UTF-16: TOML starts with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save it as UTF-8") from error
    # A no-break space comes with text pasted from a web page.
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def _syntax_hint(text: str, complaint: str) -> str:
    found = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].partition("#")[0].strip()
    if "=" not in line or "overwrite" in complaint:
        return ""
    return f'\nIn {line[:50]!r}: write a value as 9.5, true, "awgn" or "915 MHz", with straight quotes.'
