"""FER, BER and goodput of one direction, end to end. The summary, the monitor and `pnc measure` all count here."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from nodes.settings import NODE_NAMES, OTHER_TERMINAL, TERMINALS, NodeName, TerminalName
from nodes.telemetry.status import NodeStatus

_MOST_QUEUED = 7  # of one terminal's frames at the relay, as its downlink queue allows


@dataclass(frozen=True)
class Delivery:
    """What has become of one terminal's frames.

    Attributes:
        frames: Those sent, each counted once.
        in_flight: Of those, the ones that may still arrive. No rate counts them.
        lost: Those that did not reach the far terminal intact.
        missing: Of `lost`, the ones that never reached its decoder.
        bits: Message bits of test frames, the missing ones included.
        bit_errors: Those that were wrong. A missing frame is half wrong, as a guess would be.
        delivered_bytes: Each counted once.
        slots: The air time that the frames took, without alignment or flight.
    """

    frames: int
    in_flight: int
    lost: int
    missing: int
    bits: int
    bit_errors: int
    delivered_bytes: int
    slots: float

    def goodput_bps(self, slot_seconds: float) -> float:
        """Bits delivered over the time that the frames took."""
        return 8 * self.delivered_bytes / (self.slots * slot_seconds) if self.slots else 0.0


class Tally:
    """Follows the three nodes' statuses, tick by tick.

    Args:
        sender: Whose frames are counted.
        flight_slots: The most ticks from its queueing a frame to the other terminal's decoding it.
        due_frames: How many it is to send, if that is known. Time that it spends unable to send them counts.
        spacing_slots: It sends in one slot of this many, and the others do not count.
    """

    def __init__(self, sender: TerminalName, flight_slots: int, due_frames: float = 0, spacing_slots: int = 1) -> None:
        self._sender, self._receiver = sender, OTHER_TERMINAL[sender]
        self._due_frames, self._spacing_slots = due_frames, spacing_slots
        self._recent: deque[Mapping[NodeName, NodeStatus]] = deque(
            [{name: NodeStatus(node=name) for name in NODE_NAMES}], flight_slots + 1
        )
        self._first_tick: int | None = None
        self._last_tick = 0

    def follow(self, tick: int, statuses: Mapping[NodeName, NodeStatus]) -> None:
        """Takes the statuses of the next tick."""
        before, now = self._recent[-1][self._sender], statuses[self._sender]
        if self._first_tick is None and now.frames_sent:
            self._first_tick = tick
        sent = now.frames_sent + now.repeats_sent > before.frames_sent + before.repeats_sent
        if sent or before.frames_sent < self._due_frames:
            self._last_tick = tick
        self._recent.append(statuses)

    def delivery(self, ended: bool = False) -> Delivery:
        """The counts so far. Once the run has `ended`, no frame is in flight."""
        now = self._recent[-1]
        sender, counts = now[self._sender], now[self._receiver].received
        intact = counts.frames - counts.frame_errors
        lost = max(counts.frame_errors, (sender.frames_sent if ended else self._settled_frames()) - intact)
        in_flight, missing = max(sender.frames_sent - intact - lost, 0), lost - counts.frame_errors
        # Frames differ in size on an adaptive link, and only their sum is known.
        unseen_bits = max(sender.test_bits_sent - counts.bits, 0)
        missing_bits = math.ceil(unseen_bits * missing / (missing + in_flight)) if missing else 0
        return Delivery(
            frames=sender.frames_sent,
            in_flight=in_flight,
            lost=lost,
            missing=missing,
            bits=counts.bits + missing_bits,
            bit_errors=counts.bit_errors + missing_bits // 2,
            delivered_bytes=now[self._receiver].delivered_bytes,
            slots=self._slots() * (1 - in_flight / max(sender.frames_sent, 1)),
        )

    def _settled_frames(self) -> int:
        """How many of the frames sent have had the time to arrive."""
        now = self._recent[-1]
        through = now[self._sender].finished and (
            now[self._receiver].finished or not (now["relay"].repeats_sent or now[self._receiver].received.combined)
        )
        settled = now if through else self._recent[0]
        # An older frame is still on its way if it has just been repeated, or waits at the relay behind a repeat.
        repeated = sum(now[name].repeats_sent - settled[name].repeats_sent for name in (self._sender, "relay"))
        troubled = repeated or any(now[name].received.combined > settled[name].received.combined for name in TERMINALS)
        return settled[self._sender].frames_sent - (repeated + _MOST_QUEUED if troubled else 0)

    def _slots(self) -> int:
        """From the first frame to the last, as they left."""
        if self._first_tick is None:
            return 0
        now = self._recent[-1]
        spanned = round((self._last_tick - self._first_tick) / self._spacing_slots) + 1
        # The relay's own repeats can make the broadcast, and not the uplink, the hop that takes most slots.
        relay, combined = now["relay"], any(now[name].received.combined for name in TERMINALS)
        broadcasts = relay.frames_sent + relay.repeats_sent if relay.repeats_sent or combined else 0
        return max(spanned, now[self._sender].frames_sent, broadcasts)
