"""`pnc node`"""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from testbed.api.options import ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import print_result, say_compiling
from testbed.declared import (
    AdaptationOptions,
    AirOptions,
    Frames,
    LinkOptions,
    Log,
    NoPace,
    ReceiverOptions,
    Record,
    RecordFailed,
)
from testbed.errors import CommandError, InputError


class Part(StrEnum):
    """The processes of a testbed, any one of which `pnc node` can run."""

    RELAY = "relay"
    A = "a"
    B = "b"
    AIR = "air"


@with_settings(LinkOptions, AdaptationOptions, ReceiverOptions, AirOptions)
def node(
    source: ConfigSource,
    name: Annotated[Part, typer.Argument(metavar="relay|a|b|air", case_sensitive=False)],
    frames: Frames = None,
    send: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A file for this terminal to send. Repeatable.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where received files appear, once they are whole.")
    ] = None,
    listen: Annotated[bool, typer.Option("--listen", help="Never transmit, as a receive-only radio must.")] = False,
    udp: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Bridge the packets sent to this port.")
    ] = None,
    udp_to: Annotated[
        str | None,
        typer.Option(metavar="[HOST:]PORT", help="Where arriving packets go; by default, to the last sender."),
    ] = None,
    tun: Annotated[str | None, typer.Option(metavar="NAME", help="Bridge this TUN device.")] = None,
    record: Record = None,
    record_failed: RecordFailed = False,
    log: Log = None,
    no_pace: NoPace = False,
    as_json: Json = False,
) -> None:
    """Run one process until Ctrl-C; start the four in any order.

    Give every process the same link settings. A terminal with neither --send nor --output sends test frames.
    """
    from nodes.settings import NODE_NAMES
    from testbed.config.radios import require_radios
    from testbed.config.schema import with_values
    from testbed.launch.job import check_traffic, check_udp_ports, plan_duties, plan_terminal, prepare_folder
    from testbed.launch.ports import claim_ports
    from testbed.launch.role import Role, listening_keys
    from testbed.launch.single import describe_single, run_single, summarise_single
    from testbed.monitor.display import plain_display

    if name in (Part.RELAY, Part.AIR) and (frames or send or output or udp or udp_to or tun):
        raise InputError(f"the {name} has no traffic of its own; --frames, files and bridges are for a and b")
    if name == Part.AIR and (record or listen):
        raise InputError("the air hears nothing of its own; --record and --listen are for relay, a and b")
    if listen and (frames or send):
        raise InputError("a node that only listens cannot send; drop --listen, or --frames and --send")
    bridge = [f"{name}.{key}={value}" for key, value in (("udp", udp), ("udp_to", udp_to), ("tun", tun)) if value]
    config = replace(source, assignments=[*source.assignments, *bridge]).load(bool(no_pace))
    traffic = plan_terminal(frames, send or [], output)
    duties = plan_duties(Path(record) if record else None, record_failed, Path(log) if log else None, listen)
    nodes = [node for node in NODE_NAMES if node == name.value]
    here = {f"{each}.host": "" for each in NODE_NAMES}  # it was started by hand, on the computer that it is to run on
    config = replace(config, settings=with_values(config.settings, here))
    require_radios(config, nodes)
    check_udp_ports(map(config.settings.node, nodes))
    link = config.build_link()
    check_traffic(config.settings, link, traffic)
    with claim_ports(config, listening_keys(name.value, config.settings)) as (settings, _):
        from nodes.runtime.warmup import warm_up

        prepare_folder(output, "--output")
        prepare_folder(duties.record_dir, "--record")
        warm_up(settings, say_compiling)
        role = Role.on_link(name.value, settings, link, traffic, duties)
        model, failure = run_single(role, plain_display(as_json))
    print_result(summarise_single(role, model, failure), describe_single(role, model), as_json)
    if failure:
        raise CommandError(failure)
