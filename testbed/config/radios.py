"""Checks on the radios that a config names, made before any is opened."""

from collections.abc import Iterable

from nodes.settings import NodeName
from testbed.config.loader import Config
from testbed.errors import InputError


def require_radios(config: Config, names: Iterable[NodeName]) -> None:
    """Nothing may be sent on a radio or a frequency that the user did not name."""
    from nodes.emulation.soapy_server import load_test_driver
    from nodes.radios import pluto, soapy
    from nodes.radios.base import RadioError
    from nodes.runtime.radios import EMULATED_SOAPY

    users: dict[frozenset[tuple[str, str]], NodeName] = {}
    for name in names:
        node = config.settings.node(name)
        try:
            if node.radio == "pluto":
                pluto.check_uri(node.uri)
            elif node.radio == "soapy":
                soapy.check_arguments(node.device)
        except RadioError as error:
            raise InputError(f"{name}.{'uri' if node.radio == 'pluto' else 'device'}: {error}") from error
        if node.radio == "soapy":
            other = users.setdefault(frozenset(soapy.parse_pairs(node.device).items()), name)
            if other != name:
                raise InputError(f"{other}.device and {name}.device name the same radio; give each its own serial=...")
        if node.radio in ("pluto", "soapy") and not config.carrier_chosen:
            raise InputError("a real radio needs link.carrier_hz from you: a frequency that you are licensed to use")
        if node.radio == "gnuradio" and not (node.tx_address and node.rx_address):
            raise InputError(f"{name}.radio is gnuradio, which needs {name}.tx_address and {name}.rx_address")
        try:
            if node.radio == "pluto-emulated":
                pluto.import_adi()
            elif node.radio in EMULATED_SOAPY:
                EMULATED_SOAPY[node.radio].inspect(node.device)
                load_test_driver()
        except RadioError as error:
            raise InputError(str(error)) from error
