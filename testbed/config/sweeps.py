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


def live_only_keys(settings: Settings) -> list[str]:
    """The dotted keys in force that only the simulated air can model: echoes, interferers and such radio flaws."""
    plain = Settings()
    return [key for key in _LIVE_ONLY_KEYS if schema.value_of(settings, key) != schema.value_of(plain, key)]
