"""From the nodes' statuses to one point's counts, rates and intervals."""

import math
from dataclasses import dataclass, field
from typing import Any

from nodes.protocol.frames import CRC_BYTES
from nodes.protocol.link import Link
from nodes.settings import NODE_NAMES, TERMINALS, TerminalName
from nodes.telemetry.status import ErrorCounts, NodeStatus
from testbed.launch.progress import Statuses
from testbed.study.point import Point

CLIPPED_SHARE = 1e-4  # of the samples; `pnc doctor` draws the same line


@dataclass
class _Direction:
    """The frames of one terminal, on their way to the other."""

    spacing_slots: int
    sent: int = 0
    repeats: int = 0
    first_tick: int | None = None
    last_tick: int = 0
    received: ErrorCounts = field(default_factory=ErrorCounts)
    delivered_bytes: int = 0
    bit_errors: list[int] = field(default_factory=list)  # of each slot that had any

    def follow(self, tick: int, sender: NodeStatus, receiver: NodeStatus, frames: int) -> None:
        if self.first_tick is None and sender.frames_sent:
            self.first_tick = tick
        if self.sent < frames or sender.repeats_sent > self.repeats:
            self.last_tick = tick
        if wrong := receiver.received.bit_errors - self.received.bit_errors:
            self.bit_errors.append(wrong)
        self.sent, self.received, self.delivered_bytes = sender.frames_sent, receiver.received, receiver.delivered_bytes
        self.repeats = sender.repeats_sent

    @property
    def slots(self) -> int:
        """From the first frame to the last, as they left, without the slots that only gave the computer time.

        Their time in flight is delay, and costs no air time.
        """
        if self.first_tick is None:
            return 0
        return max(round((self.last_tick - self.first_tick) / self.spacing_slots) + 1, self.sent)


class Counts:
    """Follows a run in which each terminal is to send `frames` test frames."""

    def __init__(self, link: Link, frames: int, spacing_slots: int = 1) -> None:
        self._link, self._frames = link, frames
        self._directions = {name: _Direction(spacing_slots) for name in TERMINALS}
        self._statuses: Statuses = {name: NodeStatus(node=name) for name in NODE_NAMES}
        self._aligned: set[TerminalName] = set()
        self._tick = 0

    def follow(self, tick: int, statuses: Statuses) -> None:
        """Takes the three statuses of the next tick."""
        self._tick, self._statuses = tick, statuses
        for sender, receiver in (TERMINALS, TERMINALS[::-1]):
            self._directions[sender].follow(tick, statuses[sender], statuses[receiver], self._frames)
            if statuses[sender].state == "aligned":
                self._aligned.add(sender)

    @property
    def share_sent(self) -> float:
        """The share of both terminals' test frames that has been sent, from 0 to 1."""
        return sum(direction.sent for direction in self._directions.values()) / (2 * self._frames)

    def summary(self) -> dict[str, Any]:
        """The fields of a `MeasuredPoint` that the run decides."""
        return self._rates() | self._levels()

    def _rates(self) -> dict[str, Any]:
        link, directions = self._link, self._directions.values()
        frames, received = 2 * self._frames, sum((direction.received for direction in directions), ErrorCounts())
        if link.settings.link.adapt:
            errors, missing = frames - (received.frames - received.frame_errors), max(frames - received.frames, 0)
            # No receiver knows the size of a frame that it never saw, so it is taken to be like the others.
            frame_bits = received.bits // received.frames if received.bits else link.modes[0].code.k
            bits = received.bits + missing * frame_bits
        else:
            frame_bits = link.modulation.code.k
            errors = frames - sum(direction.delivered_bytes for direction in directions) // link.capacity_bytes
            missing, bits = max(frames - received.bits // frame_bits, 0), frames * frame_bits
        wrong = [count for direction in directions for count in direction.bit_errors] + [frame_bits // 2] * missing
        # One failure at the relay loses a frame each way, so a pair of frames is one trial. Its squared errors are
        # bounded by (a + b)² ≤ 2a² + 2b², and an odd lost frame is rounded outwards at each end of the interval.
        pairs = Point(
            ebn0_db=0.0,
            frames=self._frames,
            bits=bits,
            bit_errors=sum(wrong),
            squared_bit_errors=2 * sum(count**2 for count in wrong),
            worst_bit_errors=2 * max(wrong, default=0),
        )
        fer_low = pairs.model_copy(update={"frame_errors": errors // 2}).fer_interval()[0]
        fer_high = pairs.model_copy(update={"frame_errors": (errors + 1) // 2}).fer_interval()[1]
        ber_low, ber_high = pairs.ber_interval()
        # The relay's own repeats can make the broadcast, and not the uplink, the hop that takes most slots.
        relay = self._statuses["relay"]
        broadcasts = relay.frames_sent + relay.repeats_sent if relay.repeats_sent or received.combined else 0
        seconds = [(way, max(way.slots, broadcasts) * link.slot_seconds) for way in directions if way.slots]
        goodput_bps = sum(8 * direction.delivered_bytes / span for direction, span in seconds) / 2
        offered_bps = sum(8 * direction.sent * (frame_bits // 8 - CRC_BYTES) / span for direction, span in seconds) / 2
        # An overlapped slot that the relay gives up loses a frame each way.
        late_frames = received.late_frames + relay.received.late_frames * (1 + link.layout.overlapped)
        fer = errors / frames
        lossless_bps = goodput_bps / (1 - fer) if fer < 1 else offered_bps
        return {
            "frames": frames,
            "frame_errors": errors,
            "fer": fer,
            "fer_low": fer_low,
            "fer_high": fer_high,
            "bits": pairs.bits,
            "bit_errors": pairs.bit_errors,
            "ber": pairs.ber,
            "ber_low": ber_low,
            "ber_high": ber_high,
            "goodput_bps": goodput_bps,
            "goodput_low_bps": lossless_bps * (1 - fer_high),
            "goodput_high_bps": lossless_bps * (1 - fer_low),
            "frames_sent": sum(direction.sent for direction in directions),
            "frames_missing": missing,
            "late_frames": min(late_frames, errors),
            "late_events": sum(status.late_decodes + status.late_bursts for status in self._statuses.values()),
            "repeats": sum(status.repeats_sent for status in self._statuses.values()),
            "combined": sum(status.received.combined for status in self._statuses.values()),
        }

    def _levels(self) -> dict[str, Any]:
        statuses = self._statuses
        uplinks_db = [statuses["relay"].mean_esn0_db.get(name) for name in TERMINALS]
        clipped_share = max(status.clipped_samples / max(status.burst_samples, 1) for status in statuses.values())
        return {
            "esn0_db": _mean_db(uplinks_db),
            "esn0_a_db": uplinks_db[0],
            "esn0_b_db": uplinks_db[1],
            "downlink_esn0_db": _mean_db([statuses[name].mean_esn0_db.get("relay") for name in TERMINALS]),
            "aligned": len(self._aligned) == len(TERMINALS),
            "clipped": clipped_share >= CLIPPED_SHARE,
            "clipped_share": clipped_share,
            "gaps": sum(status.gaps for status in statuses.values()),
            "slots": self._tick,
        }


def _mean_db(levels_db: list[float | None]) -> float | None:
    """The mean, as powers, of those that were measured."""
    powers = [10 ** (level_db / 10) for level_db in levels_db if level_db is not None]
    return 10 * math.log10(sum(powers) / len(powers)) if powers else None
