"""The relay's part in hybrid ARQ: which of the frames that it has decoded goes into the next broadcast.

A new frame that has to wait is not confirmed, so the terminals send it again in place of a newer one. That slows them
to what the downlink carries, and the queue stays short.
"""

from dataclasses import dataclass

from nodes.combiner import KEPT_SLOTS
from nodes.headers import REPORTED_NUMBERS
from nodes.payloads import Payload
from nodes.settings import TerminalName

# A repeat serves one terminal and a new frame both, so a repeat first waits this long for a slot whose uplink failed.
_PATIENCE_SLOTS = 3
_CROSSING_SLOTS = 2  # a request that comes this soon after a broadcast was made before it


@dataclass(eq=False)
class _Entry:
    payload: Payload
    decoded_slot: int
    sent_slot: int | None = None
    wanted_slot: int | None = None


class DownlinkQueue:
    """Slots are counted by the calls of `next`."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._slot = 0

    def add(self, payload: Payload) -> None:
        """Takes an intact uplink. If it has been broadcast before, a terminal missed that, and needs it again."""
        for entry in self._entries:
            if entry.payload.frames == payload.frames and entry.payload.data == payload.data:
                if entry.sent_slot is None:
                    entry.decoded_slot = self._slot
                else:
                    self._want(entry)
                return
        self._entries.append(_Entry(payload, self._slot))

    def want(self, terminal: TerminalName, number: int) -> None:
        """The other terminal asks again for this one's frame, by the low bits of its number."""
        for entry in reversed(self._entries):
            if (frame := entry.payload.frames.get(terminal)) and frame.number % REPORTED_NUMBERS == number:
                self._want(entry)
                return

    def forget_terminal(self, terminal: TerminalName) -> None:
        """It may have restarted, and could then not remove its own frames."""
        self._entries = [entry for entry in self._entries if terminal not in entry.payload.frames]

    def next(self) -> tuple[Payload, bool] | None:
        """The next broadcast, and whether it is a repeat."""
        self._entries = [entry for entry in self._entries if self._slot - entry.decoded_slot < KEPT_SLOTS]
        wanted = sorted((e for e in self._entries if e.wanted_slot is not None), key=lambda e: e.wanted_slot or 0)
        overdue = [entry for entry in wanted if self._slot - (entry.wanted_slot or 0) >= _PATIENCE_SLOTS]
        unsent = sorted((e for e in self._entries if e.sent_slot is None), key=lambda e: -e.decoded_slot)
        self._slot += 1
        if (entry := next(iter(overdue + unsent + wanted), None)) is None:
            return None
        again, entry.sent_slot, entry.wanted_slot = entry.sent_slot is not None, self._slot, None
        return entry.payload, again

    def _want(self, entry: _Entry) -> None:
        crossed = entry.sent_slot is None or self._slot - entry.sent_slot < _CROSSING_SLOTS
        if entry.wanted_slot is None and not crossed:
            entry.wanted_slot = self._slot
