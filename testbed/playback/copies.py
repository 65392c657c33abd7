"""Tells a recording's repeats from its new frames, so that each frame is written once and in its place."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass

from nodes.protocol.headers import FRAME_NUMBERS, REPORTED_NUMBERS, FrameName
from nodes.protocol.link import Link
from nodes.reception.combiner import KEPT_SLOTS
from nodes.reception.slot_report import SlotReport
from nodes.settings import TerminalName

_REPEAT_SLOTS = 2 * KEPT_SLOTS  # the uplink may take that long to get a frame through, and then the downlink


@dataclass
class _Frame:
    names: frozenset[tuple[TerminalName, FrameName]]  # of the frames that it is the XOR of
    data: bytes
    intact: bool
    last_slot: float  # in which a repeat can come
    replaced: bool = False  # it failed, and its parts came through in other pairings


class Copies:
    """Takes every payload of a recording in order. `uplink` says whether they are the terminals' own.

    Attributes:
        repeats: Payloads that held a frame which had been heard before.
        failed: Of the frames that have been taken, those with no intact copy.
    """

    def __init__(self, link: Link, uplink: bool) -> None:
        self._link, self._uplink = link, uplink
        self.repeats = self.failed = 0
        self._slot = 0.0
        self._recent: list[_Frame] = []
        self._unwritten: deque[_Frame] = deque()
        self._newest: dict[TerminalName, tuple[int, int]] = {}  # a number, and the repeats since
        self._skips: Counter[TerminalName] = Counter()
        self._repeating: set[TerminalName] = set()

    def add(self, slot_report: SlotReport) -> None:
        """Takes the slot's payload, if it has one, as a new frame or as a copy of an earlier one."""
        if (payload := slot_report.payload) is None:
            return
        self._slot = slot = slot_report.slot.start_samples / self._link.slot_samples
        repeatable = all(self._link.repeats(name.kind) for name in payload.frames.values())
        for terminal, name in payload.frames.items():
            self._follow(terminal, name.number, repeatable)
        new = _Frame(
            frozenset(payload.frames.items()), slot_report.data, payload.intact, slot + _REPEAT_SLOTS * repeatable
        )
        self._recent = [frame for frame in self._recent if slot < frame.last_slot <= slot + _REPEAT_SLOTS]
        if not (repeatable and self._merge(new)):
            self._recent.append(new)
            self._unwritten.append(new)
        through = {name for frame in self._recent if frame.intact for name in frame.names}
        for frame in self._recent:
            frame.replaced |= not frame.intact and frame.names <= through

    def take(self, final: bool = False) -> Iterator[bytes]:
        """The data that is ready. A failed frame holds back those after it until no repeat can come."""
        while self._unwritten:
            frame = self._unwritten[0]
            if not (final or frame.intact or frame.replaced or self._slot >= frame.last_slot):
                return
            self._unwritten.popleft()
            if not frame.replaced:
                self.failed += not frame.intact
                yield frame.data

    def skips(self, terminal: TerminalName) -> int:
        """How often that terminal's numbers jump. A repeat uses up a number, which is no jump."""
        # A broadcast does not show how many copies the uplink took.
        return self._skips[terminal] if self._uplink or terminal not in self._repeating else 0

    def _follow(self, terminal: TerminalName, number: int, repeatable: bool) -> None:
        if repeatable:
            self._repeating.add(terminal)
        if terminal in self._newest:
            newest, spent = self._newest[terminal]
            if repeatable and (newest - number) % FRAME_NUMBERS < REPORTED_NUMBERS:
                self._newest[terminal] = newest, spent + 1
                return
            self._skips[terminal] += not 1 <= (number - newest) % FRAME_NUMBERS <= 1 + spent
        self._newest[terminal] = number, 0

    def _merge(self, new: _Frame) -> bool:
        """Whether it is a copy of a frame that already has a place."""
        # A terminal that restarts uses its numbers again, for other data.
        others = [frame for frame in self._recent if frame.names == new.names and frame.intact and new.intact]
        if others and all(frame.data.rstrip(b"\0") != new.data.rstrip(b"\0") for frame in others):
            return False
        self.repeats += any(frame.names & new.names for frame in self._recent)
        for frame in reversed(self._recent):
            if frame.names == new.names and not frame.replaced:
                if not frame.intact:
                    frame.data, frame.intact = new.data, new.intact
                return True
        return new.names <= {name for frame in self._recent if frame.intact for name in frame.names}
