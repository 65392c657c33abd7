"""The screen's rows on what the receivers used and found."""

from collections.abc import Sequence

from rich.text import Text

from nodes.settings import NODE_NAMES, NodeName
from nodes.telemetry.status import ReceiverReport
from testbed.monitor.model import MonitorModel
from testbed.monitor.receiver_text import findings
from testbed.monitor.widgets import profile, text

_PROFILE_SPAN_DB = 24  # 3 dB to a step


def receiver_rows(model: MonitorModel, width: int, every_node: bool) -> list[tuple[str, Text]]:
    """Labels, and cells for `width`. Short of `every_node`, there is at most one row of each of the three kinds."""
    reports = {name: status.receiver for name in NODE_NAMES if (status := model.node(name)) and status.receiver}
    gains = [(f"Tones, {_title(name)}", _gains(report, width)) for name, report in reports.items() if report.gains_db]
    rows = [(label, text(cell, "cyan")) for label, cell in gains[: None if every_node else 1]]
    fallbacks = {name: _fallback(model, name, report) for name, report in reports.items()}
    found = {name: "; ".join(findings(report)) for name, report in reports.items()}
    for label, cells in (("Fell back", fallbacks), ("Found, {}", found)):
        names = [name for name, cell in cells.items() if cell]
        for name in names[: None if every_node else 1]:
            also = f" (also {', '.join(map(str.upper, names[1:]))})" * (len(names) > 1 and not every_node)
            rows.append((label.format(_title(name)), text(cells[name] + also, "yellow")))
    return rows


def _title(name: NodeName) -> str:
    return name if name == "relay" else name.upper()


def _fallback(model: MonitorModel, name: NodeName, report: ReceiverReport) -> str:
    """It stays on the screen after the receiver has recovered, with the commonest reason."""
    history = model.receivers[name]
    reason = report.fallback or next((reason for reason, _ in history.fallbacks.most_common(1)), "")
    return reason and f"{_title(name)}: {history.fallbacks.total()} of {history.payloads}, {reason}"


def _gains(report: ReceiverReport, width: int) -> str:
    """Each sender's Es/N0 on each tone, as exactly as `width` allows."""

    def bars(gains_db: Sequence[float]) -> str:
        return f"{profile(gains_db, _PROFILE_SPAN_DB)} {min(gains_db):.0f} to {max(gains_db):.0f}"

    senders = {_title(sender): gains_db for sender, gains_db in report.gains_db.items() if gains_db}
    for form in (".1f", ".0f"):
        line = "   ".join(f"{name} {' '.join(f'{g:{form}}' for g in gains)} dB" for name, gains in senders.items())
        if len(line) <= width:
            return line
    return "  ".join(f"{name} {bars(gains_db)} dB" for name, gains_db in senders.items())
