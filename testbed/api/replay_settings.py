"""A replay's settings: the config's, then those stored in the recording, then the caller's."""

from dataclasses import replace

from nodes.recording.samples import Recording
from testbed.api.options import ConfigSource
from testbed.config import Config, Override, schema
from testbed.config.units import parse_number, quantity_of
from testbed.errors import InputError

_BEFORE_THEY_EXISTED = {"link.hop": 1, "link.adapt": False, "link.combine": False, "link.waveform": "auto"}


def csi_source(source: ConfigSource, recording: Recording, config: Config) -> str:
    """Who chose the CSI, in the order that `settle_rates` lays the settings."""
    if source.names("receiver.csi"):
        return "option"
    if isinstance(stored := recording.extension.get("receiver"), dict) and "csi" in stored:
        return "recording"
    return "config" if "receiver.csi" in config.given_keys and source.config != "loopback" else "default"


def settle_rates(source: ConfigSource, recording: Recording) -> tuple[Config, float | None, bool]:
    """The settings, the file's sample rate if anyone gave it, and whether the link's is certain."""
    # The joint receiver has no min-sum, so asking for either sets the recorded other aside.
    asked = {value.strip().lower() for value in source.shorthands.values()}
    ruled_out = ("kind", "joint") if "min-sum" in asked else ("decoder", "min-sum") if "joint" in asked else None
    stored = [
        Override(f"{section}.{key}", value, recording.name)
        for section in ("link", "receiver")
        if isinstance(table := recording.extension.get(section), dict)
        for key, value in table.items()
        if f"{section}.{key}" in schema.fields() and (key, value) != ruled_out
    ]
    if isinstance(recording.extension.get("link"), dict):  # one that lacks these keys was made before they existed
        stored[:0] = [Override(key, value, recording.name) for key, value in _BEFORE_THEY_EXISTED.items()]
    shorthands = dict(source.shorthands)
    file_rate_hz = hertz("--sample-rate", shorthands.pop("sample_rate", None))
    if file_rate_hz is not None and not 1e3 <= file_rate_hz <= 1e10:
        raise InputError(f"--sample-rate is in samples a second, from 1e3 to 1e10, not {file_rate_hz:g}; try 2.4M")
    file_rate_hz = file_rate_hz or recording.sample_rate_hz
    if file_rate_hz is None and recording.rate_expected and not stored:
        cause = "; ".join(recording.notes) or "in SigMF, core:sample_rate"
        raise InputError(f"{recording.name} gives no sample rate ({cause}); give --sample-rate")
    rate_set = any(entry.key == "link.sample_rate_hz" for entry in source.assigned())
    if file_rate_hz and "samples_per_symbol" in shorthands and not rate_set:
        shorthands["sample_rate"] = repr(file_rate_hz)  # the two together give the symbol rate
    config = replace(source, shorthands=shorthands).load(beneath=stored)
    return config, file_rate_hz, "link" in recording.extension or rate_set


def hertz(option: str, given: object) -> float | None:
    """A frequency from a number, or from text with a unit. None stays None."""
    frequency_hz = None if given is None else parse_number(str(given).strip(), quantity_of("rate_hz"))
    if given is not None and frequency_hz is None:
        raise InputError(f"{option} takes a frequency such as 2.4e6, 2.4M or '250 kHz', not {given!r}")
    return frequency_hz
