"""From the nodes' statuses to one point's counts, rates and intervals."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.frames import CRC_BYTES
from nodes.protocol.link import Link
from nodes.settings import NODE_NAMES, OTHER_TERMINAL, TERMINALS, TerminalName
from nodes.telemetry.status import NodeStatus
from testbed.launch.progress import Statuses, flight_slots
from testbed.measurement import memory
from testbed.monitor.tally import Delivery, Tally
from testbed.study.point import Point

CLIPPED_SHARE = 1e-4  # of the samples; `pnc doctor` draws the same line
_SENT, _INTACT, _WRONG_BITS, _BYTES = range(4)


class Counts:
    """Follows a run in which each terminal is to send `frames` test frames."""

    def __init__(self, link: Link, frames: int, spacing_slots: int = 1) -> None:
        self._link, self._frames, self._spacing_slots = link, frames, spacing_slots
        self._flight_slots = flight_slots(link.settings, link.slot_seconds)
        self._tallies = {name: Tally(name, self._flight_slots, frames, spacing_slots) for name in TERMINALS}
        self._statuses: Statuses = {name: NodeStatus(node=name) for name in NODE_NAMES}
        self._totals = {name: [(0, 0, 0, 0)] for name in TERMINALS}  # of each sender's frames, at each tick
        self._levels_db: dict[tuple[str, str], list[float]] = defaultdict(list)  # of each hop, in each slot heard
        self._aligned: set[TerminalName] = set()
        self._tick = 0

    def follow(self, tick: int, statuses: Statuses) -> None:
        """Takes the three statuses of the next tick."""
        for name, status in statuses.items():
            for sender, heard in status.hears.items():
                hop = self._levels_db[sender, name]
                if heard.esn0_db is not None and hop[-1:] != [heard.esn0_db]:  # else it is the last one again
                    hop.append(heard.esn0_db)
        self._tick, self._statuses = tick, statuses
        for name, tally in self._tallies.items():
            tally.follow(tick, statuses)
            far = statuses[OTHER_TERMINAL[name]]
            intact = far.received.frames - far.received.frame_errors
            self._totals[name].append(
                (statuses[name].frames_sent, intact, far.received.bit_errors, far.delivered_bytes)
            )
            if statuses[name].state == "aligned":
                self._aligned.add(name)

    @property
    def share_sent(self) -> float:
        """The share of both terminals' test frames that has been sent, from 0 to 1."""
        return sum(self._statuses[name].frames_sent for name in TERMINALS) / (2 * self._frames)

    def summary(self) -> dict[str, Any]:
        """The fields of a `MeasuredPoint` that the run decides."""
        ways = [tally.delivery(ended=True) for tally in self._tallies.values()]
        totals = [np.array(rows, np.int64) for rows in self._totals.values()]
        fading_slots = memory.fading_slots(self._levels_db.values())
        rates = self._error_rates(ways, totals, fading_slots)
        return rates | self._goodput(ways, totals, fading_slots, rates) | self._effort(rates) | self._levels()

    def _error_rates(
        self, ways: list[Delivery], totals: list[NDArray[np.int64]], fading_slots: float
    ) -> dict[str, Any]:
        frames, sent, sent_bits = 2 * self._frames, sum(way.frames for way in ways), sum(way.bits for way in ways)
        # A frame that the link could not even send is lost too. It is taken to be like the others.
        unsent, frame_bits = frames - sent, sent_bits // sent if sent else self._link.modes[0].code.k
        errors, missing = sum(way.lost for way in ways) + unsent, sum(way.missing for way in ways) + unsent
        bits = sent_bits + unsent * frame_bits
        bit_errors = sum(way.bit_errors for way in ways) + unsent * frame_bits // 2

        # One failure at the relay loses a frame each way, so a pair of frames is one trial, and slots that fade
        # together make less than a trial each.
        losses = [memory.losses_by_frame(way[:, _SENT], way[:, _INTACT], self._flight_slots) for way in totals]
        lost_pairs = sum(np.pad(way, (0, self._frames - len(way)), constant_values=1) for way in losses)
        slots = max(memory.memory_slots(lost_pairs), fading_slots / self._spacing_slots)
        effect = memory.design_effect(self._frames, slots)
        # An odd lost frame is rounded outwards at each end.
        fer_low, fer_high = memory.share_interval(
            errors // 2 / effect, (errors + 1) // 2 / effect, self._frames / effect
        )
        wrong = [int(count) for way in totals for count in np.diff(way[:, _WRONG_BITS])] + [frame_bits // 2] * missing
        ber_low, ber_high = Point(
            ebn0_db=0.0,
            frames=self._frames,
            bits=bits,
            bit_errors=bit_errors,
            squared_bit_errors=2 * sum(count**2 for count in wrong),  # a pair's are bounded by (a + b)² ≤ 2a² + 2b²
            worst_bit_errors=2 * max(wrong, default=0),
        ).ber_interval(effect)
        return {
            "frames": frames,
            "frame_errors": errors,
            "fer": errors / frames,
            "fer_low": fer_low,
            "fer_high": fer_high,
            "bits": bits,
            "bit_errors": bit_errors,
            "ber": bit_errors / bits,
            "ber_low": ber_low,
            "ber_high": ber_high,
            "frames_sent": sent,
            "frames_missing": missing,
            "independent_slots": self._frames / slots,
            "too_short": slots > 1 and self._frames / slots < memory.FEWEST_TRIALS,
        }

    def _goodput(
        self, ways: list[Delivery], totals: list[NDArray[np.int64]], fading_slots: float, rates: dict[str, Any]
    ) -> dict[str, float]:
        slot_seconds = self._link.slot_seconds
        goodput_bps = sum(way.goodput_bps(slot_seconds) for way in ways) / 2
        offered_bits = ((way.bits - 8 * CRC_BYTES * way.frames) / way.slots for way in ways if way.slots)
        lossless_bps = goodput_bps / (1 - rates["fer"]) if rates["fer"] < 1 else sum(offered_bits) / slot_seconds / 2
        low_bps, high_bps = (lossless_bps * (1 - rates[end]) for end in ("fer_high", "fer_low"))
        if goodput_bps and (self._link.adapts or fading_slots > 1):
            # Rates, repeats and slots spent without a beacon are random too, and show only in what each slot delivers.
            delivered = np.trim_zeros(np.diff(sum(way[:: self._spacing_slots, _BYTES] for way in totals)))
            slots = max(memory.memory_slots(delivered), fading_slots / self._spacing_slots)
            margin = memory.relative_margin(delivered, slots)
            most_bps = 8 * max(self._link.capacities_bytes) / slot_seconds
            low_bps = min(low_bps, goodput_bps * max(1 - margin, 0))
            high_bps = max(high_bps, min(goodput_bps * (1 + margin), most_bps))
        return {"goodput_bps": goodput_bps, "goodput_low_bps": low_bps, "goodput_high_bps": high_bps}

    def _effort(self, rates: dict[str, Any]) -> dict[str, int]:
        statuses = self._statuses.values()
        # An overlapped slot that the relay gives up loses a frame each way.
        both_ways = self._statuses["relay"].received.late_frames * self._link.layout.overlapped
        return {
            "late_frames": min(sum(s.received.late_frames for s in statuses) + both_ways, rates["frame_errors"]),
            "late_events": sum(status.late_decodes + status.late_bursts for status in statuses),
            "repeats": sum(status.repeats_sent for status in statuses),
            "combined": sum(status.received.combined for status in statuses),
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
