"""The arguments that studies share. A study works on ideal correlator outputs, with no radios."""

from fractions import Fraction
from typing import TYPE_CHECKING

from testbed.api.options import ConfigSource
from testbed.errors import InputError

if TYPE_CHECKING:
    from nodes.settings import Settings


def load_study_settings(source: ConfigSource) -> "Settings":
    """The settings of a study. A config that also serves live nodes may say `auto`; the command line may not."""
    from testbed.config.sweeps import live_only_keys

    settings = source.load().settings
    if settings.receiver.csi == "auto" and source.names("receiver.csi"):
        raise InputError(
            "CSI auto estimates the channel from samples, and a study has none: its receiver is told the channel. "
            "Use --csi full for known phases, which is auto's ideal, or --csi partial for amplitudes alone"
        )
    if mends := [f"--set {key}={off}" for key, off in live_only_keys(settings).items()]:
        raise InputError(
            "a study runs the paper's flat channel, which has no echoes, interferers or flawed radios; measure those "
            f"with `pnc run --frames N`, or leave them out with {' '.join(mends)}"
        )
    return settings


def parse_rate(text: str) -> float:
    """A code rate, from a fraction or a decimal."""
    try:
        rate = float(Fraction(text.replace(" ", "")))
    except (ValueError, ZeroDivisionError, OverflowError):
        rate = 0.0
    if not 0.01 <= rate < 1:
        raise InputError(f"--rate must be from 0.01 to below 1, as in 3/5 or 0.6, not {text!r}")
    return rate
