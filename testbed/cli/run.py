"""`pnc run`"""

from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.api.options import ADAPTATION, AIR, LINK, RECEIVER, ConfigSource
from testbed.cli.options import Frames, Json, Log, NoPace, Record, RecordFailed, with_settings
from testbed.cli.output import call_and_print


@with_settings(*LINK, *ADAPTATION, *RECEIVER, *AIR)
def run(
    source: ConfigSource,
    frames: Frames = None,
    send_a: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A file for A to send to B. Repeatable.")
    ] = None,
    send_b: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A file for B to send to A. Repeatable.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="What A receives goes to DIR/a, and B's to DIR/b.")
    ] = None,
    record: Record = None,
    record_failed: RecordFailed = False,
    log: Log = None,
    no_pace: NoPace = False,
    as_json: Json = False,
) -> None:
    """Start a whole testbed and show the monitor.

    The relay, both terminals and the air are separate processes. With neither --frames nor files,
    test frames flow until Ctrl-C.
    """
    call_and_print(
        testbed.run,
        source,
        as_json,
        frames=frames,
        send_a=send_a,
        send_b=send_b,
        output=output,
        record=record,
        record_failed=record_failed,
        log=log,
        no_pace=no_pace,
    )
