"""Checks that the three radios of a config can reach one another, and can carry its channel."""

from dsp.channel.registry import FADING_MODELS
from nodes.settings import NODE_NAMES, Settings
from testbed.errors import InputError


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
