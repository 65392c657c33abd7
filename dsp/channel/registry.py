"""The fading models that a tap may have. A new one is a subclass of `Fading` in a file of its own, and a line here.

Settings are checked against this table, so it imports no model until one is needed.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from dsp.channel.tap import Fading


class FadingModel(NamedTuple):
    """Where a model is defined, and what it needs."""

    location: str  # module:class
    keys: tuple[str, ...] = ()  # the optional settings of a tap that it reads
    needs_symbols: bool = False  # it must be told where the sender's slots and symbols start

    def load(self) -> "type[Fading]":
        model: type[Fading] = resolve_name(self.location)
        return model


FADING_MODELS = {
    "still": FadingModel("dsp.channel.tap:Fading"),
    "rayleigh": FadingModel("dsp.channel.rayleigh:Clarke", ("doppler_hz",)),
    "rician": FadingModel("dsp.channel.rician:Rician", ("doppler_hz", "k_db", "los_doppler_hz")),
    "block": FadingModel("dsp.channel.rayleigh:PerSlot", needs_symbols=True),
    "per-symbol": FadingModel("dsp.channel.rayleigh:PerSymbol", needs_symbols=True),
}

# What `air.channel` makes of a tap that names no model of its own.
CHANNEL_FADING = {"awgn": "still", "rayleigh": "per-symbol", "block": "block", "doppler": "rayleigh"}
