"""What a config's air has that a sweep's ideal correlator outputs cannot."""

from nodes.settings import NODE_NAMES, Settings
from testbed.config import schema

# Offsets, latency, DC and the like are not listed: the live link removes them, and so does as well as a sweep.
_FLAWS = ("linewidth_hz", "iq_image_db", "carrier_leak_db", "jump_ppm", "carrier_error_hz")
_LIVE_ONLY_KEYS = (
    "air.profile",
    "air.taps",
    "air.interferers",
    *(f"air.{name}.{flaw}" for name in NODE_NAMES for flaw in _FLAWS),
)


def live_only_keys(settings: Settings) -> dict[str, str]:
    """The dotted keys in force that only the simulated air can model, each with the value that turns it off."""
    plain = {key: schema.value_of(Settings(), key) for key in _LIVE_ONLY_KEYS}
    return {
        key: "none" if off in (None, ()) else str(off)
        for key, off in plain.items()
        if schema.value_of(settings, key) != off
    }
