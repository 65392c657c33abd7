"""Opens and describes the radio that a node's settings name."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pkgutil import resolve_name

from nodes.protocol.link import Link
from nodes.radios.backend import Backend, Library
from nodes.radios.base import Radio, RadioError
from nodes.radios.stream import StreamRadio
from nodes.registry import RADIOS
from nodes.settings import NodeName, NodeSettings
from nodes.sharing.hub import Hub
from nodes.sharing.share import Share


def backend_of(node: NodeSettings) -> Backend:
    """The kind of radio that `node.radio` names. Its module is imported only now."""
    backend: Backend = resolve_name(RADIOS[node.radio])
    return backend


def driver_libraries() -> list[Library]:
    """Those of every kind of radio, each once."""
    found = []
    for place in RADIOS.values():
        with suppress(ImportError):  # a user's back end may import its driver at once; using it says so
            found.append(resolve_name(place).library)
    return [library for library in dict.fromkeys(found) if library]


@contextmanager
def open_radio(link: Link, name: NodeName, transmits: bool = True) -> Iterator[Radio]:
    """That node's radio, or its share of one. A device is silenced and closed however the block ends."""
    settings, hub = link.settings, None
    with ExitStack() as held:
        if settings.owner(name) == name:
            radio = held.enter_context(backend_of(settings.node(name)).open(link, name, transmits))
            if name not in settings.sharers:
                yield radio
                return
            if not isinstance(radio, StreamRadio):
                raise RadioError(f"{name}.radio is {settings.node(name).radio}, which cannot be shared")
            hub = held.enter_context(closing(Hub(link, name, radio, transmits)))
        yield held.enter_context(closing(Share(link, name, hub)))


def tx_gain_range_db(link: Link, name: NodeName) -> tuple[float, float] | None:
    """The least and the most `tx_gain_db` of that node's radio, or None if it has no such gain.

    Nothing is sent. A real SoapySDR device is opened for a moment, so it must be free; RadioError says if it is not.
    """
    node = link.settings.node(name)
    return backend_of(node).inspect(node)[1]


def describe_device(link: Link, name: NodeName) -> dict[str, str]:
    """That node's `radio`, and as far as known its `driver`, `hardware`, `serial` and the like. Nothing is sent."""
    node = link.settings.node(name)
    return backend_of(node).inspect(node)[0] | {"radio": node.radio}
