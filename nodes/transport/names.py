"""Makes text from the air safe to show, and to use as a file name."""

import unicodedata
from pathlib import PurePosixPath

PARTIAL_PREFIX = ".pnc-partial-"
_MAX_NAME_BYTES = 255
_MAX_SUFFIX_BYTES = 32
_MAX_TEXT_BYTES = 1024
_UNSAFE_CATEGORIES = {"Cc", "Cf", "Zl", "Zp"}  # controls, direction overrides, line breaks


def safe_text(raw: bytes) -> str:
    """The other terminal's text, made safe to print."""
    text = raw[:_MAX_TEXT_BYTES].decode(errors="replace")
    return "".join("_" if unicodedata.category(letter) in _UNSAFE_CATEGORIES else letter for letter in text)


def safe_name(raw: bytes) -> str:
    """Return one path component that is neither special nor a partial file's.

    >>> safe_name(b"../etc/passwd")
    '.._etc_passwd'
    """
    name = safe_text(raw).replace("/", "_").replace("\\", "_")
    if name in ("", ".", "..") or name.casefold().startswith(PARTIAL_PREFIX):
        name = "_" + name
    return numbered(name, 0)


def numbered(name: str, copy: int) -> str:
    """Return the name of that copy, shortened to what file systems allow; copy 0 has no number.

    >>> numbered("photo.jpg", 2)
    'photo (2).jpg'
    """
    suffix = PurePosixPath(name).suffix
    if len(suffix.encode()) > _MAX_SUFFIX_BYTES:
        suffix = ""
    ending = f" ({copy}){suffix}" if copy else suffix
    stem = name.removesuffix(suffix).encode()[: _MAX_NAME_BYTES - len(ending.encode())]
    return stem.decode(errors="ignore") + ending
