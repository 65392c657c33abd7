"""The relay's part in hybrid ARQ: which of the frames that it has decoded go into the next broadcast.

Where the relay knows two frames apart, and not only their XOR, each waits by itself. A repeat for one terminal can then
be XORed with a new frame for the other.

A frame that the relay does not acknowledge is sent again in place of a newer one. That slows a terminal to what the
downlink carries, so the queue stays short.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.headers import REPORTED_NUMBERS, FrameName
from nodes.reception.combiner import KEPT_SLOTS
from nodes.reception.results import Payload
from nodes.settings import TerminalName

_MOST_WAITING = 6  # of one terminal's frames: enough to fill the downlink through a fade of the uplink
# A repeated XOR serves only one terminal, and a rate that the channel has lost needs several repeats. Those wait this
# long for a slot whose uplink failed.
_PATIENCE_SLOTS = 3
_CROSSING_SLOTS = 2  # a request that comes this soon after a broadcast was made before it


@dataclass(eq=False)
class _Entry:
    payload: Payload
    decoded_slot: int
    sent_slot: int | None = None
    wanted_slot: int | None = None


class DownlinkQueue:
    """Slots are counted by the calls of `next`.

    Without `acknowledges`, as in waveform 1, only a broadcast tells a terminal that its frame arrived. The newest frame
    then goes first, since any other is already being repeated.
    """

    def __init__(self, acknowledges: bool) -> None:
        self._acknowledges = acknowledges
        self._entries: list[_Entry] = []
        self._slot = 0

    def add(self, payload: Payload) -> None:
        """Takes an intact uplink."""
        for part in payload.split():
            entry = next((entry for entry in self._entries if _same(entry.payload, part)), None)
            if entry is None:
                self._entries.append(_Entry(part, self._slot))
            elif self._acknowledges:
                continue
            elif entry.sent_slot is None:
                entry.decoded_slot = self._slot
            else:  # a terminal missed its broadcast
                self._want(entry)

    def message(self, terminal: TerminalName, frame: FrameName) -> NDArray[np.uint8] | None:
        """That frame's bits, if they are known by themselves."""
        return next((e.payload.bits for e in self._entries if e.payload.frames == {terminal: frame}), None)

    def acknowledges(self, terminal: TerminalName, frame: FrameName) -> bool:
        """Whether the terminal may go on to its next frame."""
        entries = [entry for entry in self._entries if terminal in entry.payload.frames]
        has_room = sum(entry.sent_slot is None for entry in entries) <= _MOST_WAITING
        return self._acknowledges and has_room and any(entry.payload.frames[terminal] == frame for entry in entries)

    def want(self, terminal: TerminalName, number: int) -> None:
        """The other terminal asks again for this one's frame, by the low bits of its number."""
        for entry in reversed(self._entries):
            if (frame := entry.payload.frames.get(terminal)) and frame.number % REPORTED_NUMBERS == number:
                self._want(entry)
                return

    def forget_terminal(self, terminal: TerminalName) -> None:
        """It may have restarted, and could then not remove its own frames."""
        self._entries = [entry for entry in self._entries if terminal not in entry.payload.frames]

    def next(self, is_worth_repeating: Callable[[int], bool]) -> tuple[Payload, bool] | None:
        """The next broadcast, and whether all of it is a repeat. The test says whether a mode still suits the link."""
        self._entries = [entry for entry in self._entries if self._slot - entry.decoded_slot < KEPT_SLOTS]
        ready = [entry for entry in self._entries if entry.sent_slot is None or entry.wanted_slot is not None]
        ready.sort(key=lambda entry: self._rank(entry, is_worth_repeating(entry.payload.mode)))
        self._slot += 1
        if not ready:
            return None
        chosen = ready[:1] + [entry for entry in ready if _fit(ready[0].payload, entry.payload)][:1]
        again = all(entry.sent_slot is not None for entry in chosen)
        for entry in chosen:
            entry.sent_slot, entry.wanted_slot = self._slot, None
        return _joined([entry.payload for entry in chosen]), again

    def _rank(self, entry: _Entry, suits: bool) -> tuple[int, int]:
        if entry.wanted_slot is None:
            return 1, entry.decoded_slot if self._acknowledges else -entry.decoded_slot
        waits = (len(entry.payload.frames) == 2 or not suits) and self._slot - entry.wanted_slot < _PATIENCE_SLOTS
        return 2 * waits, entry.wanted_slot

    def _want(self, entry: _Entry) -> None:
        crossed = entry.sent_slot is None or self._slot - entry.sent_slot < _CROSSING_SLOTS
        if entry.wanted_slot is None and not crossed:
            entry.wanted_slot = self._slot


def _same(one: Payload, other: Payload) -> bool:
    return one.frames == other.frames and one.data == other.data


def _fit(one: Payload, other: Payload) -> bool:
    return one.mode == other.mode and not one.frames.keys() & other.frames.keys()


def _joined(payloads: list[Payload]) -> Payload:
    if len(payloads) == 1:
        return payloads[0]
    a, b = sorted(payloads, key=lambda payload: min(payload.frames))
    return replace(Payload.checked(a.frames | b.frames, a.bits ^ b.bits, a.counts, a.report), parts=(a.bits, b.bits))
