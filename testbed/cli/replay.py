"""`pnc replay`"""

from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.api.options import ADAPTATION, LINK, RECEIVER, ConfigSource
from testbed.cli.options import Json, RawFormat, with_settings
from testbed.cli.output import call_and_print


@with_settings(*LINK, *ADAPTATION, *RECEIVER)
def replay(
    source: ConfigSource,
    recording: Annotated[
        str,
        typer.Argument(metavar="REC", help="SigMF, WAV, .sdriq, .npy, GNU Radio or raw samples; - for standard input."),
    ],
    format: Annotated[
        RawFormat | None,
        typer.Option(case_sensitive=False, help="The type of bare samples. By default the name decides."),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the decoded bytes here.")] = None,
    node: Annotated[
        str | None, typer.Option(metavar="relay|a|b", help="Decode uplinks as the relay, or broadcasts as a terminal.")
    ] = None,
    offset: Annotated[
        str | None, typer.Option(metavar="HZ", help="How far above the recording's centre the link's carrier is.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a spectrogram: .png, .svg or .pdf.")] = None,
    no_checksum: Annotated[bool, typer.Option("--no-checksum", help="Do not check SigMF's core:sha512.")] = False,
    no_pace: Annotated[bool, typer.Option("--no-pace", help="Skip the monitor, and run as fast as it can.")] = False,
    as_json: Json = False,
) -> None:
    """Run the live receiver on a recording.

    Our own recordings need no options. For others, --sample-rate is the file's rate, and it is resampled to the link's.
    A node's own recording replays with the receiver settings that it ran with, unless an option changes them.
    """
    call_and_print(
        testbed.replay,
        source,
        as_json,
        recording=recording,
        format=format and format.value,
        output=output,
        node=node,
        offset=offset,
        plot=plot,
        no_checksum=no_checksum,
        no_pace=no_pace,
    )
