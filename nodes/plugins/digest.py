"""A digest of what a function computes, so that a stored result is never continued with a changed one.

An ordinary pickle will not do. It names an importable function without its code, and it holds the file name and line
numbers of a notebook's cell, which differ from one kernel to the next.
"""

import hashlib
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]
_LIBRARY_FOLDERS = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(str(_ROOT / package) for package in ("testbed", "nodes", "dsp", "ldpc")),
)
_CLASS_BOOKKEEPING = ("__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl")


def is_library_file(name: str) -> bool:
    """Whether that source file belongs to Python, an installed package or the testbed, and so is not the user's."""
    return name.startswith("<frozen") or any(Path(name).is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def digest_of(function: object, source: bytes = b"") -> str:
    """The SHA-256 of `source`, the function's code, and the values and user-written helpers that it refers to.

    It does not follow what a library function calls, and it misses data that is read from a file during a call.
    """
    try:
        described = _Describer.describe(function, memo=False)
    except (ValueError, RecursionError):  # an object that holds itself
        described = _Describer.describe(function, memo=True)
    return hashlib.sha256(source + described).hexdigest()


class _Describer(pickle.Pickler):
    """Pickles an object with a description in place of each function, class and module. It is never unpickled."""

    _seen: set[int]

    @classmethod
    def describe(cls, value: object, memo: bool) -> bytes:
        describer = cls(buffer := io.BytesIO(), protocol=4)
        describer.fast, describer._seen = not memo, set()  # a memo would tell equal strings from identical ones
        describer.dump(value)
        return buffer.getvalue()

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, ModuleType):
            file = None if _is_library(value.__name__) else getattr(value, "__file__", None)
            return [value.__name__, Path(file).read_bytes() if file and Path(file).is_file() else b""]
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        if isinstance(getattr(value, "py_func", None), FunctionType):  # compiled by numba
            return [value.py_func]
        return None

    def reducer_override(self, value: Any) -> Any:
        try:
            if not isinstance(value.__reduce_ex__(4), str):
                return NotImplemented
        except Exception:  # a lock or an open file, say, which counts by its type
            return str, (type(value).__name__,)
        return str, (getattr(value, "__name__", type(value).__name__),)

    def _definition(self, value: Any) -> list[Any]:
        if id(value) in self._seen:
            return [value.__name__]
        self._seen.add(id(value))
        if isinstance(value, type):
            if _is_library(value.__module__):
                return [value.__name__]
            return [value.__bases__, {key: item for key, item in vars(value).items() if key not in _CLASS_BOOKKEEPING}]
        cells = list(map(_contents, value.__closure__ or ()))
        if is_library_file(value.__code__.co_filename):
            return [value.__code__, cells]  # a library's decorator may hold the user's function
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]


def _is_library(module_name: str) -> bool:
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return module_name != "__main__" and (file is None or is_library_file(file))


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # its variable has no value yet
        return None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
