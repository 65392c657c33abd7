"""What one receiver used and found over many payloads, so that a passing fallback or carrier is not lost."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from nodes.telemetry.status import CarrierReport, NodeStatus, ReceiverReport

_MOST_KEPT = 16  # reasons, and carriers
_SAME_CARRIER_HZ = 1e3  # a few bins of the carrier search at the default rate, and a crystal's wander of 1 ppm
_OTHER_REASONS = "other reasons"


@dataclass
class _MeanLevel:
    """The mean of powers that are given in dB."""

    total: float = 0.0
    count: int = 0

    def add(self, level_db: float) -> None:
        self.total += 10 ** (min(max(level_db, -300), 300) / 10)
        self.count += 1

    @property
    def db(self) -> float:
        return 10 * math.log10(self.total / self.count)


class ReceiverHistory:
    """Sums up `ReceiverReport`s, in the same memory however many there are."""

    def __init__(self) -> None:
        self.payloads = 0
        self.fallbacks: Counter[str] = Counter()  # payloads, by reason
        self._csi: Counter[str] = Counter()
        self._missed_headers: Counter[str] = Counter()
        self._gains: dict[str, list[_MeanLevel]] = {}
        self._carriers: list[tuple[float, _MeanLevel]] = []  # each one's latest frequency
        self._echo = _MeanLevel()
        self._burst_share = self._coherence = 0.0
        self._frames = 0

    def follow(self, status: NodeStatus) -> None:
        """Adds a status's report if it is new: an idle node repeats its last one."""
        if status.receiver and status.received.frames != self._frames:
            self.add(status.receiver)
        self._frames = status.received.frames

    def add(self, report: ReceiverReport) -> None:
        """Counts one payload."""
        self.payloads += 1
        self._csi[report.csi] += 1
        if reason := report.fallback:
            kept = reason in self.fallbacks or len(self.fallbacks) < _MOST_KEPT
            self.fallbacks[reason if kept else _OTHER_REASONS] += 1
        self._missed_headers.update(report.missed_headers)
        self._burst_share += report.burst_share
        self._coherence += report.coherence
        if report.echo_db is not None:
            self._echo.add(report.echo_db)
        for sender, gains_db in report.gains_db.items():
            if len(self._gains.get(sender, ())) != len(gains_db):
                self._gains[sender] = [_MeanLevel() for _ in gains_db]
            for mean, gain_db in zip(self._gains.get(sender, ()), gains_db, strict=True):
                mean.add(gain_db)
        self._add_carriers(report.carriers[:_MOST_KEPT])

    def _add_carriers(self, carriers: list[CarrierReport]) -> None:
        earlier, seen = self._carriers, []
        for carrier in carriers:
            near = [i for i, (hz, _) in enumerate(earlier) if abs(hz - carrier.frequency_hz) < _SAME_CARRIER_HZ]
            level = earlier.pop(near[0])[1] if near else _MeanLevel()
            level.add(carrier.level_db)
            seen.append((carrier.frequency_hz, level))
        self._carriers = sorted(seen + earlier, key=lambda entry: -entry[1].count)[:_MOST_KEPT]

    def summary(self) -> dict[str, Any] | None:
        """As JSON, or None before the first payload."""
        if not self.payloads:
            return None
        return {
            "payloads": self.payloads,
            "csi": dict(self._csi.most_common()),
            "fallbacks": dict(self.fallbacks.most_common()),
            "coherence": self._coherence / self.payloads,
            "gains_db": {sender: [mean.db for mean in means] for sender, means in sorted(self._gains.items())},
            "carriers": [
                {"frequency_hz": hz, "level_db": level.db, "payloads": level.count} for hz, level in self._carriers
            ],
            "burst_share": self._burst_share / self.payloads,
            "echo_db": self._echo.db if self._echo.count else None,
            "echo_payloads": self._echo.count,
            "missed_headers": dict(self._missed_headers),
        }
