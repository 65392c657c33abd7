"""Imports pyadi-iio on top of libiio 0.x."""

import ctypes
import ctypes.util
import sys
from importlib import import_module, util
from typing import Any

from nodes.radios.base import RadioError
from nodes.radios.shared_libraries import LIBIIO

_MEND = 'with libiio 0.x installed, run in the checkout: pip install ".[pluto]"'


def import_adi() -> Any:
    """pyadi-iio, or a RadioError that says which library is missing or mismatched."""
    try:
        if "iio" not in sys.modules and util.find_spec("iio"):
            _import_binding(LIBIIO.load(_usable))
        _require_version_0("libiio", *import_module("iio").version[:2])
        return import_module("adi")
    except (ImportError, OSError, AttributeError, TypeError) as error:
        cause = "is not installed" if isinstance(error, ImportError) else "does not match libiio"
        raise RadioError(f"pyadi-iio or pylibiio {cause} ({error}); {_MEND}") from error


def _usable(path: str) -> str:
    library, major, minor = ctypes.CDLL(path), ctypes.c_uint(1), ctypes.c_uint()
    if hasattr(library, "iio_library_get_version"):  # 1.x has it only in its layer for programs written for 0.x
        library.iio_library_get_version(ctypes.byref(major), ctypes.byref(minor), ctypes.create_string_buffer(8))
    _require_version_0(f"{path}, version", major.value, minor.value or "x")
    return path


def _require_version_0(name: str, major: int, minor: object) -> None:
    if major >= 1:
        raise RadioError(f"{name} {major}.{minor} makes pyadi-iio send half of each block; {_MEND}")


def _import_binding(path: str) -> None:
    """pylibiio loads whatever `find_library` gives it, and has no other way to be told."""
    usual = ctypes.util.find_library
    ctypes.util.find_library = lambda name: path if "iio" in name else usual(name)
    try:
        import_module("iio")
    finally:
        ctypes.util.find_library = usual
