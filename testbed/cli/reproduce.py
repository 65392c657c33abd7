"""`pnc reproduce`"""

from pathlib import Path
from typing import Annotated

import typer

from testbed.api.options import ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import note, print_result, say_compiling
from testbed.declared import (
    Plot,
    Scheduler,
    Workers,
)
from testbed.errors import CommandError, InputError


@with_settings("seed")
def reproduce(
    source: ConfigSource,
    quick: Annotated[bool, typer.Option("--quick", help="100 frames a threshold, not 2000. Takes minutes.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PART", help="Only rates, standard, lnc, receivers or codes. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the report and its plots here, and resume from here.")
    ] = None,
    plot: Plot = "png",
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Measure the paper's tables and figures, and show ours beside them."""
    seed = source.load().settings.air.seed

    from testbed.study.reproduce import lab, report
    from testbed.study.scenario import warm_up_studies

    parts = [part.strip().lower() for given in only or report.PARTS for part in given.split(",")]
    if unknown := set(parts) - set(report.PARTS):
        raise InputError(f"--only takes {', '.join(report.PARTS)}, not {', '.join(sorted(unknown))}")
    if not quick and not only:
        note("The full reproduction takes about an hour of processor time; --quick takes minutes.")
    warm_up_studies(say_compiling)
    effort = lab.QUICK if quick else lab.FULL
    result, lines = report.reproduce(parts, effort, seed, output, plot, workers, scheduler)
    print_result(result, lines, as_json)
    if "failure" in result:
        raise CommandError(result["failure"])
