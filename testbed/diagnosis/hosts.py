"""The doctor for nodes on several computers: each host tries its own radios, and then all listen for one beacon."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from nodes.protocol.link import Link
from nodes.runtime.process import Duties, Traffic
from nodes.runtime.radios import backend_of
from nodes.settings import NODE_NAMES, TERMINALS, UNSHARED, NodeName, Settings
from nodes.telemetry.status import NodeStatus
from testbed.config import Config
from testbed.config.addresses import SHARE_KEY, address_keys
from testbed.config.schema import with_values
from testbed.diagnosis import doctor, headroom, trial
from testbed.diagnosis.finding import Finding, from_error
from testbed.diagnosis.self_test import OPENING_S
from testbed.diagnosis.trial_findings import judge_oscillator
from testbed.errors import CommandError
from testbed.launch.children import Children
from testbed.launch.ports import claim_ports
from testbed.launch.role import Role
from testbed.remote.near import ask

_POLL_S = 0.05
_SLOWNESS = 4  # how many times slower than the clock the beacon may be heard


def asked_there(
    settings: Settings, name: NodeName, job: str, say: Callable[[str], None], **more: object
) -> list[Finding]:
    """The findings of a job on that node's host, or the one that says why there are none."""
    host = settings.node(name).host
    try:
        found = [Finding(**fields) for fields in ask(settings, name, job, say, **more)]
    except CommandError as error:
        return [from_error(name, "host", str(error))]
    named = (f if f.subject in NODE_NAMES else replace(f, detail=f"on {host}: {f.detail}") for f in found)
    return [Finding(name, "host", "ok", f"{host} answers, with this version of pnc"), *named]


def listen_here(settings: Settings, names: Sequence[NodeName], say: Callable[[str], None]) -> list[Finding]:
    """What this computer and those nodes' radios show while nothing is sent."""
    others = [name for name in NODE_NAMES if name not in names]
    values: dict[str, object] = {f"{name}.host": "" for name in NODE_NAMES}
    if settings.has_air:  # one of its own, on which the other nodes are plain listeners
        values |= {f"{name}.{key}": value for name in others for key, value in (UNSHARED | {"radio": "air"}).items()}
    config = Config(with_values(settings, values), frozenset())
    keys = ["air.address"] * settings.has_air + [SHARE_KEY] * bool(config.settings.sharers)
    with claim_ports(config, keys, move_defaults=True) as (own, _):
        link = Link.from_settings(own)
        found = [
            *headroom.findings(link, names),
            *doctor.radios(link, NODE_NAMES if own.has_air else names, False, say),
        ]
    return [finding for finding in found if finding.subject not in others and finding.check != "oscillator"]


def findings(config: Config, names: Sequence[NodeName], beacon: bool, say: Callable[[str], None]) -> list[Finding]:
    """Each host in turn, and then, if all is well and the `beacon` may be sent, the radios together."""
    settings, found = config.settings, []
    for host, own in settings.hosts(names).items():
        say(f"Trying the radios of {', '.join(own)} on {host or 'this computer'} ...")
        found += asked_there(settings, own[0], "listen", say, names=own) if host else listen_here(settings, own, say)
    if beacon and set(names) & set(TERMINALS) and all(finding.verdict != "fail" for finding in found):
        with claim_ports(config, address_keys(settings), move_defaults=True) as (settings, _):
            found += _beacon(Link.from_settings(settings), names)
    return found


def _beacon(link: Link, names: Sequence[NodeName]) -> Iterator[Finding]:
    settings, statuses = link.settings, dict[NodeName, NodeStatus]()
    roles = [Role.on_link("air", settings, link, Traffic(), Duties())] * settings.has_air
    for name in names:
        silent = name != "relay" and not backend_of(settings.node(name)).needs_feeding
        roles.append(Role.on_link(name, settings, link, Traffic(), Duties(listen_only=silent)))
    limit_s = OPENING_S + _SLOWNESS * trial.SLOTS * link.slot_seconds
    with closing(Children(roles)) as children:
        while not children.failure and min(statuses[n].tick if n in statuses else 0 for n in names) < trial.SLOTS:
            if children.ready_at and time.monotonic() > children.ready_at + limit_s:
                break
            statuses |= {r.status.node: r.status for r in children.receive(_POLL_S) if isinstance(r.status, NodeStatus)}
        if children.failure:
            yield from_error("host", "beacon", children.failure)
            return
    for name in (name for name in names if name != "relay"):
        mend = "check the cables, raise relay.tx_gain_db or link.tolerance_ppm, and try `pnc doctor --self-test`"
        unheard = Finding(name, "oscillator", "fail", "the relay's beacon was not heard", mend)
        yield (name in statuses and judge_oscillator(link, statuses[name])) or unheard
