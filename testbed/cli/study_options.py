"""The options that studies share."""

from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import ConfigSource
from testbed.errors import InputError

if TYPE_CHECKING:
    from nodes.settings import Settings


class PlotFormat(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


WorkerCount = Annotated[
    int | None, typer.Option("--workers", min=1, max=4096, metavar="N", help="Processes to use; every core by default.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler, not on local cores.")
]
Plot = Annotated[PlotFormat, typer.Option(case_sensitive=False, help="The format of plots in --output.")]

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


def check_plot_path(path: Path | None) -> None:
    if path and path.suffix.lower()[1:] not in list(PlotFormat):
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {path.name}")
