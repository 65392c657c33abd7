"""Finds a radio's C library where each platform's installers put it, and says how to install one that is missing."""

import ctypes.util
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from nodes.radios.base import RadioError

T = TypeVar("T")


@dataclass(frozen=True)
class SharedLibrary:
    """`files` and `advice` go by `sys.platform`; any other platform is taken for Linux."""

    title: str
    stem: str  # as the linker knows it
    variable: str  # of the environment; it names the file, or its folder
    files: Mapping[str, tuple[str, ...]]  # the version that we need comes first
    advice: Mapping[str, str]

    def load(self, open_file: Callable[[str], T]) -> T:
        """The first that `open_file` accepts. If it raises for each, RadioError gives the most telling cause."""
        causes = []
        for place in self.places():
            try:
                return open_file(place)
            except RadioError as error:
                causes.append(str(error).partition("; ")[0])
            except (OSError, AttributeError) as error:
                if os.environ.get(self.variable) or Path(place).is_absolute():
                    causes.append(str(error) if place in str(error) else f"{place}: {error}")
        cause = causes[0] if causes else "it was not found"
        if named := os.environ.get(self.variable):
            raise RadioError(f"cannot load {self.title} from {named} ({cause}); correct {self.variable}, or unset it")
        advice = self.advice.get(sys.platform, self.advice["linux"])
        raise RadioError(f"cannot load {self.title} ({cause}); {advice}; or name its file in {self.variable}")

    def places(self) -> Iterator[str]:
        """Paths, and bare names for the system's loader. What the variable names is never passed over."""
        files = self.files.get(sys.platform, self.files["linux"])

        def within(folders: list[Path]) -> Iterator[str]:
            paths = (folder / file for folder in folders for file in files)
            return (str(path.absolute()) for path in paths if os.access(path, os.F_OK))

        if named := os.environ.get(self.variable):
            path = Path(os.path.expanduser(named))  # noqa: PTH111 (Path's raises for an unknown user)
            yield from within([path, path / "lib", path / "bin"]) if path.is_dir() else [str(path.absolute())]
            return
        prefixes = [Path(sys.prefix), *_paths("CONDA_PREFIX")]
        yield from within([prefix / ("Library/bin" if sys.platform == "win32" else "lib") for prefix in prefixes])
        yield files[0]
        yield from within(_installers_folders())
        yield from filter(None, [ctypes.util.find_library(self.stem)])


def _paths(*variables: str) -> list[Path]:
    return [Path(part) for name in variables for part in os.environ.get(name, "").split(os.pathsep) if part]


def _installers_folders() -> list[Path]:
    if sys.platform == "win32":  # Python does not look for a DLL along PATH by itself
        roots = _paths("ProgramFiles", "ProgramData", "USERPROFILE", "LOCALAPPDATA")
        bundles = [root / folder for root in roots for folder in ("PothosSDR/bin", "radioconda/Library/bin")]
        return [*_paths("PATH"), *bundles, *(root / "System32" for root in _paths("SystemRoot"))]
    usual = ("/opt/homebrew", "/usr/local", "/opt/local", "/home/linuxbrew/.linuxbrew")
    prefixes = [*_paths("HOMEBREW_PREFIX"), *map(Path, usual)]
    within = ("lib", "Frameworks", "opt/libiio/Frameworks")
    return [*(prefix / folder for prefix in prefixes for folder in within), Path("/Library/Frameworks")]


LIBIIO = SharedLibrary(
    "libiio 0.x",
    "iio",
    "PNC_LIBIIO",
    {
        "linux": ("libiio.so.0", "libiio.so"),
        "darwin": ("libiio.0.dylib", "libiio.dylib", "iio.framework/iio"),
        "win32": ("libiio.dll", "libiio0.dll", "iio.dll"),
    },
    {
        "linux": "install it, on Debian with: apt install libiio0",
        "darwin": "install Analog Devices' libiio 0.26 package, or run: conda install -c conda-forge 'libiio<1'",
        "win32": "run Analog Devices' installers for libiio 0.26 and for the PlutoSDR's USB drivers",
    },
)
SOAPY = SharedLibrary(
    "SoapySDR",
    "SoapySDR",
    "PNC_SOAPYSDR",
    {
        "linux": ("libSoapySDR.so.0.8", "libSoapySDR.so"),
        "darwin": ("libSoapySDR.0.8.dylib", "libSoapySDR.dylib"),
        "win32": ("SoapySDR.dll",),
    },
    {
        "linux": "install version 0.8 and your radio's module, on Debian with: "
        "apt install --no-install-recommends libsoapysdr0.8 soapysdr0.8-module-<radio>",
        "darwin": "install version 0.8 and your radio's module, starting with: brew install soapysdr",
        "win32": "install radioconda or PothosSDR, which have version 0.8 and the radios' modules",
    },
)
