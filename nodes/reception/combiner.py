"""Keeps the likelihoods of frames that failed, so that they help to decode their repeats.

What one stored reception says of a new one depends on the frames that the two share:

| Stored | New | What carries over |
|---|---|---|
| A and B | The same two | The likelihoods of the pair |
| A and B | A, alone or with another frame of B's | A's part of the pair, with B's tones summed out |
| A alone | A, alone or with any frame of B's | A's likelihoods |

Once the relay has decoded one message of the two, it knows that sender's tones. The stored pair then becomes the other
sender's alone, as if the first had been silent.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from dsp.detection.combining import Floats, of_sender, tempered
from nodes.protocol.headers import FrameName
from nodes.settings import TERMINALS, TerminalName

KEPT_SLOTS = 30  # under half the span of a reported number, so that a name always means one frame
_KEPT_FRAMES = 12  # more than are under way at once

Frames = Mapping[TerminalName, FrameName]


@dataclass(frozen=True)
class _Copy:
    frames: Frames
    likelihoods: Floats  # (M, n_symbols) of one frame or of the XOR of two, or (M, M, n_symbols) of a pair
    slot: float


class Combiner:
    """Time is given in slots, on any scale that runs on."""

    def __init__(self) -> None:
        self._kept: deque[_Copy] = deque(maxlen=_KEPT_FRAMES)

    def earlier(self, frames: Frames, pair: bool, slot: float) -> Floats | None:
        """All that is known of those frames, shaped to multiply the likelihoods of a new reception; or None."""
        self._kept = deque((kept for kept in self._kept if abs(slot - kept.slot) < KEPT_SLOTS), _KEPT_FRAMES)
        product = None
        for kept in self._kept:
            if (part := _part(kept, frames, pair)) is not None:
                product = part if product is None else tempered(product * part)
        return product

    def keep(self, frames: Frames, likelihoods: Floats, slot: float) -> None:
        """Adds a reception that failed."""
        for kept in list(self._kept):
            if kept.frames == frames and kept.likelihoods.shape == likelihoods.shape:
                self._kept = deque((other for other in self._kept if other is not kept), _KEPT_FRAMES)
                likelihoods, slot = tempered(likelihoods) * kept.likelihoods, kept.slot
        self._kept.append(_Copy(dict(frames), tempered(likelihoods), slot))

    def forget(self, frames: Frames) -> None:
        """Drops every reception that has no frame but these."""
        self._kept = deque((kept for kept in self._kept if not kept.frames.items() <= frames.items()), _KEPT_FRAMES)

    def forget_terminal(self, terminal: TerminalName) -> None:
        """It may have restarted, and will then use its numbers again."""
        self._kept = deque((kept for kept in self._kept if terminal not in kept.frames), _KEPT_FRAMES)


def _part(kept: _Copy, frames: Frames, pair: bool) -> Floats | None:
    stored_pair = kept.likelihoods.ndim == 3
    if kept.frames == frames and stored_pair == pair:
        return kept.likelihoods
    shared = [terminal for terminal, frame in kept.frames.items() if frames.get(terminal) == frame]
    if len(shared) != 1 or len(kept.frames) != 1 + stored_pair or len(frames) != 1 + pair:
        return None  # an XOR says nothing of one of its frames
    sender = TERMINALS.index(shared[0])
    alone = tempered(of_sender(kept.likelihoods, sender)) if stored_pair else kept.likelihoods
    return alone if not pair else alone[None] if sender else alone[:, None]
