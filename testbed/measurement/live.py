"""Runs the live link for one point."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nodes.protocol.link import Link
from nodes.recording.containers import DATA, META
from nodes.runtime.process import Duties
from nodes.telemetry.status import NodeStatus
from testbed.errors import CommandError
from testbed.launch.children import Children
from testbed.launch.job import plan_exchange
from testbed.launch.launcher import plan_roles
from testbed.launch.progress import Progress, code_shares
from testbed.measurement.counts import Counts

_POLL_S = 0.05
# Terminals align in about 6 slots, and wait up to 16 for each other and 32 for their last frame. Each round of
# ranging takes two leads, so a longer lead gets more time.
_PATIENCE_SLOTS, _PATIENCE_LEADS = 48, 16


def run_point(
    link: Link, frames: int, duties: Duties, on_share: Callable[[float], None], spacing_slots: int = 1
) -> dict[str, Any]:
    """Sends `frames` test frames each way, and returns the fields of a `MeasuredPoint` that the run decides.

    A dead link is a result. A failed radio raises CommandError. `on_share` gets the share of the frames that has
    been sent, and may raise. However this ends, every node has been told to silence and close its radio.
    """
    settings, counts = link.settings, Counts(link, frames, spacing_slots)
    traffic = {t: replace(each, spacing_slots=spacing_slots) for t, each in plan_exchange(frames, [], [], None).items()}
    patience_slots = _PATIENCE_SLOTS + math.ceil(_PATIENCE_LEADS * settings.link.lead_slots)
    progress = Progress(settings, link.slot_seconds, finite=True, files=False, stall_slots=patience_slots)
    progress.on_tick = counts.follow
    with closing(Children(plan_roles(settings, link, traffic, duties))) as children:
        while not progress.over:
            for report in children.receive(_POLL_S):
                if isinstance(report.status, NodeStatus):
                    progress.add(report.status)
            on_share(counts.share_sent)
            if children.failure and not progress.over:
                raise CommandError(children.failure)
    if children.unreturned and duties.record_dir:
        raise CommandError(children.unreturned)
    if progress.failure and not progress.link_dead:
        raise CommandError(progress.failure)
    kept = duties.record_dir is not None and _drop_empty_recordings(duties.record_dir)
    mode = {"adapt": settings.link.adapt, "code_shares": code_shares(progress.code_slots, link)}
    return (
        counts.summary() | mode | {"problem": progress.failure, "recordings": str(duties.record_dir) if kept else None}
    )


def _drop_empty_recordings(folder: Path) -> bool:
    """A node at which no slot failed leaves a recording with no samples. Returns whether any other is left."""
    with suppress(OSError):
        for data in folder.glob(f"*{DATA}"):
            if not data.stat().st_size:
                data.with_suffix(META).unlink(missing_ok=True)
                data.unlink()
        folder.rmdir()
    return folder.exists()
