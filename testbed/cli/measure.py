"""`pnc measure`"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import ADAPTATION, LINK, RECEIVER, ConfigSource, Json, NoPace, Record, with_settings
from testbed.cli.output import print_result
from testbed.cli.study_options import Plot, PlotFormat
from testbed.errors import CommandError
from testbed.signals import STOP_SIGNALS, stop_on
from testbed.text import printable

if TYPE_CHECKING:
    from testbed.measurement import Update

_REDRAW_S = 0.2


@with_settings(*LINK, *ADAPTATION, *RECEIVER, "channel", "seed")
def measure(
    source: ConfigSource,
    schemes: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Any of dnc,lnc,routing,adaptive; else the config's scheme.")
    ] = None,
    codes: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Fixed codes to compare, with commas; beside any adaptive link.")
    ] = None,
    tx_gain_offset: Annotated[
        str | None,
        typer.Option(metavar="DB", help="From each terminal's tx_gain_db: one, a list 0,3 or a range -12:6:1."),
    ] = None,
    ebn0: Annotated[
        str | None, typer.Option(metavar="DB", help="Step the simulated air's Eb/N0 instead: a list or a range.")
    ] = None,
    frames: Annotated[int, typer.Option(min=1, metavar="N", help="Test frames each way, at each point.")] = 100,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the JSON, CSV and plot here, and resume from here.")
    ] = None,
    plot: Plot = PlotFormat.PNG,
    no_ideal: Annotated[bool, typer.Option("--no-ideal", help="Leave out the ideal receiver's curves.")] = False,
    record: Record = None,
    record_failed: Annotated[
        bool, typer.Option("--record-failed", help="Record only the slots that failed, in --record or else --output.")
    ] = False,
    no_pace: NoPace = False,
    as_json: Json = False,
) -> None:
    """Measure the live link's FER, BER and goodput curves.

    It runs the link once for each scheme, code and level, on any radios, and plots the results against the Es/N0 that
    the relay measured. Every gain is checked against its radio's range before anything is sent.
    """
    config = source.load(no_pace)

    from testbed.measurement import MeasurementFailed, measure_link
    from testbed.measurement.text import describe_measurement

    with stop_on(*STOP_SIGNALS) as stop, _progress_on_stderr() as show:
        try:
            result = measure_link(
                config,
                schemes=schemes,
                codes=codes,
                tx_gain_offset=tx_gain_offset,
                ebn0=ebn0,
                frames=frames,
                output=output,
                plot=plot.value,
                ideal=not no_ideal,
                record=record,
                record_failed=record_failed,
                on_progress=show,
                stop=stop,
            )
        except MeasurementFailed as error:
            result = error.result
    print_result(result.to_dict(), describe_measurement(result), as_json)
    if result.failure:
        raise CommandError(result.failure)


@contextmanager
def _progress_on_stderr() -> Iterator[Callable[["Update"], None]]:
    """A line for each finished point, and in a terminal a bar. It has no thread, since each point forks."""
    from rich.console import Console
    from rich.progress import Progress

    from testbed.measurement.text import describe_point

    console, due_s = Console(stderr=True), 0.0
    with Progress(
        console=console, auto_refresh=False, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("opening the radios", total=None)

        def show(update: "Update") -> None:
            nonlocal due_s
            line = f"[{update.done:g}/{update.total}] {describe_point(update.point)}" if update.point else update.note
            if line:
                console.out(printable(line), highlight=False)
            elif time.monotonic() >= due_s:
                due_s = time.monotonic() + _REDRAW_S
                bar.update(task, total=update.total, completed=update.done, description=update.activity, refresh=True)

        yield show
