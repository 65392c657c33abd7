"""A terminal's part in hybrid ARQ: it repeats what the relay did not pass on, and asks again for what failed here."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.headers import REPORTED_NUMBERS, FrameName
from nodes.reception.combiner import KEPT_SLOTS
from nodes.reception.results import Payload
from nodes.telemetry.status import ErrorCounts

MOST_COPIES = 5  # 7 dB of gain; beyond that, headers fail too
_ASK_AGAIN_SLOTS = 8  # the request, the relay's wait for a free slot, and the broadcast


@dataclass(eq=False)
class SentFrame:
    """One of a terminal's frames, as data and as (k,) message bits, with how often it has gone out."""

    name: FrameName
    data: bytes
    message: NDArray[np.uint8]
    first_slot: int
    copies: int = 0
    due_slot: int | None = None  # of its repeat
    acknowledged: bool = False  # it waits at the relay


class Outbox:
    """The frames that the relay has not yet broadcast intact. Slots are counted by the terminal's own bursts."""

    def __init__(self) -> None:
        self._frames: list[SentFrame] = []
        self._unreported: deque[tuple[int, SentFrame | None]] = deque(maxlen=KEPT_SLOTS)  # each burst, in order

    def __bool__(self) -> bool:
        return bool(self._frames)

    def note_sent(self, number: int, frame: SentFrame | None) -> None:
        """Takes every burst, with its frame if that may be repeated."""
        self._unreported.append((number % REPORTED_NUMBERS, frame))
        if frame:
            self._frames += [] if frame.copies else [frame]
            frame.copies, frame.due_slot = frame.copies + 1, None

    def confirm(self, name: FrameName) -> None:
        """The relay has broadcast that frame intact."""
        self._frames = [frame for frame in self._frames if frame.name != name]

    def note_report(self, number: int, acknowledged: bool, due_slot: int) -> None:
        """The relay has dealt with that burst and all before it, so their frames failed unless it says otherwise."""
        while any(number == sent for sent, _ in self._unreported):
            sent, frame = self._unreported.popleft()
            if frame:
                frame.acknowledged |= acknowledged and sent == number
                frame.due_slot = None if frame.acknowledged else due_slot
            if sent == number:
                return

    def give_up(self, slot: int, mode: int | None) -> list[SentFrame]:
        """Removes and returns the frames that are too old, or are due in a slot of another mode than theirs."""

        def is_lost(frame: SentFrame) -> bool:
            due = frame.due_slot is not None and frame.due_slot <= slot
            spent = frame.copies >= MOST_COPIES or mode not in (None, frame.name.mode)
            return slot - frame.first_slot >= KEPT_SLOTS or (due and spent)

        lost = [frame for frame in self._frames if is_lost(frame)]
        self._frames = [frame for frame in self._frames if frame not in lost]
        return [frame for frame in lost if not frame.acknowledged]

    def due(self, slot: int) -> SentFrame | None:
        """The frame to repeat in that slot. One that is due just now goes first, since the other terminal's does."""
        waiting = [frame for frame in self._frames if frame.due_slot is not None and frame.due_slot <= slot]
        return max(waiting, key=lambda frame: frame.due_slot or 0, default=None)


@dataclass
class _Failure:
    counts: ErrorCounts  # of the latest copy
    first_slot: int
    copies: int = 0
    ask_slot: int = 0


class Inbox:
    """The other terminal's frames that lately arrived or failed. A frame counts as an error once it is given up."""

    def __init__(self) -> None:
        self._failures: dict[FrameName, _Failure] = {}
        self._arrived: dict[FrameName, tuple[bytes, int]] = {}

    def __bool__(self) -> bool:
        return bool(self._failures)

    def take(self, name: FrameName, payload: Payload, slot: int) -> bool:
        """Whether that is the frame's first intact copy. One that failed is asked for again, unless another arrived."""
        if payload.intact:
            self._failures.pop(name, None)
            before, self._arrived[name] = self._arrived.get(name), (payload.data, slot)
            return before is None or before[0] != payload.data
        if name not in self._arrived:
            failure = self._failures.setdefault(name, _Failure(payload.counts, slot))
            failure.counts, failure.copies, failure.ask_slot = payload.counts, failure.copies + 1, slot
        return False

    def wanted(self, slot: int) -> int | None:
        """The frame to ask for in the next burst, as the low bits of its number."""
        for name, failure in self._failures.items():
            if failure.ask_slot <= slot and failure.copies < MOST_COPIES:
                failure.ask_slot = slot + _ASK_AGAIN_SLOTS
                return name.number % REPORTED_NUMBERS
        return None

    def give_up(self, slot: int) -> list[ErrorCounts]:
        """Forgets old frames, and returns the counts of those that never arrived."""
        self._arrived = {name: entry for name, entry in self._arrived.items() if slot - entry[1] < KEPT_SLOTS}
        old = [name for name, failure in self._failures.items() if slot - failure.first_slot >= KEPT_SLOTS]
        return [self._failures.pop(name).counts for name in old]
