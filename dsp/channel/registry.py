"""Channel models by name. A new one is a file of its own, and a line in one of these tables.

`CHANNELS` has the models of a whole flat channel, which sweeps and the live air share. `FADING_MODELS` has those
that fade the samples of one tap on the live air. Settings are checked against both, so no model is imported here.
"""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class ChannelModel(NamedTuple):
    """A value of `air.channel`.

    Attributes:
        location: Its `dsp.channel.ideal.Fading` function, as module:function.
        tap_fading: The entry of FADING_MODELS that stands for it on the live air. Without one, the air takes each
            slot's gains from the function.
    """

    location: str
    tap_fading: str | None = None

    def load(self) -> Any:
        """Imports the function."""
        return resolve_name(self.location)


class FadingModel(NamedTuple):
    """A value of a tap's `fading`: where its subclass of `dsp.channel.tap.Fading` is defined, and what it needs."""

    location: str  # module:class
    keys: tuple[str, ...] = ()  # the optional settings of a tap that it reads
    needs_symbols: bool = False  # it must be told where the sender's slots and symbols start

    def load(self) -> Any:
        """Imports the class."""
        return resolve_name(self.location)


CHANNELS = {
    "awgn": ChannelModel("dsp.channel.ideal:random_phases", "still"),
    "rayleigh": ChannelModel("dsp.channel.ideal:symbol_rayleigh", "per-symbol"),
    "block": ChannelModel("dsp.channel.ideal:block_rayleigh", "block"),
    "doppler": ChannelModel("dsp.channel.ideal:Doppler", "doppler"),  # a class, to be given each sender's spread
}

FADING_MODELS = {
    "still": FadingModel("dsp.channel.tap:Fading"),
    "doppler": FadingModel("dsp.channel.rayleigh:Clarke", ("doppler_hz",)),
    "rayleigh": FadingModel("dsp.channel.rayleigh:Clarke", ("doppler_hz",)),  # its released name, for stored configs
    "rician": FadingModel("dsp.channel.rician:Rician", ("doppler_hz", "k_db", "los_doppler_hz")),
    "block": FadingModel("dsp.channel.rayleigh:PerSlot", needs_symbols=True),
    "per-symbol": FadingModel("dsp.channel.rayleigh:PerSymbol", needs_symbols=True),
}
