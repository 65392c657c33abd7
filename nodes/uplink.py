"""The relay's receiver for the payloads of one slot."""

from collections.abc import Mapping

import numpy as np

from dsp.fsk import Grid
from nodes.buffer import Window
from nodes.headers import FrameName, UplinkHeader
from nodes.link import Link
from nodes.openings import Opening
from nodes.payloads import Payload, PayloadReceiver
from nodes.settings import TerminalName


def frame_name(opening: Opening) -> FrameName:
    if not isinstance(opening.header, UplinkHeader):
        raise TypeError("only a terminal's header names one frame")
    return opening.header.frame


def receive_uplink(
    link: Link,
    receiver: PayloadReceiver,
    window: Window,
    slots: Mapping[TerminalName, Grid],
    openings: Mapping[TerminalName, Opening],
) -> Payload:
    """The XOR of the frames that those terminals, one or both, sent in one slot. Overlapped ones share a grid."""
    frames = {terminal: frame_name(opening) for terminal, opening in openings.items()}
    if link.layout.overlapped or len(openings) == 1:
        return receiver.check(receiver.decode(window, next(iter(slots.values())), list(openings.values())), frames)

    a, b = (receiver.check(receiver.decode(window, slots[t], [openings[t]]), {t: frames[t]}) for t in frames)
    tally = a.tally + b.tally
    tally.frames, tally.frame_errors = 1, int(not (a.intact and b.intact))
    sent = receiver.test_bits(frames)
    tally.bits = len(a.bits) if sent is not None or not tally.frame_errors else 0
    tally.bit_errors = 0 if sent is None else int(np.count_nonzero(sent != a.bits ^ b.bits))
    if a.intact != b.intact:
        # XORing in the bad frame would spoil the good one too.
        good = a if a.intact else b
        return Payload.checked(good.frames, good.bits, tally)
    return Payload.checked(frames, a.bits ^ b.bits, tally)
