"""Each platform's rules for finding a driver library, on folders made to look like its installers'."""

import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from nodes.radios import pluto_library, shared_libraries
from nodes.radios.base import RadioError
from nodes.radios.shared_libraries import LIBIIO, SOAPY
from tests.needs import PLUTO


@pytest.fixture
def on(monkeypatch, tmp_path):
    def pretend(platform):
        monkeypatch.setattr(shared_libraries, "sys", SimpleNamespace(platform=platform, prefix=tmp_path / "python"))
        monkeypatch.setattr("ctypes.util.find_library", lambda _name: None)

    for name in ("PNC_LIBIIO", "PNC_SOAPYSDR", "CONDA_PREFIX"):
        monkeypatch.delenv(name, raising=False)
    return pretend


def only_in(folder):
    def open_file(place):
        if not (Path(place).is_relative_to(folder) and Path(place).is_file()):
            raise OSError("no such file")
        return Path(place)

    return open_file


@pytest.mark.parametrize(
    ("platform", "library", "variable", "file"),
    [
        ("darwin", SOAPY, "HOMEBREW_PREFIX", "lib/libSoapySDR.0.8.dylib"),
        ("darwin", LIBIIO, "HOMEBREW_PREFIX", "Frameworks/iio.framework/iio"),
        ("darwin", LIBIIO, "CONDA_PREFIX", "lib/libiio.0.dylib"),
        ("linux", SOAPY, "CONDA_PREFIX", "lib/libSoapySDR.so.0.8"),
        ("win32", SOAPY, "CONDA_PREFIX", "Library/bin/SoapySDR.dll"),
        ("win32", SOAPY, "ProgramFiles", "PothosSDR/bin/SoapySDR.dll"),
        ("win32", LIBIIO, "USERPROFILE", "radioconda/Library/bin/libiio.dll"),
        ("win32", LIBIIO, "SystemRoot", "System32/libiio.dll"),
        ("win32", LIBIIO, "PATH", "libiio.dll"),
        ("linux", LIBIIO, "PNC_LIBIIO", "lib/libiio.so.0"),
    ],
)
def test_it_is_found_where_installers_put_it(on, monkeypatch, tmp_path, platform, library, variable, file):
    on(platform)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).touch()
    monkeypatch.setenv(variable, str(tmp_path))
    assert library.load(only_in(tmp_path)) == tmp_path / file


@pytest.mark.parametrize(("platform", "word"), [("linux", "apt "), ("darwin", "brew "), ("win32", "PothosSDR")])
def test_the_advice_fits_the_platform(on, tmp_path, platform, word):
    on(platform)
    with pytest.raises(RadioError, match=f"{word}.*PNC_SOAPYSDR") as raised:
        SOAPY.load(only_in(tmp_path))
    assert ("apt " in str(raised.value)) == (platform == "linux")


def test_a_named_file_is_never_passed_over(monkeypatch, tmp_path):
    monkeypatch.setenv("PNC_LIBIIO", str(tmp_path / "missing.so"))
    with pytest.raises(RadioError, match=r"missing\.so.*correct PNC_LIBIIO"):
        LIBIIO.load(pluto_library._usable)


@PLUTO
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("g++"), reason="builds a stand-in for libiio 1.x")
def test_libiio_0_is_picked_beside_1(monkeypatch, tmp_path):
    (newer := tmp_path / "lib" / "libiio.so").parent.mkdir()
    subprocess.run(["g++", "-shared", "-x", "c++", "-", "-o", newer], input=b"", check=True)
    monkeypatch.setenv("CONDA_PREFIX", str(tmp_path))
    program = f"import ctypes.util as u; u.find_library = lambda _: {str(newer)!r}\n"
    program += "from nodes.radios.pluto_library import import_adi; import_adi(); import iio; print(iio.version[0])"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0\n"
    monkeypatch.setenv("PNC_LIBIIO", str(newer))
    with pytest.raises(RadioError, match=r"version 1\.x makes pyadi-iio send half"):
        LIBIIO.load(pluto_library._usable)
