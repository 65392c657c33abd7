"""Finds what a reference names: `file.py:name`, `module:name`, or `python:name` for an object given from Python."""

import hashlib
import importlib
import itertools
import json
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import lru_cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from nodes.plugins.digest import digest_of
from nodes.plugins.errors import PluginError, blaming

GIVEN = "python:"
_GIVEN_FILES = "PNC_GIVEN_FILES"  # tells a process that is started afresh, not forked, where the given objects are


class Plugin(NamedTuple):
    """A user's object, with a digest that changes if it does. `packed` is its pickle, if it was given from Python."""

    value: Any
    sha256: str
    packed: bytes = b""


_lock = threading.RLock()
_given: dict[str, tuple[Plugin, str]] = {}  # each with the path of its pickle
_files: dict[Path, tuple[bytes, ModuleType | None]] = {}  # None while the file is being run
_loaded: dict[str, tuple[Any, Plugin]] = {}  # each with the object as it was found


def load(reference: str) -> Plugin:
    """What the reference names. A file is run when first named, and again once it has changed. Raises PluginError."""
    with _lock:
        if reference.startswith(GIVEN):
            return _given[reference][0] if reference in _given else _inherited(reference)
        place, _, name = reference.rpartition(":")
        source, module = _run_file(Path(place)) if place.endswith(".py") else _import(place)
        try:
            found = reduce(getattr, name.split("."), module)
        except AttributeError:
            own = [key for key, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__]
            raise PluginError(f"{place} has no {name}; it defines {', '.join(own) or 'no function'}") from None
        # The digest is taken once, since a function may keep counters or caches that change as it runs.
        if reference not in _loaded or _loaded[reference][0] is not found:
            _loaded[reference] = found, Plugin(found, digest_of(found, source))
        return _loaded[reference][1]


@contextmanager
def giving(name: str, value: object, sha256: str) -> Iterator[str]:
    """A reference to the object, which holds in this process and those that it starts until the block ends."""
    import cloudpickle

    with blaming(f"packing {name} for other processes"):
        packed = cloudpickle.dumps((value, sha256))
    with tempfile.TemporaryDirectory(prefix="pnc-") as folder:  # which only this user can read or write
        (path := Path(folder, "given.pickle")).write_bytes(packed)
        with _lock:
            names = itertools.chain([GIVEN + name], (f"{GIVEN}{name}_{number}" for number in itertools.count(2)))
            reference = next(free for free in names if free not in _given)
            _given[reference] = Plugin(value, sha256, packed), str(path)
            _publish()
        try:
            yield reference
        finally:
            with _lock:
                del _given[reference]
                _publish()


def received(reference: str, packed: bytes) -> Plugin:
    """A given object from its `packed` form, which came with a task from the process that it was given to."""
    if reference in _given and _given[reference][0].packed == packed:
        return _given[reference][0]
    return _unpack(reference, packed)


@lru_cache(maxsize=8)
def _unpack(reference: str, packed: bytes) -> Plugin:
    with blaming(f"unpacking {reference}"):
        value, sha256 = pickle.loads(packed)
    return Plugin(value, sha256, packed)


def _publish() -> None:
    if _given:
        os.environ[_GIVEN_FILES] = json.dumps({reference: path for reference, (_, path) in _given.items()})
    else:
        os.environ.pop(_GIVEN_FILES, None)


def _inherited(reference: str) -> Plugin:
    try:
        return _unpack(reference, Path(json.loads(os.environ[_GIVEN_FILES])[reference]).read_bytes())
    except (KeyError, OSError):
        raise PluginError(
            f"{reference} was given from Python, and lasted only for that call; give the object itself again"
        ) from None


def _import(name: str) -> tuple[bytes, ModuleType]:
    # Results go to stdout, so what a module prints as it loads must not.
    with blaming(f"importing {name}"), redirect_stdout(sys.stderr):
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            raise PluginError(f"there is no module {name}; for a file, write {name}.py before the colon") from None
    file = Path(getattr(module, "__file__", None) or "")
    return file.read_bytes() if file.is_file() else b"", module


def _run_file(path: Path) -> tuple[bytes, ModuleType]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise PluginError(f"cannot read {path}: {error.strerror}") from error
    known, module = _files.get(path, (None, None))
    if known == source:
        if module is None:
            raise PluginError(f'{path} uses itself as it loads; put that call under `if __name__ == "__main__":`')
        return source, module
    module = ModuleType(f"pnc_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__], _files[path] = module, (source, None)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import the files beside it
    try:
        # Compiled from these bytes, since a cached .pyc can miss an edit made within the same second.
        with blaming(f"loading {path}"), redirect_stdout(sys.stderr):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    finally:
        del _files[path]
    _files[path] = source, module
    return source, module
