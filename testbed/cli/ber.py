"""`pnc ber`"""

from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.api.options import LINK, RECEIVER, ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import call_and_print
from testbed.cli.study_options import Plot, PlotFormat, Scheduler, WorkerCount


@with_settings(*LINK, *RECEIVER, "channel", "seed")
def ber(
    source: ConfigSource,
    ebn0: Annotated[
        str | None, typer.Option(metavar="DB", help="Eb/N0: one, a list 6,6.5 or a range 6:8:0.25.")
    ] = None,
    frames: Annotated[int | None, typer.Option(min=1, metavar="N", help="Run exactly N frames a point.")] = None,
    errors: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End a point at N frame errors.  [default: 100]")
    ] = None,
    max_frames: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End a point at N frames anyway.  [default: 10000]")
    ] = None,
    target_ber: Annotated[
        float | None, typer.Option(min=1e-15, max=1, metavar="BER", help="End the sweep at the first point below this.")
    ] = None,
    target_fer: Annotated[
        float | None, typer.Option(min=1e-15, max=1, metavar="FER", help="End the sweep at the first point below this.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save and plot here, and resume from here.")
    ] = None,
    plot: Plot = PlotFormat.PNG,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Sweep the relay's error rate over Eb/N0.

    Frames cross the paper's channel on ideal correlator outputs, and the receiver is given the channel state:
    amplitudes with --csi partial (the default; auto is for live nodes), and phases too with --csi full.
    Counts depend on the seed alone.
    """
    call_and_print(
        testbed.ber,
        source,
        as_json,
        ebn0=ebn0,
        frames=frames,
        errors=errors,
        max_frames=max_frames,
        target_ber=target_ber,
        target_fer=target_fer,
        output=output,
        plot=plot.value,
        workers=workers,
        scheduler=scheduler,
    )
