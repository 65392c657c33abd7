"""Makes text from the air safe to show, and to use as a file name."""

import re
import unicodedata
from pathlib import PurePosixPath

PARTIAL_PREFIX = ".pnc-partial-"
_MAX_NAME_BYTES = 255
_MAX_SUFFIX_BYTES = 32
_MAX_TEXT_BYTES = 1024
_UNSAFE_CATEGORIES = {"Cc", "Cf", "Zl", "Zp"}  # controls, direction overrides, line breaks
# Windows' rules hold everywhere, since a folder may be shared with it or copied to it.
_FORBIDDEN = re.compile(r'[<>:"|?*]')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


def safe_text(raw: bytes) -> str:
    """The other terminal's text, made safe to print."""
    text = raw[:_MAX_TEXT_BYTES].decode(errors="replace")
    return "".join("_" if unicodedata.category(letter) in _UNSAFE_CATEGORIES else letter for letter in text)


def offered_name(raw: bytes) -> str:
    """Return one path component that is neither special nor a partial file's.

    >>> offered_name(b"../etc/passwd")
    '.._etc_passwd'
    """
    name = safe_text(raw).replace("/", "_").replace("\\", "_")
    if name in ("", ".", "..") or name.casefold().startswith(PARTIAL_PREFIX):
        name = "_" + name
    return numbered(name, 0)


def stored_name(offered: str, may_hide: bool = False) -> str:
    """Return an `offered_name` as any system can store it.

    >>> [stored_name(name) for name in ("D:x.txt", "nul.txt", "end.", ".profile")]
    ['D_x.txt', '_nul.txt', 'end_', '_.profile']
    """
    name = _FORBIDDEN.sub("_", offered)
    if _DEVICE.match(name) or (name.startswith(".") and not may_hide):
        name = numbered("_" + name, 0)
    return re.sub(r"[. ]$", "_", name)


def folded(name: str) -> str:
    """Equal for names that Windows or macOS takes to be the same."""
    return unicodedata.normalize("NFD", name.upper().casefold())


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
