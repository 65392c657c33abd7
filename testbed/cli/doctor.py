"""`pnc doctor`"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.api.options import ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import note, print_result, say_compiling
from testbed.declared import (
    AdaptationOptions,
    AirOptions,
    LinkOptions,
)
from testbed.errors import CommandError, InputError, Stopped

if TYPE_CHECKING:
    from nodes.protocol.link import Link
    from nodes.settings import NodeName, Settings
    from testbed.config import Config
    from testbed.diagnosis.finding import Finding

_ONE_RADIO = "; --node picks the radios to try"


@with_settings(LinkOptions, AdaptationOptions, AirOptions)
def doctor(
    source: ConfigSource,
    node: Annotated[
        list[str] | None, typer.Option(metavar="relay|a|b", help="Try only this node's radio. Repeatable.")
    ] = None,
    listen: Annotated[bool, typer.Option("--listen", help="Radiate nothing, not even the relay's beacon.")] = False,
    self_test: Annotated[bool, typer.Option("--self-test", help="Have each radio prove its own streams.")] = False,
    radiate: Annotated[
        bool, typer.Option("--radiate", help="With --self-test, use the ports even if there is a loopback.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check the libraries, the configured radios, and whether this computer keeps up.

    All first listen for other people's signals. Then the relay's radio sends its beacon for a few seconds, and
    the terminals' radios only listen.

    With --self-test, each radio in turn sends a probe to itself: through its digital loopback if it has one, and
    otherwise from its TX port, at the configured frequency and gain.
    """
    from nodes.settings import NODE_NAMES
    from testbed.config.addresses import SHARE_KEY
    from testbed.config.radios import require_radios
    from testbed.diagnosis.bug_report import circumstances, without_home
    from testbed.diagnosis.finding import Finding, describe, failures
    from testbed.diagnosis.libraries import libraries
    from testbed.launch.ports import claim_ports

    asked = {name.lower() for name in node or NODE_NAMES}
    if not asked <= set(NODE_NAMES):
        raise InputError(f"--node takes relay, a or b, not {', '.join(sorted(asked - set(NODE_NAMES)))}")
    if radiate and (listen or not self_test):
        raise InputError("--radiate goes with --self-test, and without --listen")
    config, names = _load_for_self_test(source, asked) if self_test else _load_for_trial(source, asked)
    here = config.settings.hosts(names).get("", [])
    link, findings = config.build_link(), list(libraries(config.settings, here))
    try:
        require_radios(config, names, radiating=radiate or not self_test)
    except InputError as error:
        findings.append(Finding("config", "radios", "fail", str(error) + _ONE_RADIO * (self_test and not node)))
    if config.settings.sharers:
        findings.append(_sharing(config.settings))
    if self_test:
        findings += circumstances(config.settings, names)
    if not failures(findings):
        keys = ["air.address"] * config.settings.has_air + [SHARE_KEY] * bool(config.settings.sharers)
        with claim_ports(config, keys if self_test or here == names else [], move_defaults=True) as (settings, _):
            link = type(link).from_settings(settings)
            tried = _self_tests(config, link, names, listen, radiate) if self_test else _checks(link, names, listen)
            if here != names and not self_test:
                tried = _across_hosts(config, names, listen)
            try:
                findings.extend(tried)  # which keeps those that came before a signal
            except (KeyboardInterrupt, Stopped):
                findings.append(Finding("host", "interrupted", "fail", "not every check was made", "run it again"))
    findings = [without_home(finding) for finding in findings] if self_test else findings
    failed = len(failures(findings))
    print_result({"ok": not failed, "findings": [vars(finding) for finding in findings]}, describe(findings), as_json)
    if failed:
        if findings[-1].check == "interrupted":
            raise Stopped
        raise CommandError(f"{failed} of {len(findings)} checks failed")


def _load_for_trial(source: ConfigSource, asked: set[str]) -> "tuple[Config, list[NodeName]]":
    """A radio is tried with all the nodes that share it, and the simulated air needs all three."""
    from nodes.settings import NODE_NAMES

    settings = (config := source.load()).settings
    owners = {settings.owner(name) for name in NODE_NAMES if name in asked}
    return config, [name for name in NODE_NAMES if settings.owner(name) in owners or settings.has_air]


def _sharing(settings: "Settings") -> "Finding":
    from testbed.diagnosis.finding import Finding

    guests = [name for name in settings.sharers if name not in settings.owners]
    owner, part_db = settings.owner(guests[0]), 20 * math.log10(len(settings.sharers))
    detail = f"{owner}'s radio serves {' and '.join(guests)} too; each sends {part_db:.1f} dB or more below its gain"
    return Finding("config", "sharing", "note", detail)


def _across_hosts(config: "Config", names: "list[NodeName]", listen: bool) -> "Iterator[Finding]":
    from nodes.runtime.warmup import warm_up
    from testbed.diagnosis import hosts

    warm_up(config.settings, say_compiling)
    yield from hosts.findings(config, names, not listen, note)


def _checks(link: "Link", names: "list[NodeName]", listen: bool) -> "Iterator[Finding]":
    from nodes.runtime.warmup import warm_up
    from testbed.diagnosis import headroom
    from testbed.diagnosis.doctor import limit_s, radios

    warm_up(link.settings, say_compiling)
    yield from headroom.findings(link, names)  # first, while no radio takes any of its time
    note(f"Trying the radios of {', '.join(names)}; a verdict comes within {math.ceil(limit_s(link))} s ...")
    yield from radios(link, names, beacon=not listen, say=note)


def _self_tests(
    config: "Config", link: "Link", names: "list[NodeName]", listen: bool, radiate: bool
) -> "Iterator[Finding]":
    from nodes.runtime.radios import backend_of
    from nodes.runtime.warmup import warm_up
    from testbed.diagnosis.bounded import GRACE_S
    from testbed.diagnosis.hosts import asked_there
    from testbed.diagnosis.self_test import Radiating, limit_s, self_test

    if link.settings.has_air:  # or the air's kernels would be compiled against the time limit
        warm_up(link.settings, say_compiling)
    within_s = math.ceil(len(names) * (limit_s(link) + GRACE_S))
    note(f"Trying the radios of {', '.join(names)}, one at a time; a verdict comes within {within_s} s ...")
    for name in names:
        radiating: Radiating = "never" if listen else "always" if radiate else "if-needed"
        if not listen and backend_of(link.settings.node(name)).radiates and not config.carrier_chosen:
            radiating = "unchosen"
        if link.settings.node(name).host:
            yield from asked_there(link.settings, name, "self_test", note, radiating=radiating)
        else:
            yield from self_test(link, name, radiating, note)


def _load_for_self_test(source: ConfigSource, asked: set[str]) -> "tuple[Config, list[NodeName]]":
    """Only the devices that were asked for count, so the others need not be of a kind that could reach them."""
    from nodes.settings import NODE_NAMES, UNSHARED
    from testbed.config import Override

    unshared = []
    with suppress(InputError):  # as when a radio that was not asked for is of another kind
        settings = replace(source, on_code_note=None).load().settings
        asked = {settings.owner(name) for name in NODE_NAMES if name in asked}
        unshared = [
            Override(f"{n}.{key}", value, "--self-test") for n in settings.sharers for key, value in UNSHARED.items()
        ]

    def load(stand_in: str) -> "Config":
        others = [Override(f"{name}.radio", stand_in, "--node") for name in NODE_NAMES if name not in asked]
        others += unshared
        # An emulated radio hears itself, as a real one does, unless the config says how well.
        leaks = [Override(f"air.{name}.leakage_db", 0, "--self-test") for name in sorted(asked)]
        given = replace(source, assignments=[*source.assignments, *others], on_code_note=None)
        chosen = given.load().given_keys
        return given.load(beneath=[leak for leak in leaks if leak.key not in chosen])

    names = [name for name in NODE_NAMES if name in asked]
    try:
        return load("air"), names
    except InputError:
        return load("gnuradio"), names  # any kind off the simulated air; it is never opened
