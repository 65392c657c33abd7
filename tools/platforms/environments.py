"""Builds each platform's Python on an x86-64 Debian host, and installs the testbed's wheel there."""

import os
import subprocess
import sys
import tomllib
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEPENDENCIES: list[str] = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


@dataclass(frozen=True)
class Python:
    """The command that starts an interpreter, its folder of packages, and what it needs in its environment."""

    command: list[str]
    packages: Path
    variables: dict[str, str] = field(default_factory=dict)

    def install(self, wheel: Path) -> None:
        """Leaves unchanged files alone unless a kernel has changed, so that numba's cache outlasts the visit."""
        with zipfile.ZipFile(wheel) as archive:
            files = {self.packages / name: archive.read(name) for name in archive.namelist()}
        changed = [path for path, content in files.items() if not path.exists() or path.read_bytes() != content]
        for path in files if any(b"njit" in files[path] for path in changed) else changed:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files[path])


def build_wheel(folder: Path) -> Path:
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def _conda(prefix: Path, platform: str, python: str) -> Path:
    if not prefix.exists():
        command = ["micromamba", "create", "-qy", "-p", str(prefix), "--platform", platform]
        variables = os.environ | {"CONDA_OVERRIDE_GLIBC": "2.36"}
        subprocess.run([*command, "--override-channels", "-c", "conda-forge", python, "pip"], check=True, env=variables)
    return prefix


def _dependencies(packages: Path, version: str, platforms: list[str], wanted: list[str]) -> Path:
    """This host's pip installs wheels for an emulated platform, which is much quicker."""
    done = packages / "wanted.txt"
    if not done.exists() or done.read_text().split() != wanted:
        options = [f"--platform={platform}" for platform in platforms] + [f"--python-version={version}"]
        options += ["--only-binary=:all:", "--upgrade", "--no-compile", "--no-warn-conflicts", f"--target={packages}"]
        subprocess.run([*PIP, "install", *options, *wanted], check=True)
        done.write_text("\n".join(wanted))
    return packages


def _native(folder: Path, python: str, wanted: list[str]) -> Python:
    program = str(_conda(folder / "python", "linux-64", python) / "bin/python")
    subprocess.run([program, *PIP[1:], "install", "--only-binary=:all:", *wanted], check=True)
    packages = subprocess.check_output([program, "-c", "import site; print(site.getsitepackages()[0])"], text=True)
    return Python([program], Path(packages.strip()))


def newest(folder: Path) -> Python:
    """The newest Python that conda-forge has."""
    return _native(folder, "python", ["--upgrade", *DEPENDENCIES])


def oldest(folder: Path) -> Python:
    """The oldest Python, with every dependency at its floor."""
    return _native(folder, "python=3.11", [dependency.replace(">=", "==") for dependency in DEPENDENCIES])


def arm(folder: Path) -> Python:
    """64-bit ARM Linux under QEMU."""
    prefix, sysroot = _conda(folder / "python", "linux-aarch64", "python=3.12"), folder / "sysroot"
    if not sysroot.exists():
        subprocess.run(["apt-get", "-qq", "download", "libc6-arm64-cross"], check=True, cwd=folder)
        subprocess.run(["dpkg", "-x", next(folder.glob("libc6*.deb")), sysroot], check=True)
    # With -0, this script becomes sys.executable, so that spawned children are emulated too.
    script = prefix / "bin/emulated"
    emulator = f'qemu-aarch64 -cpu cortex-a72 -L "{sysroot}/usr/aarch64-linux-gnu" -0 "$0"'
    script.write_text(f'#!/bin/sh\nexec {emulator} "{prefix}/bin/python3.12" "$@"\n')
    script.chmod(0o755)
    platforms = [f"manylinux{glibc}_aarch64" for glibc in ("_2_28", "_2_27", "_2_26", "_2_24", "2014")]
    return Python(
        [str(script)], _dependencies(prefix / "lib/python3.12/site-packages", "3.12", platforms, DEPENDENCIES)
    )


def windows(folder: Path) -> Python:
    """Windows under Wine. Wine 8 lacks calls that Python 3.12 and newer releases of pydantic make."""
    prefix = _conda(folder / "python", "win-64", "python=3.11")
    wanted = [*DEPENDENCIES, "colorama", "pydantic==2.7.0"]
    packages = _dependencies(prefix / "Lib/site-packages", "3.11", ["win_amd64"], wanted)
    variables = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEPATH": f"Z:{prefix};Z:{prefix}/Library/bin".replace("/", "\\"),
        "WINEDLLOVERRIDES": "mscoree=;mshtml=;winedbg.exe=;ucrtbase=n,b",
        "WINEDEBUG": "-all",
    }
    # Wine's pipes act as Windows 10's do, and a Python that took it for Windows 7 would hang in a process pool.
    version = ["wine", "winecfg", "-v", "win10"]
    windows_unseen = ["wine", "reg", "add", r"HKCU\Software\Wine\Drivers", "/v", "Graphics", "/d", "null", "/f"]
    # Settings are saved only when this server ends, and each job starts another.
    for step in (["wine", "wineboot", "-i"], version, windows_unseen, ["wineserver", "--wait"]):
        subprocess.run(step, check=True, env=os.environ | variables)
    return Python(["wine", str(prefix / "python.exe")], packages, variables)


PLATFORMS: dict[str, Callable[[Path], Python]] = {make.__name__: make for make in (oldest, newest, windows, arm)}
