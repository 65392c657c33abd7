"""What receiving a payload gives: first a `Detection`, and once its CRC is checked a `Payload`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Decoded
from dsp.detection.combining import carried_bits, of_sender
from dsp.estimation.receiver import Outcome
from dsp.waveform.slot import Sender
from nodes.protocol.frames import unpack_frame
from nodes.protocol.headers import FrameName
from nodes.settings import TerminalName
from nodes.telemetry.status import ErrorCounts, ReceiverReport


@dataclass(frozen=True)
class Payload:
    """The XOR of the named frames, as decoded."""

    frames: dict[TerminalName, FrameName]
    bits: NDArray[np.uint8]  # still whitened
    data: bytes
    intact: bool
    counts: ErrorCounts  # of this payload alone
    report: ReceiverReport
    parts: tuple[NDArray[np.uint8], ...] = ()  # A's bits and B's, where the relay knows them apart

    @property
    def mode(self) -> int:
        """Its place in `Link.modes`."""
        return next(iter(self.frames.values())).mode

    def split(self) -> list["Payload"]:
        """Each frame by itself if they are known apart, or else this payload."""
        named = zip(sorted(self.frames.items()), self.parts, strict=False)
        return [Payload.checked(dict([frame]), bits, self.counts, self.report) for frame, bits in named] or [self]

    @classmethod
    def checked(
        cls,
        frames: Mapping[TerminalName, FrameName],
        bits: NDArray[np.uint8],
        counts: ErrorCounts,
        report: ReceiverReport,
    ) -> "Payload":
        """The payload with those (k,) bits, after its whitening is removed and its CRC checked."""
        data, intact = unpack_frame(bits, {terminal: frame.number for terminal, frame in frames.items()})
        return cls(dict(frames), bits, data, intact, counts, report)


class Quality(NamedTuple):
    """What one payload says of its channel, with information in bits a symbol."""

    carried_bits: float
    mode: int
    intact: bool | None  # None if earlier receptions helped to decode it, or its time ran out
    alone_bits: dict[Sender, float]  # each sender's, were it decoded with any other's tones summed out

    @classmethod
    def of(cls, outcome: Outcome, senders: list[Sender], mode: int, intact: bool | None) -> "Quality":
        """From a decode of those senders' payload."""
        carried = carried_bits(outcome.likelihoods, outcome.joint)
        alone = {
            sender: carried_bits(of_sender(outcome.likelihoods, place)) if len(senders) == 2 else carried
            for place, sender in enumerate(senders)
        }
        return cls(carried, mode, intact, alone)


@dataclass(frozen=True)
class Detection:
    """A payload as it left the decoder, and the frames that it is the XOR of.

    With `separated`, the XOR of two frames failed, and this is the one of them that could be decoded.
    """

    decoded: Decoded
    frames: dict[TerminalName, FrameName]
    report: ReceiverReport
    combined: bool = False
    separated: bool = False
    parts: tuple[NDArray[np.uint8], ...] = ()  # as in `Payload`
    late: bool = False  # it was given up for lack of time
