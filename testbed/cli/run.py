"""`pnc run`"""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import (
    ADAPTATION,
    AIR,
    LINK,
    RECEIVER,
    ConfigSource,
    Frames,
    Json,
    Log,
    NoPace,
    Record,
    RecordFailed,
    with_settings,
)
from testbed.cli.output import note, print_result, say_compiling
from testbed.errors import CommandError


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
    from nodes.settings import NODE_NAMES
    from testbed.config import schema
    from testbed.config.addresses import ADDRESS_KEYS
    from testbed.config.radios import require_radios
    from testbed.launch.job import check_traffic, check_udp_ports, plan_duties, plan_exchange, prepare_folder
    from testbed.launch.launcher import launch
    from testbed.launch.ports import claim_ports
    from testbed.launch.summary import describe_run, summarise_run
    from testbed.monitor.display import open_display

    config = source.load(no_pace)
    traffic = plan_exchange(frames, send_a or [], send_b or [], output)
    duties = plan_duties(record, record_failed, log)
    link = config.build_link()
    check_traffic(config.settings, link, traffic["a"])
    check_udp_ports([config.settings.a, config.settings.b])
    require_radios(config, NODE_NAMES)
    with claim_ports(config, ADDRESS_KEYS, move_defaults=True) as (settings, moved):
        from nodes.runtime.warmup import warm_up

        for terminal in traffic.values():
            prepare_folder(terminal.output_dir, "--output")
        prepare_folder(record, "--record")
        if moved:
            flags = [f"--set {key}={schema.value_of(settings, key)}" for key in ADDRESS_KEYS]
            note("A default port is in use, so this run takes others.")
            note(f"To attach: pnc monitor {' '.join(flags)}")
        warm_up(settings, say_compiling)
        outcome = launch(settings, link, traffic, duties, open_display(as_json, settings))
    summary = summarise_run(outcome, settings, link)
    print_result(summary, describe_run(summary), as_json)
    if outcome.failure:
        raise CommandError(outcome.failure)
