"""A read-only install. A file stands where each folder would be made, since permissions do not hold root back."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ldpc

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="numba's folders are Linux's")


@pytest.fixture
def locked(tmp_path):
    """Gives the folder in which the locked install's kernels are cached."""
    for name in ("ldpc", "dsp"):
        source = Path(ldpc.__file__).parents[1] / name
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()

    def cache(before="pass", **variables):
        program = f"{before}; import dsp.channel.adc, numba; print(numba.config.CACHE_DIR)"
        variables = {"HOME": os.devnull, "TMPDIR": str(tmp_path)} | variables
        printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=variables, text=True)
        return Path(printed.strip())

    return cache


def test_kernels_are_kept_in_a_private_folder(locked, tmp_path):
    own = tmp_path / f"pnc-kernels-{os.getuid()}"
    assert locked() == own and any(own.iterdir())
    assert locked("import numba", NUMBA_CACHE_DIR=f"{os.devnull}/cache") == own
    own.chmod(0o777)  # anyone could have put code there
    assert (passing := locked()) != own and not passing.exists()
