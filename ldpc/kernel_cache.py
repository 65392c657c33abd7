"""Finds numba somewhere to keep compiled kernels when neither the install nor the home folder can be written."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def provide_kernel_cache() -> None:
    """Call before any kernel is defined: numba refuses to define one that it could not cache."""
    if any(map(_can_make, _usual_folders())):
        return
    try:
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()  # which children inherit
    except OSError:
        return  # most of the package needs no kernel
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()


def why_kernels_cannot_run() -> str | None:
    """The cause and the mend, if this environment keeps numba from compiling the kernels."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0").strip().lstrip("0").isdigit():
        return "NUMBA_DISABLE_JIT is set, and the decoders' vector instructions exist only when compiled; unset it"
    if not any(map(_can_make, _usual_folders())):
        return "no folder can be written to keep the compiled kernels in; name one in NUMBA_CACHE_DIR"
    return None


def _usual_folders() -> list[str]:
    """Those that numba tries."""
    if sys.platform == "win32":
        home = os.environ.get("LOCALAPPDATA", "")
    else:
        home = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME", "~/.cache")
    beside = Path(__file__).with_name("__pycache__")
    return [os.environ.get("NUMBA_CACHE_DIR", ""), str(beside), os.path.expanduser(f"{home}/numba")]  # noqa: PTH111


def _can_make(folder: str) -> bool:
    path = Path(folder).absolute()
    nearest = next((place for place in (path, *path.parents) if os.access(place, os.F_OK)), path)
    return bool(folder) and os.access(nearest, os.W_OK) and nearest.is_dir()


def _private_folder() -> str:
    """The same each time, so that kernels are compiled once; but the cache is code, so never one that others own."""
    if sys.platform != "win32":
        folder = Path(tempfile.gettempdir(), f"pnc-kernels-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(0o700, exist_ok=True)
            if (found := folder.lstat()).st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
                return str(folder)
    passing = tempfile.mkdtemp(prefix="pnc-kernels-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return passing
