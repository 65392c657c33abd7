"""`pnc rate`"""

from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.api.options import ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import call_and_print
from testbed.cli.study_options import Plot, PlotFormat, Scheduler, WorkerCount


@with_settings("order", "scheme", "receiver", "csi", "channel", "ebn0", "seed")
def rate(
    source: ConfigSource,
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="Only find the Eb/N0 that this multiple-access rate needs.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Save and plot the curves here.")] = None,
    plot: Plot = PlotFormat.PNG,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compute achievable rates, in message bits per code bit.

    They cover the multiple-access stage with each receiver and with LNC, the broadcast, and the whole exchange.
    The receiver knows amplitudes with --csi partial (the default; auto is for live nodes), and phases too with full.
    """
    call_and_print(
        testbed.rate, source, as_json, rate=rate, output=output, plot=plot.value, workers=workers, scheduler=scheduler
    )
