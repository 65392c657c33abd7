"""Picks the code rate of an adaptive link.

Each receiver turns a payload into one number: the highest mode that it could have decoded. The relay takes the least of
its own and the terminals', and picks the mode that would have given most goodput in past slots like the present one.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from dsp.detection import CodedModulation
from dsp.sync.measure import Measurement

# The information that the codes need, over their rate, in bits a symbol: fitted to FER 0.5 at M = 4 on a steady channel.
# A shorter code needs a little more, and a learnt offset takes up the rest.
_GAP_BITS, _GAP_SHARE = 0.045, 0.035
_MOST_STEP_BITS = 0.05  # of that offset for one frame, since a frame can fail for reasons that more information hides
_OFFSET_KEPT = 0.995  # each slot, so that an offset that one bad spell taught is tried again within a minute or so
_UPLINK_MARGIN_DB = 1.0  # an opening does not show what the two senders do to each other
_BEACON_MARGIN_DB = 0.0  # the cutoff rate is itself 1 to 2 dB short of what the codes reach

_HISTORY_SLOTS = 200
_MEMORY = 0.985  # the weight that a past slot keeps for each slot of its age
_ALIKE_BITS = 0.25  # how near a past slot's quality must be to the present one's to count
_PERSISTENCE = 0.5  # the weight, in slots, of the guess that the channel stays as it is
_COMBINING_LOSS = 1.3  # two receptions carry less than twice the information of one
_LEAST_GAIN = 1.03  # under the smallest step between two modes, which is 5%
_STEADY_SLOTS, _RISE_SLOTS, _FALL_SLOTS = 12, 4, 2
_STALE_SLOTS = 8  # with no payload
_HOLD_SHARE = 0.55  # a failed frame is worth a repeat while the chosen rate is this much of its own


class Grader:
    """One receiver's judge of which modes its channel carries. CRC results correct it as it goes."""

    def __init__(self, modes: Sequence[CodedModulation]) -> None:
        self._order = modes[0].order
        rates_bits = np.array([mode.code.k / mode.n_symbols for mode in modes])
        self._needed_bits = rates_bits + _GAP_BITS + _GAP_SHARE * rates_bits
        self._offset_bits = 0.0

    def of_payload(self, carried_bits: float, mode: int, intact: bool | None) -> int:
        """The highest mode that a payload's information allows, or −1. `intact` is None if it was not decoded alone."""
        self._offset_bits *= _OFFSET_KEPT
        spare_bits = carried_bits - self._needed_bits[mode] - self._offset_bits
        if intact is not None and intact != (spare_bits >= 0):
            self._offset_bits += math.copysign(min(abs(spare_bits), _MOST_STEP_BITS), spare_bits) / 2
        best = self._best(carried_bits - self._offset_bits)
        return best if intact is None else max(best, mode) if intact else min(best, mode - 1)

    def of_opening(self, measurement: Measurement, margin_db: float = _UPLINK_MARGIN_DB) -> int:
        """A cautious guess before any payload, from the cutoff rate of orthogonal signals with known phase:

        R0 = log2 M − log2(1 + (M − 1) exp(−Es/2N0))   (Viterbi and Omura, 1979, section 3.2)
        """
        esn0 = measurement.esn0 / 10 ** (margin_db / 10) / (1 if measurement.coherent else 2)
        cutoff_bits = math.log2(self._order / (1 + (self._order - 1) * math.exp(-esn0 / 2)))
        return max(self._best(cutoff_bits), 0)

    def _best(self, carried_bits: float) -> int:
        return int(np.searchsorted(self._needed_bits, carried_bits, side="right")) - 1


class DownlinkGrade:
    """What a terminal tells the relay of its downlink: `mode`, from the latest payload or else from the beacon."""

    def __init__(self, modes: Sequence[CodedModulation]) -> None:
        self.mode: int | None = None
        self._grader = Grader(modes)
        self._idle_slots = _STALE_SLOTS

    def note_beacon(self, measurement: Measurement) -> None:
        self._idle_slots += 1
        if self._idle_slots > _STALE_SLOTS:
            self.mode = self._grader.of_opening(measurement, _BEACON_MARGIN_DB)

    def note_payload(self, carried_bits: float, mode: int, intact: bool | None) -> None:
        self.mode, self._idle_slots = self._grader.of_payload(carried_bits, mode, intact), 0


class RatePolicy:
    """The relay's choice of mode, for an uplink that lies `delay_slots` after the one that it has just received."""

    def __init__(self, modes: Sequence[CodedModulation], delay_slots: int, repeats: bool) -> None:
        self.mode = 0
        self._rates_bits = np.array([mode.code.k / mode.n_symbols for mode in modes])
        self._delay_slots, self._repeats = delay_slots, repeats
        self._grades: deque[int] = deque(maxlen=_HISTORY_SLOTS)
        self._idle_slots = 0

    def note_payload(self, grade: int) -> None:
        """Takes the highest mode that all three hops carried in a slot, or −1."""
        self._idle_slots = 0
        self._grades.append(grade)
        self._forget_before_step()
        goodputs = self._goodputs()
        if goodputs.max() > _LEAST_GAIN * goodputs[self.mode]:
            self.mode = int(goodputs.argmax())

    def note_idle(self, guess: int | None) -> bool:
        """Takes a slot with no payload, and what its openings suggest. True if the mode now rests on those."""
        self._idle_slots += 1
        if guess is None or (self._grades and self._idle_slots < _STALE_SLOTS):
            return False
        self._grades.clear()
        if guess < self.mode or guess > self.mode + 1:  # the guess is noisy, and would flicker between neighbours
            self.mode = guess
        return True

    def is_worth_repeating(self, mode: int) -> bool:
        return bool(self._rates_bits[self.mode] >= _HOLD_SHARE * self._rates_bits[mode])

    def _forget_before_step(self) -> None:
        """A steady channel that has moved to a new level has no use for its past."""
        grades = list(self._grades)
        for slots, sign in ((_RISE_SLOTS, 1), (_FALL_SLOTS, -1)):
            before, after = grades[-slots - _STEADY_SLOTS : -slots], grades[-slots:]
            if (
                before
                and max(before) - min(before) <= 1
                and min(sign * g for g in after) > max(sign * g for g in before)
            ):
                self._grades = deque(after, _HISTORY_SLOTS)
                return

    def _goodputs(self) -> np.ndarray:
        """Each mode's expected bits a symbol, over the slots that followed ones like the latest."""
        carried_bits = np.append(self._rates_bits, self._rates_bits[0] / 2)[list(self._grades)]  # −1 is the last
        causes, effects = carried_bits[: -self._delay_slots], carried_bits[self._delay_slots :]
        alike = np.exp(-0.5 * ((causes - carried_bits[-1]) / _ALIKE_BITS) ** 2)
        weights = np.append(alike * _MEMORY ** np.arange(len(causes))[::-1], _PERSISTENCE)
        weights, effects = weights / weights.sum(), np.append(effects, carried_bits[-1])
        rates_bits = self._rates_bits[:, None]
        fails = rates_bits > effects
        if not self._repeats:
            return self._rates_bits * (~fails @ weights) + 1e-9 / self._rates_bits
        more_slots = np.maximum((_COMBINING_LOSS * rates_bits - effects) / (weights @ effects), 1)
        return self._rates_bits / (1 + (fails * more_slots) @ weights)
