"""Runs one part of a testbed in this process, until a signal stops it."""

import time
from typing import Any

from nodes.telemetry.reports import Report
from nodes.telemetry.status import NodeStatus
from testbed.errors import CommandError
from testbed.launch.job import INTERRUPTED, carries_files, is_finite
from testbed.launch.progress import failed_files, unheard_cause
from testbed.launch.role import Role
from testbed.monitor.display import PlainDisplay
from testbed.monitor.model import MonitorModel
from testbed.monitor.plain import status_line
from testbed.signals import STOP_SIGNALS, stop_on

_UNHEARD_SLOTS = 40  # nodes that agree find each other in about 6


def run_single(role: Role, display: PlainDisplay) -> tuple[MonitorModel, str | None]:
    """Returns what the part last said, and why its job failed if it did."""
    model = MonitorModel()

    def show(report: Report) -> None:
        model.update(report, time.monotonic())
        display.show(model, time.monotonic())
        status = report.status
        if not isinstance(status, NodeStatus) or status.stalled:
            return
        if status.tick == _UNHEARD_SLOTS and (cause := unheard_cause(status)):
            display.say(f"{role.name}: {cause}")

    with stop_on(*STOP_SIGNALS) as stop, display:
        display.say(f"{role.name}: started; {role.description}")
        if role.name != "air" and role.settings.has_air:
            display.say(f"{role.name}: waiting for samples from `pnc node air` at {role.settings.air.address}")
        try:
            role.run(show, stop)
        except CommandError as error:
            return model, str(error)
    return model, _unfinished(role, model)


def _unfinished(role: Role, model: MonitorModel) -> str | None:
    if not is_finite(role.traffic):
        return None
    status = model.node(role.name)
    if status is None:
        return "interrupted before any samples came; is `pnc node air` running with the same air.address?"
    if carries_files(role.traffic):
        busy = any(transfer.state == "moving" for transfer in [*status.sending, *status.receiving])
    else:
        busy = status.frames_sent != role.traffic.test_frames
    return failed_files([status]) or (INTERRUPTED if busy else None)


def summarise_single(role: Role, model: MonitorModel, failure: str | None) -> dict[str, Any]:
    """What `pnc node --json` prints: the last status, and any failure."""
    report = model.reports.get(role.name)
    status = report.status.model_dump(exclude={"events"}) if report else {"node": role.name}
    return {**status, "failure": failure}


def describe_single(role: Role, model: MonitorModel) -> list[str]:
    """The lines that end `pnc node`."""
    return ["Summary", status_line(model, role.name)]
