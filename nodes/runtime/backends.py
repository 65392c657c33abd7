"""The radios that come with the testbed. They are put together here, since an emulated one needs the air."""

from collections.abc import Iterator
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
from nodes.radios import pluto, pluto_report, soapy, soapy_library
from nodes.radios.backend import Backend, Library, Opener, streaming
from nodes.radios.base import Radio, RadioError
from nodes.radios.gnuradio import Flowgraph
from nodes.radios.soapy_drivers import TEST_DRIVER
from nodes.settings import NodeName, NodeSettings

_PLUTO_GAINS_DB = (pluto.LEAST_TX_GAIN_DB, 0.0)
_SOAPY_LIBRARY = Library("soapy", lambda: f"SoapySDR {soapy_library.load_library().version}")


def _hardware(kind: type[pluto.Pluto | soapy.Soapy], address: str | None = None, loopback: bool = False) -> Opener:
    """At that address, or else at the one in the node's settings."""

    def open_device(link: Link, node: NodeSettings, transmits: bool) -> pluto.Pluto | soapy.Soapy:
        configured = node.uri if kind is pluto.Pluto else node.device
        where = configured if address is None else address
        return kind(where, link.settings.link, node, link.block_samples, transmits, loopback)

    return streaming(open_device)


def _open_air(link: Link, name: NodeName, transmits: bool) -> AbstractContextManager[Radio]:
    return closing(AirRadio(link.settings, name, link.lead_samples))


def _check_pluto(name: NodeName, node: NodeSettings) -> None:
    try:
        pluto.check_uri(node.uri)
    except RadioError as error:
        raise RadioError(f"{name}.uri: {error}") from error


def _check_soapy(name: NodeName, node: NodeSettings) -> None:
    try:
        soapy.check_arguments(node.device)
    except RadioError as error:
        raise RadioError(f"{name}.device: {error}") from error


def _check_flowgraph(name: NodeName, node: NodeSettings) -> None:
    if not (node.tx_address and node.rx_address):
        raise RadioError(f"{name}.radio is gnuradio, which needs {name}.tx_address and {name}.rx_address")


def _check_emulated_pluto(name: NodeName, node: NodeSettings) -> None:
    pluto.import_adi()


@contextmanager
def _open_emulated_pluto(link: Link, name: NodeName, transmits: bool, loopback: bool = False) -> Iterator[Radio]:
    with (
        closing(FrontEnd(link, name)) as front_end,
        closing(Iiod(front_end)) as server,
        _hardware(pluto.Pluto, server.uri, loopback)(link, name, transmits) as radio,
    ):
        yield radio


def emulated_soapy(family: type[SoapyServer]) -> Backend:
    """A device of that family on the simulated air, reached through libSoapySDR and the test driver."""

    @contextmanager
    def open_emulated(link: Link, name: NodeName, transmits: bool, loopback: bool = False) -> Iterator[Radio]:
        load_test_driver()
        with (
            closing(FrontEnd(link, name)) as front_end,
            closing(family(front_end, link.settings.node(name).device)) as server,
            _hardware(soapy.Soapy, server.arguments, loopback)(link, name, transmits) as radio,
        ):
            yield radio

    def check(name: NodeName, node: NodeSettings) -> None:
        family.inspect(node.device)
        load_test_driver()

    def loopback(_node: NodeSettings) -> Opener | None:
        has_one = soapy.has_digital_loopback(f"driver={TEST_DRIVER},{family.like}")
        return partial(open_emulated, loopback=True) if has_one else None

    return Backend(
        open_emulated,
        lambda node: family.inspect(node.device),
        check,
        radiates=False,
        library=_SOAPY_LIBRARY,
        loopback=loopback,
    )


AIR = Backend(_open_air, radiates=False, is_channel=True)
PLUTO = Backend(
    _hardware(pluto.Pluto),
    lambda node: ({"driver": "pyadi-iio", "hardware": "ADALM-Pluto", "uri": node.uri}, _PLUTO_GAINS_DB),
    _check_pluto,
    identity=lambda node: pluto.identity(node.uri),
    address_key="uri",
    default_tx_gain_db=pluto.DEFAULT_TX_GAIN_DB,
    library=Library("pluto", pluto_report.versions),
    firmware=pluto_report.firmware,
    state_notes=pluto_report.state_notes,
    loopback=lambda _node: _hardware(pluto.Pluto, loopback=True),
)
SOAPY = Backend(
    _hardware(soapy.Soapy),
    lambda node: soapy.inspect(node.device),
    _check_soapy,
    identity=lambda node: frozenset(soapy.parse_pairs(node.device).items()),
    library=_SOAPY_LIBRARY,
    loopback=lambda node: _hardware(soapy.Soapy, loopback=True) if soapy.has_digital_loopback(node.device) else None,
)
GNURADIO = Backend(
    streaming(lambda link, node, _transmits: Flowgraph(node.tx_address, node.rx_address, link.block_samples)),
    lambda node: ({"tx_address": node.tx_address, "rx_address": node.rx_address}, None),
    _check_flowgraph,
    radiates=False,  # any carrier is the flowgraph's to set
    is_channel=True,
    needs_feeding=True,
)
PLUTO_EMULATED = Backend(
    _open_emulated_pluto,
    lambda _node: ({"driver": "pyadi-iio", "hardware": "emulated ADALM-Pluto"}, _PLUTO_GAINS_DB),
    _check_emulated_pluto,
    radiates=False,
    default_tx_gain_db=PLUTO.default_tx_gain_db,
    library=PLUTO.library,
    state_notes=PLUTO.state_notes,
    loopback=lambda _node: partial(_open_emulated_pluto, loopback=True),
)
SOAPY_EMULATED = emulated_soapy(SoapyServer)
LIME_EMULATED = emulated_soapy(Lime)
USRP_EMULATED = emulated_soapy(Usrp)
BLADERF_EMULATED = emulated_soapy(BladeRf)
