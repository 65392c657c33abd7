"""The arguments that studies share. A study works on ideal correlator outputs, with no radios."""

from fractions import Fraction
from typing import TYPE_CHECKING

from testbed.api import arguments
from testbed.api.options import ConfigSource
from testbed.errors import InputError

if TYPE_CHECKING:
    from nodes.settings import Settings

MAX_WORKERS = 4096
MAX_POINTS = 1000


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


def parse_ebn0_db(text: str) -> list[float]:
    """A list, a range that includes its end, or both.

    >>> parse_ebn0_db("5, 6:7:0.5 dB")
    [5.0, 6.0, 6.5, 7.0]
    """
    values: list[float] = []
    for part in text.lower().replace("db", "").split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
            start, stop, step = numbers if len(numbers) != 1 else (*numbers, *numbers, 1.0)
            count = int((stop - start) / step + 1e-6) + 1 if (stop - start) / step >= 0 else 0
        except (ValueError, ZeroDivisionError, OverflowError):
            count = 0
        if not 0 < count <= MAX_POINTS - len(values) or not -30 <= min(start, stop) <= max(start, stop) <= 100:
            raise InputError(
                f"--ebn0 takes up to {MAX_POINTS} values from -30 to 100 dB, as a list 6,6.5 or a range "
                f"start:stop:step such as 6:8:0.25, not {part.strip()!r}"
            )
        values += [round(start + i * step, 6) for i in range(count)]
    return list(dict.fromkeys(values))


def ebn0_levels(ebn0: object) -> list[float]:
    """Each Eb/N0 in dB, once, from a number, several numbers, or text as `parse_ebn0_db` reads it."""
    if isinstance(given := arguments.plain(ebn0), str):
        return parse_ebn0_db(given)
    values = given if isinstance(given, list) else [given]
    if not (0 < len(values) <= MAX_POINTS and all(arguments.is_number(v) and -30 <= v <= 100 for v in values)):
        raise InputError(
            f"--ebn0 takes 1 to {MAX_POINTS} numbers from -30 to 100 dB, such as 6 or [6, 6.5], not {ebn0!r:.60}"
        )
    return list(dict.fromkeys(round(float(value), 6) + 0.0 for value in values))  # adding 0 turns −0 into 0


def check_workers(workers: object, scheduler: object) -> int | None:
    """The number of worker processes, or None for one on each core."""
    if not isinstance(scheduler, str | None):
        raise InputError(f"--scheduler must be an address such as 'tcp://host:8786', not {scheduler!r:.60}")
    return arguments.count("workers", workers, MAX_WORKERS)
