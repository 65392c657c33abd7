"""Checks on the radios that a config names, made before any is opened."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from dsp.channel.registry import FADING_MODELS
from nodes.settings import NODE_NAMES, NodeName, Settings
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.config.loader import Config


def check_radio_mix(settings: Settings) -> None:
    radios = {name: settings.node(name).radio for name in NODE_NAMES}
    if len({settings.node(name).on_simulated_air for name in NODE_NAMES}) > 1:
        named = ", ".join(f"{name}.radio is {radio}" for name, radio in radios.items())
        raise InputError(f"{named}: the simulated air cannot reach other radios; put all three on it, or none")
    air = settings.air
    tap = next((tap for tap in air.delay_line if FADING_MODELS[air.fading_of(tap)].needs_symbols), None)
    for name, radio in radios.items():
        if tap and radio.endswith("-emulated"):
            what = f"a {tap.fading} tap" if tap.fading else f"the {air.channel} channel"
            mend = "another fading" if tap.fading else "the awgn or doppler channel"
            raise InputError(
                f"{what} must know where symbols start, which {radio} does not pass on; "
                f'use {mend}, or {name}.radio = "air"'
            )


def require_radios(config: "Config", names: Iterable[NodeName]) -> None:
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
