"""What is installed, and whether the radios have the libraries that they need."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import metadata

from nodes.radios.base import RadioError
from nodes.runtime.radios import backend_of, driver_libraries
from nodes.settings import NodeName, Settings
from testbed.diagnosis.finding import Finding, from_error


def libraries(settings: Settings, names: Sequence[NodeName]) -> Iterator[Finding]:
    """A driver library that is missing is a failure only if one of those nodes needs it."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("pnc-testbed", "numpy", "numba", "pyzmq"))
    yield Finding("libraries", "python", "ok", versions)
    with suppress(metadata.PackageNotFoundError):
        detail = f"the unrelated package ldpc {metadata.version('ldpc')} is installed too"
        yield Finding("libraries", "ldpc", "fail", detail, "give the testbed an environment of its own")
    needed = [backend_of(settings.node(name)).library for name in names]
    for library in driver_libraries():
        try:
            yield Finding("libraries", library.name, "ok", library.versions())
        except RadioError as error:
            failure = from_error("libraries", library.name, str(error))
            yield failure if library in needed else replace(failure, verdict="note")
