"""Follows a run in sample time, so that its end and its counts do not depend on the scheduler."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable

from nodes.protocol.link import Link
from nodes.settings import NODE_NAMES, TERMINALS, NodeName, Settings, TerminalName
from nodes.telemetry.status import NodeStatus
from testbed.monitor.receiver_history import ReceiverHistory
from testbed.monitor.tally import Delivery, Tally

STALL_SLOTS, STALL_S = 300, 120
_MOST_APART_SLOTS = 32
_MOST_APART_S = 9.0  # between real radios' starts: those slots of the default link, however short a slot is

Statuses = dict[NodeName, NodeStatus]


class Progress:
    """Lines up the three nodes' statuses by tick, and decides at which tick the run is over."""

    def __init__(
        self,
        settings: Settings,
        slot_seconds: float,
        finite: bool,
        files: bool,
        stall_slots: int = STALL_SLOTS,
        due_frames: float = 0,
    ) -> None:
        self.on_tick: Callable[[int, Statuses], None] = lambda _tick, _statuses: None
        self.tick = 0
        self.statuses: Statuses = {name: NodeStatus(node=name) for name in NODE_NAMES}  # all of that tick
        self.receivers = {name: ReceiverHistory() for name in NODE_NAMES}  # up to that tick
        self.code_slots: Counter[str] = Counter()  # by the code that an adaptive link's relay had chosen
        self.tallies = {name: Tally(name, flight_slots(settings, slot_seconds), due_frames) for name in TERMINALS}
        self.over = False
        self.failure: str | None = None
        self.link_dead = False  # the failure is the link's: every radio still streams
        self._apart_slots = max(_MOST_APART_SLOTS, math.ceil(_MOST_APART_S / slot_seconds))
        # The link counts all its own waits in slots. Only a real radio's late start takes a time in seconds.
        self._stall_slots = stall_slots + (0 if settings.has_air else self._apart_slots - _MOST_APART_SLOTS)
        self._settings, self._finite, self._files = settings, finite, files
        self._waiting: dict[NodeName, deque[NodeStatus]] = {name: deque() for name in NODE_NAMES}
        # A radio that starts whole slots late numbers its ticks from then.
        self._ticks_missed = {
            name: round(getattr(settings.air, settings.owner(name)).start_s / slot_seconds) for name in NODE_NAMES
        }
        self._stalled_s, self._last_ticks = dict.fromkeys(NODE_NAMES, 0), dict.fromkeys(NODE_NAMES, 0)
        self._work = self._work_done()
        self._work_tick = max(self._ticks_missed.values())

    def add(self, status: NodeStatus) -> None:
        """Takes one node's status. The run advances once all three nodes have reported the same tick."""
        if status.stalled:
            self._stalled_s[status.node] += 1  # one comes each second
            if self._finite and self._stalled_s[status.node] > STALL_S:
                self.over, self.failure = (
                    True,
                    f"node {status.node} has had no samples for {STALL_S} s; see `pnc doctor`",
                )
            return
        self._stalled_s[status.node], self._last_ticks[status.node] = 0, status.tick
        self._waiting[status.node].append(status)
        if len(queue := self._waiting[status.node]) > self._apart_slots and not self._settings.has_air:
            # A radio that is away misses ticks for good, so its next status will stand for the oldest one kept.
            oldest = queue.popleft().tick + self._ticks_missed[status.node]
            for name in (name for name in NODE_NAMES if not self._waiting[name] and self._stalled_s[name]):
                self._ticks_missed[name] = oldest - self._last_ticks[name]
        while not self.over and all(self._waiting.values()):
            ticks = {name: queue[0].tick + self._ticks_missed[name] for name, queue in self._waiting.items()}
            oldest = min(ticks.values())
            taken = {name: self._waiting[name].popleft() for name in NODE_NAMES if ticks[name] == oldest}
            for name, oldest_status in taken.items():
                self.receivers[name].follow(oldest_status)
            if len(taken) == len(NODE_NAMES):
                self.tick, self.statuses = oldest, taken
                for tally in self.tallies.values():
                    tally.follow(oldest, taken)
                if mode := taken["relay"].mode:
                    self.code_slots[mode.code] += 1
                self.on_tick(oldest, taken)
                self._judge()

    def delivery(self, sender: TerminalName) -> Delivery:
        """What has become of that terminal's frames."""
        return self.tallies[sender].delivery(ended=self.over)

    def _judge(self) -> None:
        if not self._finite:
            return
        terminals = [self.statuses[name] for name in TERMINALS]
        if (work := self._work_done()) != self._work:
            self._work, self._work_tick = work, self.tick
        if all(status.finished for status in terminals):
            self.over, self.failure = True, failed_files(terminals)
        elif self.tick - self._work_tick >= self._stall_slots:
            cause = failed_files(terminals) or likely_cause(self.statuses, self._settings)
            self.over, self.failure = True, f"no progress for {self._stall_slots} slots: {cause}"
            self.link_dead = True

    def _work_done(self) -> list[int]:
        """Grows while the job advances. A file's frames are resent, so sending them is no advance."""
        work = []
        for status in (self.statuses[name] for name in TERMINALS):
            work += [status.delivered_bytes, 0 if self._files else status.frames_sent + status.repeats_sent]
            work += [transfer.done_bytes + (transfer.state != "moving") for transfer in status.sending]
        return work


def flight_slots(settings: Settings, slot_seconds: float) -> int:
    """At most how many ticks pass from one terminal queueing a frame to the other decoding it."""
    latency_s = sum(_latency_samples(settings, name) for name in NODE_NAMES) / settings.link.sample_rate_hz
    # The terminal and the relay each queue a lead ahead. The two hops and the wait for a beacon take up to
    # two slots, and the terminals' ticks are up to one apart.
    return math.ceil(2 * settings.link.lead_slots + latency_s / slot_seconds) + 3


def _latency_samples(settings: Settings, name: NodeName) -> float:
    return float(getattr(settings.air, settings.owner(name)).latency_samples + settings.node(name).share_delay_samples)


def code_shares(code_slots: Counter[str], link: Link) -> dict[str, float]:
    """The share of the slots that each code had, by rising rate."""
    names = (mode.code.name for mode in link.modes)
    return {name: code_slots[name] / code_slots.total() for name in names if code_slots[name]}


def failed_files(statuses: Iterable[NodeStatus]) -> str | None:
    """Each file that failed and why, as one message, or None."""
    failures = [
        f"{status.node} could not {verb} {transfer.name}: {transfer.reason}"
        for status in statuses
        for verb, transfers in (("send", status.sending), ("receive", status.receiving))
        for transfer in transfers
        if transfer.state == "failed"
    ]
    return "; ".join(failures) or None


def unheard_cause(status: NodeStatus) -> str | None:
    """For a node that was started alone, and so may differ from the others: why it might hear none of them."""
    if any(heard.state != "absent" for heard in status.hears.values()) or status.mean_esn0_db or status.received.frames:
        return None
    return (
        f"no {'terminal' if status.node == 'relay' else 'beacon'} has been heard; if the other nodes are running, "
        "check their levels, and that all have the same --adapt, link.waveform, --code and --order"
    )


def likely_cause(statuses: Statuses, settings: Settings) -> str:
    """The first stage of the link that is not working, and what usually mends it."""
    if not settings.has_air:
        return "the link is not up; `pnc doctor` checks each radio, its levels and its oscillator"
    for name in TERMINALS:
        if statuses[name].state != "aligned" and (owner := settings.owner(name)) in settings.sharers:
            return f"terminal {name} is {statuses[name].state}; raise --ebn0, {owner}.tx_gain_db or its share_level_db"
        if statuses[name].state == "searching":
            apart_ppm = abs(getattr(settings.air, name).ppm - settings.air.relay.ppm)
            if apart_ppm > 2 * settings.link.tolerance_ppm:
                return (
                    f"terminal {name} has not found the beacon, and its oscillator is {apart_ppm:g} ppm from "
                    "the relay's; raise link.tolerance_ppm"
                )
            return f"terminal {name} has not found the beacon; raise --ebn0 or air.{name}.downlink_gain_db"
    for name in TERMINALS:
        if statuses[name].state == "ranging":
            return (
                f"terminal {name} hears the beacon but the relay cannot align it; raise --ebn0 or "
                f"air.{name}.uplink_gain_db, and see `pnc check` for its delay"
            )
    for node in NODE_NAMES:
        counts = statuses[node].received
        if 2 * counts.frame_errors > counts.frames:
            failed = f"{counts.frame_errors} of {counts.frames} frames failed to decode at node {node}"
            if not settings.link.adapt:
                return f"{failed}; raise --ebn0, pick a --code of lower rate, or let --adapt pick one"
            reached = f", with the link adapted to {mode.code}" if (mode := statuses["relay"].mode) else ""
            return f"{failed}{reached}; raise --ebn0" + ", or drop --no-combine" * (not settings.link.combine)
    return "both terminals are aligned but nothing is delivered; see the events above"
