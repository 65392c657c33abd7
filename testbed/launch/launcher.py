"""Runs a whole testbed on this host, until its job is done, it fails, or a signal stops it."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from signal import Signals

from nodes.protocol.link import Link
from nodes.runtime.process import Duties, Traffic
from nodes.settings import TERMINALS, Settings, TerminalName
from nodes.telemetry.status import NodeStatus
from testbed.launch.children import Children
from testbed.launch.job import INTERRUPTED, bridges_packets, carries_files, is_finite
from testbed.launch.progress import Progress, failed_files
from testbed.launch.role import Role
from testbed.monitor.display import POLL_S, Display
from testbed.monitor.model import MonitorModel
from testbed.signals import STOP_SIGNALS, stop_on


@dataclass(frozen=True)
class RunOutcome:
    """How a run ended: its counts, its duration, and why it failed if it did."""

    progress: Progress
    wall_seconds: float
    failure: str | None
    ebn0_db: tuple[float, ...] = ()  # each level that the air has had, in turn; the monitor's keys change it


def plan_roles(settings: Settings, link: Link, traffic: dict[TerminalName, Traffic], duties: Duties) -> list[Role]:
    """The processes of a whole testbed: the air if it is simulated, the relay and the terminals."""
    roles = [
        Role.on_link(name, settings, link, Traffic(), duties)
        for name in ("air", "relay")
        if name == "relay" or settings.has_air
    ]
    return roles + [Role.on_link(name, settings, link, terminal, duties) for name, terminal in traffic.items()]


def launch(
    settings: Settings,
    link: Link,
    traffic: dict[TerminalName, Traffic],
    duties: Duties,
    display: Display,
    stop_signals: Sequence[Signals] = STOP_SIGNALS,
) -> RunOutcome:
    """Starts the processes and follows them to the end. However it ends, none of them is left."""
    roles = plan_roles(settings, link, traffic, duties)
    finite = is_finite(traffic["a"]) and not bridges_packets(settings)
    files = carries_files(traffic["a"])
    due_frames = 0 if files or bridges_packets(settings) else traffic["a"].test_frames or math.inf
    progress = Progress(settings, link.slot_seconds, finite, files, due_frames=due_frames)
    model = MonitorModel(progress.tallies)
    wall_seconds, levels_db = 0.0, [settings.air.ebn0_db]
    with stop_on(*stop_signals) as stop, closing(Children(roles)) as children, display:
        while not (progress.over or children.failure or stop.is_set()):
            for report in children.receive(POLL_S):
                model.update(report, time.monotonic())
                if isinstance(report.status, NodeStatus):
                    tick = progress.tick
                    progress.add(report.status)
                    if progress.tick > tick and children.ready_at is not None:
                        wall_seconds = time.monotonic() - children.ready_at
                elif (level_db := round(report.status.ebn0_db, 6)) != round(levels_db[-1], 6):
                    levels_db.append(level_db)
            display.show(model, time.monotonic())
        if progress.over:
            failure = progress.failure
        elif stop.is_set():
            terminals = [progress.statuses[name] for name in TERMINALS]
            unsent = any(
                sum(t.state == "complete" for t in s.sending) < len(traffic[n].files)
                for n, s in zip(TERMINALS, terminals, strict=True)
            )
            failure = failed_files(terminals) or (INTERRUPTED if finite or unsent else None)
        else:
            failure = children.failure
    return RunOutcome(progress, wall_seconds, failure or children.unreturned, tuple(levels_db))
