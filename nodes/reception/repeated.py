"""What a receiver does with a frame that may be repeated: it keeps what failed, and takes pairs apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.detection import CodedModulation
from dsp.detection.combining import Floats, xored
from dsp.estimation.receiver import EstimatingReceiver
from nodes.reception.combiner import Combiner, Frames
from nodes.reception.results import Detection
from nodes.reception.separation import decode_in_turn, take_apart
from nodes.settings import TerminalName


@dataclass(frozen=True)
class RepeatedFrames:
    """One reception of `frames` in that `slot`. `own` has a terminal's own message among them, which is XORed out."""

    combiner: Combiner
    modulation: CodedModulation
    frames: Frames
    own: Mapping[TerminalName, NDArray[np.uint8]]
    slot: float

    def earlier(self, pair: bool) -> Floats | None:
        """The likelihoods that earlier receptions left."""
        found = self.combiner.earlier(self._unknown, pair, self.slot)
        return None if found is None else self._without_own(found)

    def settle(self, intact: bool, likelihoods: Floats) -> None:
        """Forgets the frames if they were decoded, and else keeps this reception."""
        if intact:
            self.combiner.forget(self._unknown)
        else:
            self.combiner.keep(self._unknown, self._without_own(likelihoods), self.slot)

    def settle_pair(
        self,
        receiver: EstimatingReceiver,
        detection: Detection,
        intact: bool,
        pairs: Floats,
        earlier: Floats | None,
        parts: bool,
    ) -> Detection:
        """Gets what it can of each message, and keeps the rest. With `parts`, a decoded XOR is taken apart too."""
        everything = pairs if earlier is None else pairs * earlier
        if intact:
            self.settle(True, pairs)
            return take_apart(receiver, self.modulation, detection, everything) if parts else detection
        found, rest = decode_in_turn(receiver, self.modulation, detection, everything)
        self.settle(found is not detection, pairs)
        if rest is not None:
            self.combiner.keep({t: f for t, f in self.frames.items() if t not in found.frames}, rest, self.slot)
        return found

    @property
    def _unknown(self) -> Frames:
        return {terminal: frame for terminal, frame in self.frames.items() if terminal not in self.own}

    def _without_own(self, likelihoods: Floats) -> Floats:
        for message in self.own.values():
            likelihoods = xored(likelihoods, self.modulation.encode(message))
        return likelihoods
