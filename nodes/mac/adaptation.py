"""Picks the code rate of an adaptive link.

Each receiver turns a payload into one number, its *grade*: the highest mode that it could have decoded. The terminals
send theirs to the relay. For each of the four hops the relay works out the goodput that each mode would have had in
past slots like the present one, and it picks the mode whose worst hop does best.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.detection import CodedModulation
from dsp.sync.measure import SyncMeasurement

# For FER 0.5 a code of rate r and length n needs r + 0.14 √r (1 − r) + 0.5/√n bits of information for each code bit.
# That fits the uplink at M = 4 in AWGN within 0.01, for DVB-S2 and qc1920 codes. Learnt offsets take up the rest.
_GAP, _LENGTH_GAP = 0.14, 0.5
_MOST_GAP = {"qc16200": 0.038}  # of a family that was designed for this receiver, whose low rates need less
_LEAST_STEP_BITS = 0.01  # of an offset, beyond what would have foretold the CRC: the scatter between frames
_MOST_STEP_BITS = 0.06  # since a frame can fail for reasons that more information hides
_SHARED_STEP = 0.25  # of that step, for the other modes
_OFFSET_KEPT = 0.999  # each slot, so that a mode that one bad spell ruled out is tried again within minutes
_UPLINK_MARGIN_DB = 1.0  # a sync header does not show what the two senders do to each other
_BEACON_MARGIN_DB = 0.0  # the cutoff rate is itself 1 to 2 dB short of what the codes reach

# The rest were set by simulation, on steady channels and in tu6 at 0.3 Hz: see tools/measurements/adaptation.py.
_HISTORY_SLOTS = 200  # by then a slot's weight is 5%
_MEMORY = 0.985  # the weight that a past slot keeps for each slot of its age
_ALIKE_BITS = 0.25  # how near a past slot's quality must be to the present one's to count
_WIDENING = 4.0  # that grows by this many times the usual change during the delay: fast fading cannot be foreseen
_PERSISTENCE = 0.5  # the weight, in slots, of the guess that the channel stays as it is
_COMBINING_LOSS = 1.3  # two receptions carry less than twice the information of one
_LEAST_GAIN = 1.03  # under the smallest step between two modes, which is 5%
_FADING_GAIN = 0.3  # more, for each bit of that usual change: frames of two modes cannot share a broadcast
_STEADY_SLOTS, _RISE_SLOTS, _FALL_SLOTS = 40, 4, 2  # a fall costs more than a late rise
_COLLAPSE_SLOTS, _COLLAPSE_SHARE = 4, 0.45  # that long under that share of its mean, a hop is not merely in a fade
_STALE_SLOTS = 8  # with no payload
_HOLD_SHARE = 0.55  # a failed frame is worth a repeat while the chosen rate is this much of its own


class Grader:
    """One receiver's judge of which modes its channel carries. CRC results correct it as it goes."""

    def __init__(self, modes: Sequence[CodedModulation]) -> None:
        self._order = modes[0].order
        rates, length = np.array([mode.code.rate for mode in modes]), modes[0].code.n_sent
        gaps = _GAP * np.sqrt(rates) * (1 - rates) + _LENGTH_GAP / math.sqrt(length)
        needed = rates + np.minimum(gaps, _MOST_GAP.get(modes[0].code.name.rpartition("-")[0], 1))
        self._needed_bits = needed * modes[0].bits_per_symbol
        self._offsets_bits = np.zeros(len(modes))

    def of_payload(self, carried_bits: float, mode: int, intact: bool | None) -> int:
        """The highest mode that a payload's information allows, or −1. `intact` is None if it was not decoded alone."""
        self._offsets_bits *= _OFFSET_KEPT
        spare_bits = carried_bits - self._needed_bits[mode] - self._offsets_bits[mode]
        if intact is not None and intact != (spare_bits >= 0):
            step_bits = math.copysign(min(abs(spare_bits) + _LEAST_STEP_BITS, _MOST_STEP_BITS), spare_bits)
            # The cause may be this code, or the receiver and the room, so the others move a little too.
            self._offsets_bits += step_bits * np.where(np.arange(len(self._offsets_bits)) == mode, 1, _SHARED_STEP)
        best = self.of_information(carried_bits)
        return best if intact is None else max(best, mode) if intact else min(best, mode - 1)

    def of_sync_header(self, measurement: SyncMeasurement, margin_db: float = _UPLINK_MARGIN_DB) -> int:
        """A cautious guess before any payload, from the cutoff rate of orthogonal signals with known phase:

        R0 = log2 M − log2(1 + (M − 1) exp(−Es/2N0))
        """
        esn0 = measurement.esn0 / 10 ** (margin_db / 10) / (1 if measurement.coherent else 2)
        cutoff_bits = math.log2(self._order / (1 + (self._order - 1) * math.exp(-esn0 / 2)))
        return max(self.of_information(cutoff_bits), 0)

    def of_information(self, carried_bits: float) -> int:
        """The highest mode that needs no more than that many bits a symbol, or −1."""
        return int(np.flatnonzero(self._needed_bits + self._offsets_bits <= carried_bits).max(initial=-1))


class DownlinkGrade:
    """What a terminal tells the relay of its downlink: `mode`, from the latest payload or else from the beacon."""

    def __init__(self, modes: Sequence[CodedModulation]) -> None:
        self.mode: int | None = None
        self._grader = Grader(modes)
        self._idle_slots = _STALE_SLOTS

    def note_beacon(self, measurement: SyncMeasurement) -> None:
        """Takes each beacon's measurement, which counts only while there are no payloads."""
        self._idle_slots += 1
        if self._idle_slots > _STALE_SLOTS:
            self.mode = self._grader.of_sync_header(measurement, _BEACON_MARGIN_DB)

    def note_payload(self, carried_bits: float, mode: int, intact: bool | None) -> None:
        """Takes each broadcast, as `Grader.of_payload` does."""
        self.mode, self._idle_slots = self._grader.of_payload(carried_bits, mode, intact), 0


class _Hop:
    """The grades of one hop, slot by slot."""

    def __init__(self, rates_bits: NDArray[np.float64], delay_slots: int) -> None:
        self._rates_bits, self._delay_slots = rates_bits, delay_slots
        self._grades: list[int] = []
        self.usual_change_bits = 0.0  # during the delay

    def add(self, grade: int) -> None:
        grades = self._grades = [*self._grades[1 - _HISTORY_SLOTS :], grade]
        for slots, sign in ((_RISE_SLOTS, 1), (_FALL_SLOTS, -1)):
            before, after = sign * np.array(grades[-slots - _STEADY_SLOTS : -slots]), sign * np.array(grades[-slots:])
            if len(before) and np.ptp(before) <= 1 and after.min() > before.max():
                self._grades = grades[-slots:]  # a steady channel that has moved to a new level has no use for its past
        carried_bits = self._carried_bits()
        if carried_bits[-_COLLAPSE_SLOTS:].max() < _COLLAPSE_SHARE * carried_bits.mean():
            self._grades = grades[-_COLLAPSE_SLOTS:]

    def _carried_bits(self) -> NDArray[np.float64]:
        return np.append(self._rates_bits, self._rates_bits[0] / 2)[self._grades]  # −1 is the last

    def goodputs(self, repeats: bool) -> NDArray[np.float64]:
        """Each mode's expected bits a symbol, over the slots that followed ones like the latest."""
        carried_bits = self._carried_bits()
        causes, effects = carried_bits[: -self._delay_slots], carried_bits[self._delay_slots :]
        recency = _MEMORY ** np.arange(len(causes))[::-1]
        self.usual_change_bits = float(recency @ np.abs(effects - causes) / (recency.sum() + 1))
        width_bits = _ALIKE_BITS + _WIDENING * self.usual_change_bits
        alike = np.exp(-0.5 * ((causes - carried_bits[-1]) / width_bits) ** 2)
        weights = np.append(alike * recency, _PERSISTENCE)
        weights, effects = weights / weights.sum(), np.append(effects, carried_bits[-1])
        fails = self._rates_bits[:, None] > effects
        if not repeats:
            return self._rates_bits * (~fails @ weights) + 1e-9 / self._rates_bits  # if all fail, the lowest
        more_slots = np.maximum((_COMBINING_LOSS * self._rates_bits[:, None] - effects) / (weights @ effects), 1)
        return self._rates_bits / (1 + (fails * more_slots) @ weights)


class RatePolicy:
    """The relay's choice of mode, for an uplink that lies `delay_slots` after the one that it has just received.

    Attributes:
        weakest: The hop that holds the mode down.
    """

    def __init__(self, modes: Sequence[CodedModulation], delay_slots: int, repeats: bool) -> None:
        self.mode, self.weakest = 0, ""
        self._rates_bits = np.array([mode.code.k / mode.n_symbols for mode in modes])
        self._delay_slots, self._repeats = delay_slots, repeats
        self._hops: dict[str, _Hop] = {}
        self._idle_slots = 0

    def note_payload(self, grades: Mapping[str, int]) -> None:
        """Takes the highest mode, or −1, that each hop carried in a slot. A hop that is left out no longer counts."""
        self._idle_slots = 0
        for name, grade in grades.items():
            self._hops.setdefault(name, _Hop(self._rates_bits, self._delay_slots)).add(grade)
        goodputs = {name: self._hops[name].goodputs(self._repeats) for name in grades}
        least = np.min(list(goodputs.values()), axis=0)
        gain = _LEAST_GAIN + _FADING_GAIN * max(self._hops[name].usual_change_bits for name in grades)
        if least.max() > gain * least[self.mode]:
            self.mode = int(least.argmax())
            self.weakest = min(goodputs, key=lambda name: goodputs[name].max())

    def note_idle(self, guesses: Mapping[str, int]) -> None:
        """Takes a slot with no payload, and what its sync headers suggest for each hop."""
        self._idle_slots += 1
        if not guesses or (self._hops and self._idle_slots < _STALE_SLOTS):
            return
        self._hops.clear()
        guess = max(min(guesses.values()), 0)
        if guess < self.mode or guess > self.mode + 1:  # the guess is noisy, and would flicker between neighbours
            self.mode, self.weakest = guess, min(guesses, key=guesses.__getitem__)

    def is_worth_repeating(self, mode: int) -> bool:
        """Whether two receptions at the chosen mode's quality would carry a frame of that mode."""
        return bool(self._rates_bits[self.mode] >= _HOLD_SHARE * self._rates_bits[mode])
