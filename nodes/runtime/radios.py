"""Radios by the name that a config gives them. A new one is a `Device` in a file of its own, and an entry here."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial

from nodes.air.client import AirRadio
from nodes.emulation.bladerf import BladeRf
from nodes.emulation.front_end import FrontEnd
from nodes.emulation.iiod import Iiod
from nodes.emulation.lime import Lime
from nodes.emulation.soapy_server import SoapyServer, load_test_driver
from nodes.emulation.usrp import Usrp
from nodes.protocol.link import Link
from nodes.radios import soapy
from nodes.radios.base import Radio
from nodes.radios.gnuradio import Flowgraph
from nodes.radios.pluto import LEAST_TX_GAIN_DB, Pluto
from nodes.radios.soapy import Soapy
from nodes.radios.stream import Device, StreamRadio
from nodes.settings import NodeName, NodeSettings

EMULATED_SOAPY: dict[str, type[SoapyServer]] = {
    "soapy-emulated": SoapyServer,
    "lime-emulated": Lime,
    "usrp-emulated": Usrp,
    "bladerf-emulated": BladeRf,
}
Opener = Callable[[Link, NodeName, bool], AbstractContextManager[Radio]]


def open_radio(link: Link, name: NodeName, transmits: bool = True) -> AbstractContextManager[Radio]:
    """That node's radio, which is silenced and closed however the block ends."""
    return _OPENERS[link.settings.node(name).radio](link, name, transmits)


def tx_gain_range_db(link: Link, name: NodeName) -> tuple[float, float] | None:
    """The least and the most `tx_gain_db` of that node's radio, or None if it has no such gain.

    Nothing is sent. A real SoapySDR device is opened for a moment, so it must be free; RadioError says if it is not.
    """
    return _inspect(link.settings.node(name))[1]


def describe_device(link: Link, name: NodeName) -> dict[str, str]:
    """That node's `radio`, and as far as known its `driver`, `hardware`, `serial` and the like. Nothing is sent."""
    node = link.settings.node(name)
    return _inspect(node)[0] | {"radio": node.radio}


def _inspect(node: NodeSettings) -> tuple[dict[str, str], tuple[float, float] | None]:
    match node.radio:
        case "pluto":
            return {"driver": "pyadi-iio", "hardware": "ADALM-Pluto", "uri": node.uri}, (LEAST_TX_GAIN_DB, 0.0)
        case "pluto-emulated":
            return {"driver": "pyadi-iio", "hardware": "emulated ADALM-Pluto"}, (LEAST_TX_GAIN_DB, 0.0)
        case "soapy":
            return soapy.inspect(node.device)
        case radio if radio in EMULATED_SOAPY:
            return EMULATED_SOAPY[radio].inspect(node.device)
        case "gnuradio":
            return {"tx_address": node.tx_address, "rx_address": node.rx_address}, None
    return {}, None


def _streaming(link: Link, transmits: bool, open_device: Callable[[], Device]) -> AbstractContextManager[Radio]:
    return closing(StreamRadio(open_device, link.lead_samples, transmits))


def _hardware(
    kind: type[Pluto | Soapy], address: str, link: Link, node: NodeSettings, transmits: bool
) -> AbstractContextManager[Radio]:
    return _streaming(link, transmits, partial(kind, address, link.settings.link, node, link.block_samples, transmits))


def _air(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
    return closing(AirRadio(link.settings, name, link.lead_samples))


def _pluto(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
    node = link.settings.node(name)
    return _hardware(Pluto, node.uri, link, node, transmits)


def _soapy(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
    node = link.settings.node(name)
    return _hardware(Soapy, node.device, link, node, transmits)


def _gnuradio(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
    node = link.settings.node(name)
    return _streaming(link, transmits, partial(Flowgraph, node.tx_address, node.rx_address, link.block_samples))


@contextmanager
def _pluto_emulated(link: Link, name: NodeName, transmits: bool) -> Iterator[Radio]:
    with (
        closing(FrontEnd(link, name)) as front_end,
        closing(Iiod(front_end)) as server,
        _hardware(Pluto, server.uri, link, link.settings.node(name), transmits) as radio,
    ):
        yield radio


@contextmanager
def _soapy_emulated(link: Link, name: NodeName, transmits: bool) -> Iterator[Radio]:
    load_test_driver()
    node = link.settings.node(name)
    with (
        closing(FrontEnd(link, name)) as front_end,
        closing(EMULATED_SOAPY[node.radio](front_end, node.device)) as server,
        _hardware(Soapy, server.arguments, link, node, transmits) as radio,
    ):
        yield radio


_OPENERS: dict[str, Opener] = {
    "air": _air,
    "pluto": _pluto,
    "soapy": _soapy,
    "gnuradio": _gnuradio,
    "pluto-emulated": _pluto_emulated,
    **dict.fromkeys(EMULATED_SOAPY, _soapy_emulated),
}
