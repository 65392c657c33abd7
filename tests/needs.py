"""Marks for tests that need a system library. They skip with the mend, except in CI, where they must run."""

import os
import subprocess

import pytest

from nodes.emulation.soapy_server import load_test_driver
from nodes.radios.base import RadioError
from nodes.radios.pluto import import_adi

SYSTEM_PYTHON = "/usr/bin/python3"
# No real driver may load, here or in any command that a test starts.
os.environ["SOAPY_SDR_ROOT"] = os.devnull


def needs(check):
    try:
        check()
    except RadioError as error:
        return pytest.mark.skipif(not os.getenv("CI"), reason=str(error))
    return pytest.mark.skipif(False, reason="")


def _find_gnuradio():
    command = f"{SYSTEM_PYTHON} -c 'import importlib.util as u, sys; sys.exit(not u.find_spec(\"gnuradio\"))'"
    if subprocess.run(command, shell=True, capture_output=True).returncode:
        raise RadioError("needs GNU Radio; on Debian: apt install --no-install-recommends gnuradio")


PLUTO, SOAPY, GNURADIO = map(needs, (import_adi, load_test_driver, _find_gnuradio))
