"""`pnc measure`"""

from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.api.options import ADAPTATION, LINK, RECEIVER, ConfigSource
from testbed.cli.options import Json, NoPace, Record, with_settings
from testbed.cli.output import call_and_print
from testbed.cli.study_options import Plot, PlotFormat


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
    call_and_print(
        testbed.measure,
        source,
        as_json,
        schemes=schemes,
        codes=codes,
        tx_gain_offset=tx_gain_offset,
        ebn0=ebn0,
        frames=frames,
        output=output,
        plot=plot.value,
        no_ideal=no_ideal,
        record=record,
        record_failed=record_failed,
        no_pace=no_pace,
    )
