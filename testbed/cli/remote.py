"""`pnc remote`, and the jobs that another computer may ask of it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nodes.settings import NodeName
    from testbed.diagnosis.self_test import Radiating
    from testbed.remote.far import Far


def remote() -> None:
    """The far end of <node>.host. It is started through ssh, and not by hand."""
    from testbed.remote.far import node_job, serve

    serve({"node": node_job, "inspect": _inspect, "effort": _effort, "listen": _listen, "self_test": _self_test})


def _inspect(far: "Far") -> dict[str, Any]:
    from testbed.measurement.gains import inspect_here

    return vars(inspect_here(far.settings, far.name))


def _effort(far: "Far", nodes: int) -> float:
    from nodes.protocol.link import Link
    from testbed.measurement.pacing import hardest_here_s

    far.warm_up()
    return hardest_here_s(Link.from_settings(far.settings), nodes)


def _listen(far: "Far", names: "list[NodeName]") -> list[dict[str, Any]]:
    from testbed.diagnosis.finding import failures
    from testbed.diagnosis.hosts import listen_here
    from testbed.diagnosis.libraries import libraries
    from testbed.remote.far import say

    if not failures(findings := list(libraries(far.settings, names))):
        far.warm_up()
        findings += listen_here(far.settings, names, say)
    return list(map(vars, findings))


def _self_test(far: "Far", radiating: "Radiating") -> list[dict[str, Any]]:
    from testbed.config import Config
    from testbed.diagnosis.bug_report import circumstances, without_home
    from testbed.diagnosis.finding import failures
    from testbed.diagnosis.libraries import libraries
    from testbed.diagnosis.self_test import self_test
    from testbed.launch.ports import claim_ports
    from testbed.remote.far import say
    from testbed.remote.ssh import LOST_S

    findings = [*libraries(far.settings, [far.name]), next(circumstances(far.settings, []))]
    if not failures(findings):
        far.warm_up()
        far.patience_s = LOST_S
        with claim_ports(Config(far.settings, frozenset()), ["air.address"] * far.settings.has_air, True) as (own, _):
            findings += self_test(Config(own, frozenset()).build_link(), far.name, radiating, say)
    return [vars(without_home(finding)) for finding in findings]
