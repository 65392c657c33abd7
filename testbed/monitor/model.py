"""What is known about a testbed from its reports. Nothing here draws."""

from collections import defaultdict, deque
from itertools import pairwise
from typing import NamedTuple

from nodes.settings import MOST_LEAD_SLOTS, NODE_NAMES, OTHER_TERMINAL, TERMINALS, TerminalName
from nodes.telemetry.reports import Report
from nodes.telemetry.status import AirStatus, ErrorCounts, Mode, NodeStatus
from testbed.monitor.receiver_history import ReceiverHistory
from testbed.monitor.tally import Tally

SILENT_AFTER_S = 3.0
RECENT_SLOTS = 32
_LONGEST_FLIGHT_SLOTS = (
    round(2 * MOST_LEAD_SLOTS) + 8
)  # an attached monitor knows neither the lead nor whose tick is whose
MAX_EVENTS = 200
HISTORY_SLOTS = 400


class Event(NamedTuple):
    """Something that one process reported once, numbered in order of arrival."""

    serial: int
    air_seconds: float
    source: str
    text: str


class MonitorModel:
    """Takes the same memory however long the run. It keeps `tallies` itself, unless it is given those of a run."""

    def __init__(self, tallies: dict[TerminalName, Tally] | None = None) -> None:
        self._follows_tallies = tallies is None
        self._tallies = tallies or {name: Tally(name, _LONGEST_FLIGHT_SLOTS) for name in TERMINALS}
        self.reports: dict[str, Report] = {}  # the latest, by sender
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.event_count = 0
        self.bad_messages = 0
        self.receivers: dict[str, ReceiverHistory] = defaultdict(ReceiverHistory)
        self._heard_at: dict[str, float] = {}
        self._history: dict[
            str, deque[tuple[float, int, ErrorCounts]]
        ] = {}  # air seconds, bytes delivered, frames received

    def update(self, report: Report, now_s: float) -> None:
        """Takes in one process's report, which arrived at `now_s` on the monotonic clock."""
        status, name = report.status, report.status.node
        before, events = self.air_seconds(name), self._disagreement(report) + status.events
        self.reports[name] = report
        self._heard_at[name] = now_s
        air_seconds = self.air_seconds(name)
        restarted = air_seconds < before
        for text in ["restarted"] * restarted + events:
            self.event_count += 1
            self.events.append(Event(self.event_count, air_seconds, name, text))
        if restarted:
            self.receivers.pop(name, None)
            if name in TERMINALS:  # the two ends no longer count from the same moment
                self._tallies = {}
        if isinstance(status, NodeStatus):
            self.receivers[name].follow(status)
        if isinstance(status, NodeStatus) and not status.stalled:
            if restarted or name not in self._history:
                self._history[name] = deque([(0.0, 0, ErrorCounts())] * (status.tick == 1), maxlen=HISTORY_SLOTS)
            self._history[name].append((air_seconds, status.delivered_bytes, status.received))
            if self._follows_tallies and (tally := self._tally_to(name)):
                tally.follow(status.tick, {each: self.node(each) or NodeStatus(node=each) for each in NODE_NAMES})

    def _tally_to(self, name: str) -> Tally | None:
        sender = next((OTHER_TERMINAL[terminal] for terminal in TERMINALS if terminal == name), None)
        return self._tallies.get(sender) if sender and self.node(sender) else None

    def errors(self, status: NodeStatus) -> tuple[ErrorCounts, bool]:
        """The counts behind that node's FER and BER, and whether they are only of the frames that it heard.

        A terminal's are end to end, as in the summary, if the other terminal's count of frames sent is at hand.
        """
        if not (tally := self._tally_to(status.node)):
            return status.received, status.node != "relay"
        way = tally.delivery()
        frames = way.frames - way.in_flight
        return ErrorCounts(frames=frames, frame_errors=way.lost, bits=way.bits, bit_errors=way.bit_errors), False

    def _disagreement(self, report: Report) -> list[str]:
        """An event if a node turns up on another link than the others'. A description ends with the receiver."""
        name, link = report.status.node, report.link.rpartition(", ")[0]
        links = {other: known.link.rpartition(", ")[0] for other, known in self.reports.items() if other != "air"}
        if name == "air" or links.pop(name, None) == link:
            return []
        return [
            f"runs {link}, but {other} runs {theirs}; give every node the same link settings"
            for other, theirs in links.items()
            if theirs != link
        ][:1]

    @property
    def mode(self) -> Mode | None:
        """Of an adaptive link: the relay's, which has the reason, or else a terminal's."""
        return next((status.mode for name in NODE_NAMES if (status := self.node(name)) and status.mode), None)

    def recent(self, name: str, slots: int) -> list[ErrorCounts]:
        """What the node received in each of its last slots."""
        totals = [entry[2] for entry in self._history.get(name, ())][-slots - 1 :]
        return [after - before for before, after in pairwise(totals)]

    def latest_iterations(self, name: str) -> int | None:
        """None once the link has been idle for a while."""
        return next((counts.iterations for counts in self.recent(name, 8)[::-1] if counts.frames), None)

    @property
    def air(self) -> AirStatus | None:
        """The simulated air's latest status, or None."""
        report = self.reports.get("air")
        return report.status if report and isinstance(report.status, AirStatus) else None

    @property
    def link(self) -> str:
        """The link's description, as the first process to report gives it."""
        return next((report.link for report in self.reports.values()), "")

    def node(self, name: str) -> NodeStatus | None:
        """That node's latest status, or None."""
        report = self.reports.get(name)
        return report.status if report and isinstance(report.status, NodeStatus) else None

    def air_seconds(self, name: str) -> float:
        """How far that process has come, in seconds of signal."""
        report = self.reports.get(name)
        if report is None:
            return 0.0
        status = report.status
        return status.air_seconds if isinstance(status, AirStatus) else status.tick * report.slot_seconds

    def is_silent(self, name: str, now_s: float) -> bool:
        """Whether a sender that was once heard has missed several slots."""
        if name not in self.reports:
            return False
        return now_s - self._heard_at[name] > max(SILENT_AFTER_S, 3 * self.reports[name].slot_seconds)

    def recent_bps(self, name: str) -> float | None:
        """What a terminal has been delivered over the last slots, per second of air."""
        history = list(self._history.get(name, ()))[-RECENT_SLOTS - 1 :]
        if name == "relay" or not history or history[-1][0] == history[0][0]:
            return None
        (start_s, start_bytes, _), (end_s, end_bytes, _) = history[0], history[-1]
        return 8 * (end_bytes - start_bytes) / (end_s - start_s)
