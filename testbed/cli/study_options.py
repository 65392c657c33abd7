"""The options that studies share."""

from enum import StrEnum
from typing import Annotated

import typer


class PlotFormat(StrEnum):
    """The file formats of plots."""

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
