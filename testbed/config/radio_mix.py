"""Checks that the three radios of a config can reach one another, and can carry its channel."""

from dsp.channel.registry import FADING_MODELS
from nodes.settings import NODE_NAMES, Settings, is_reference
from testbed.errors import InputError


def check_radio_mix(settings: Settings) -> None:
    """Raises InputError if they cannot."""
    radios = {name: settings.node(name).radio for name in NODE_NAMES}
    if len({settings.node(name).on_simulated_air for name in NODE_NAMES}) > 1:
        named = ", ".join(f"{name}.radio is {radio}" for name, radio in radios.items())
        raise InputError(f"{named}: the simulated air cannot reach other radios; put all three on it, or none")
    if settings.air.wall_clock and (plain := [name for name, radio in radios.items() if radio == "air"]):
        raise InputError(
            f"air.wall_clock is for emulated radios, and {plain[0]}.radio is air, which waits for its node; "
            "use --config pluto-emulated or another emulated one"
        )
    if not any(settings.node(name).emulated for name in NODE_NAMES):
        return
    air = settings.air
    tap = next((tap for tap in air.delay_line if _needs_symbols(air.fading_of(tap))), None)
    for name, radio in radios.items():
        if tap and radio.endswith("-emulated"):
            what = f"a {tap.fading} tap" if tap.fading else f"the {air.channel} channel"
            mend = "another fading" if tap.fading else "the awgn or doppler channel"
            raise InputError(
                f"{what} must know where symbols start, which {radio} does not pass on; "
                f'use {mend}, or {name}.radio = "air"'
            )


def _needs_symbols(fading: str) -> bool:
    """A function that gives each symbol's gain always does. A user's class says so itself."""
    if not is_reference(fading):
        return fading not in FADING_MODELS or FADING_MODELS[fading].needs_symbols
    from nodes.plugins.checked import is_tap_model
    from nodes.plugins.references import load

    model = load(fading).value
    return bool(getattr(model, "needs_symbols", not is_tap_model(model)))
