"""Names a frame whose header was lost.

Frame numbers count slots, so only a few are possible. Each has its own whitening, and the payload's CRC passes with
the right one alone. A header therefore says nothing that an intact payload cannot confirm.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import xor

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.frames import syndrome, whitening_syndrome
from nodes.protocol.headers import FRAME_NUMBERS, REPORTED_NUMBERS, FrameName, Kind
from nodes.settings import TerminalName

_MOST_SLOTS = 6  # without a word of a terminal; by then it has fallen silent, or is ranging again
_REPEATED_SLOTS = 7  # a first repeat comes 3 slots after its frame, and a second 6

Numbers = Sequence[int | None]  # None stands for no frame


class Forecast:
    """The frames that one terminal may have sent in the present slot, going by what was last heard of it."""

    def __init__(self, repeats: Callable[[Kind], bool] = lambda _kind: False) -> None:
        self.kind: Kind | None = None  # of its latest payload
        self.mode = 0  # of that too
        self._repeats = repeats
        self._number, self._modulus = 0, FRAME_NUMBERS
        self._age_slots = _MOST_SLOTS + 1

    def step(self) -> None:
        """Moves on one slot."""
        self._age_slots += 1

    def note(self, frame: FrameName) -> None:
        """A header named this burst. A terminal that is still ranging sends no payload."""
        if frame.kind.has_payload:
            self.kind, self.mode = frame.kind, frame.mode
        if self._repeats(frame.kind) and self._is_behind(frame.number, FRAME_NUMBERS):
            self._number, self._age_slots = (self._number + self._age_slots) % FRAME_NUMBERS, 0
            return
        self._number, self._modulus = frame.number, FRAME_NUMBERS
        self._age_slots = _MOST_SLOTS + 1 if frame.kind == Kind.RANGING and self.kind is None else 0

    def note_report(self, number: int) -> None:
        """A beacon reported a burst, which gives only the low bits of its number."""
        if self.kind and self._repeats(self.kind) and self._is_behind(number, REPORTED_NUMBERS):
            return
        known = [n for n in self.numbers if n % REPORTED_NUMBERS == number]
        self._number, self._modulus = (known[0], FRAME_NUMBERS) if len(known) == 1 else (number, REPORTED_NUMBERS)
        self._age_slots = 0

    @property
    def numbers(self) -> list[int]:
        """A terminal counts only the slots in which it sent, so the number may have moved on by fewer."""
        if self._age_slots > _MOST_SLOTS:
            return []
        repeats = self.kind is not None and self._repeats(self.kind)
        ahead = range(-_REPEATED_SLOTS if repeats else 1, self._age_slots + 2)
        return [
            (n + more) % FRAME_NUMBERS
            for n in range(self._number, self._number + FRAME_NUMBERS, self._modulus)
            for more in ahead
        ]

    def _is_behind(self, number: int, modulus: int) -> bool:
        """Whether that is the number of a repeat, which says nothing of the terminal's count."""
        heard = self._age_slots <= _MOST_SLOTS and self._modulus == FRAME_NUMBERS
        return heard and (self._number - number) % modulus < REPORTED_NUMBERS // 2


def identify(bits: NDArray[np.uint8], options: Mapping[TerminalName, Numbers]) -> dict[TerminalName, int] | None:
    """The frame numbers, one from each terminal's options, with which the CRC of `bits` passes; or None.

    Each option tried adds 2⁻³² to the chance that wrong bits pass.
    """
    wanted = syndrome(bits)
    for choice in itertools.product(*options.values()):
        numbers = {terminal: number for terminal, number in zip(options, choice, strict=True) if number is not None}
        if numbers and reduce(xor, (whitening_syndrome(*frame, len(bits)) for frame in numbers.items())) == wanted:
            return numbers
    return None


def passes(bits: NDArray[np.uint8], frames: Mapping[TerminalName, FrameName]) -> bool:
    """Whether the CRC of `bits` passes as the XOR of those frames."""
    return identify(bits, {terminal: [frame.number] for terminal, frame in frames.items()}) is not None
