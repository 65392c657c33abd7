"""How long a node may work on what it has received before its next burst would be late."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Clock = Callable[[], float]
"""The earliest transmit count for which a node's own radio would take a burst at this moment."""

_FINISHING_BLOCKS = 2  # to make the burst, and to read the samples that came meanwhile
_FINISHING_STEPS = 3  # the step under way cannot be cut short, and leaving a decode costs about two more
_STEP_KEPT = 0.8  # of the longest step, at each start, so that one stall is soon forgotten


class Deadline:
    """Long work asks `in_time` between its steps. With no `clock` there is always time.

    Attributes:
        expired: Some work has been refused time since the last `start`, so a failure may be for lack of it.
    """

    def __init__(self, block_samples: int = 0, lead_samples: int = 0) -> None:
        self.clock: Clock | None = None
        self.expired = self._spent = False
        self._least_reserve = min(_FINISHING_BLOCKS * block_samples, lead_samples / 8)
        self._most_reserve = lead_samples / 2
        self._due_count = self._start_count = self._asked_count = self._step_samples = 0.0

    def start(self, due_count: float) -> None:
        """Begins work that must end before a burst at that transmit count is made."""
        self._due_count, self.expired, self._spent = due_count, False, False
        self._start_count = self._asked_count = self.clock() if self.clock else 0.0
        self._step_samples *= _STEP_KEPT

    def in_time(self, share: float = 1.0) -> bool:
        """Whether one more step, as long as the longest of late, fits in that first share of the time."""
        if self.clock is None or self._spent:
            return not self._spent
        before, self._asked_count = self._asked_count, self.clock()
        self._step_samples = max(self._step_samples, self._asked_count - before)
        reserve = min(self._least_reserve + _FINISHING_STEPS * self._step_samples, self._most_reserve)
        fits = self._asked_count - self._start_count < share * (self._due_count - reserve - self._start_count)
        self.expired, self._spent = self.expired or not fits, not fits and share == 1
        return fits

    @contextmanager
    def shared(self, ways: int) -> Iterator[None]:
        """The first of that many jobs gets only its share of the time, so that a hard one cannot starve the rest."""
        due_count = self._due_count
        if self.clock is not None:
            self._due_count -= max(due_count - self._asked_count - self._least_reserve, 0) * (1 - 1 / ways)
        try:
            yield
        finally:
            self._due_count, self._start_count = due_count, self._asked_count
            self.expired = self._spent = False
