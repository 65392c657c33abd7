"""`pnc doctor`"""

from typing import Annotated

import typer

from testbed.api.options import ADAPTATION, AIR, LINK, ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import note, print_result, say_compiling
from testbed.errors import CommandError, InputError


@with_settings(*LINK, *ADAPTATION, *AIR)
def doctor(
    source: ConfigSource,
    node: Annotated[
        list[str] | None, typer.Option(metavar="relay|a|b", help="Try only this node's radio. Repeatable.")
    ] = None,
    listen: Annotated[bool, typer.Option("--listen", help="Do not send the relay's beacon either.")] = False,
    as_json: Json = False,
) -> None:
    """Check the libraries and the configured radios.

    All first listen for other people's signals. Then the relay's radio sends its beacon for a few seconds, and
    the terminals' radios only listen.
    """
    from nodes.runtime.warmup import warm_up
    from nodes.settings import NODE_NAMES
    from testbed.config.radios import require_radios
    from testbed.diagnosis.doctor import libraries, radios
    from testbed.diagnosis.finding import Finding
    from testbed.launch.ports import claim_ports

    config = source.load()
    asked = {name.lower() for name in node or NODE_NAMES}
    if not asked <= set(NODE_NAMES):
        raise InputError(f"--node takes relay, a or b, not {', '.join(sorted(asked - set(NODE_NAMES)))}")
    names = [name for name in NODE_NAMES if name in asked or config.settings.has_air]
    link, findings = config.build_link(), list(libraries(config.settings))
    try:
        require_radios(config, names)
    except InputError as error:
        findings.append(Finding("config", "radios", "fail", str(error)))
    if all(finding.verdict != "fail" for finding in findings):
        with claim_ports(config, ["air.address"] * config.settings.has_air, move_defaults=True) as (settings, _):
            warm_up(settings, say_compiling)
            note(f"Trying the radios of {', '.join(names)} ...")
            findings += radios(type(link).from_settings(settings), names, beacon=not listen)
    lines = []
    for finding in findings:
        verdict = "FAIL" if finding.verdict == "fail" else finding.verdict
        lines.append(f"{verdict:5}{finding.subject:10}{finding.check.replace('_', ' '):13}{finding.detail}")
        lines += [f"{'':28}mend: {finding.mend}"] * bool(finding.mend)
    failures = sum(finding.verdict == "fail" for finding in findings)
    print_result({"ok": not failures, "findings": [vars(finding) for finding in findings]}, lines, as_json)
    if failures:
        raise CommandError(f"{failures} of {len(findings)} checks failed")
