"""A terminal's synchronisation: whether it has the beacon, and where and when to look for it next."""

from dsp.sync.limits import within_limits
from dsp.sync.measure import SyncMeasurement
from nodes.protocol.link import Link
from nodes.reception.beacon_lock import BeaconLock

_SAME_BEACON = 0.35  # symbols and tone spacings: a fade can move one beacon this far, and the lock is still good
SILENT_AFTER_BEACONS = 2  # missed in a row; its own bursts may be hiding a moved beacon, or jamming the relay
_UNLOCK_AFTER_BEACONS = 24  # by then the prediction is no longer good


class BeaconWatch:
    """Counts are those of the received stream.

    Attributes:
        missed: Beacons in a row that were not where the lock put them.
        searched_count: Up to where the stream has been searched.
        doubted_count: Where the beacon was last found missing. The stream may have slipped before it.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self.lock: BeaconLock | None = None
        self.missed = self.searched_count = self.doubted_count = 0

    @property
    def silent(self) -> bool:
        """Whether the terminal must send nothing."""
        return self.lock is None or self.missed >= SILENT_AFTER_BEACONS

    def restart(self, count: int) -> None:
        """The stream starts afresh at that count."""
        self.lock, self.searched_count, self.doubted_count = None, count, count

    def wants_search(self, count: int) -> bool:
        """Once a beacon is missed it may have moved, as when the relay restarts or a clock jumps."""
        return (self.lock is None or self.missed > 0) and count - self.searched_count >= self._link.slot_samples // 4

    def miss(self, count: int) -> None:
        """The beacon that should have ended at that count was not heard."""
        if not self.missed:
            self.searched_count, self.doubted_count = count - self._link.slot_samples, count
        self.missed += 1
        if self.missed >= _UNLOCK_AFTER_BEACONS:
            self.lock = None

    def acquire(self, beacon: SyncMeasurement) -> BeaconLock | None:
        """Locks to a beacon that a search found, unless it is one that the lock already follows."""
        heard, lock = beacon.grid, self.lock
        for expected in [lock.grid(lock.slot + ahead) for ahead in (-1, 0, 1)] if lock else []:
            late_symbols = (heard.start_samples - expected.start_samples) / expected.step_samples
            errors = late_symbols, heard.carrier_tones - expected.carrier_tones
            if within_limits(*errors) or (self.missed == 1 and max(map(abs, errors)) < _SAME_BEACON):
                return None
        self.lock, self.missed = BeaconLock(self._link, beacon), 0
        return self.lock
