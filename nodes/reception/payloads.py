"""Decodes a payload from samples. The relay, the terminals and replay all come through here."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Decoded
from dsp.detection.combining import Floats, carried_bits, certain, of_sender, xored
from dsp.estimation.channel import KnownSender
from dsp.estimation.receiver import EstimatingReceiver, Outcome
from dsp.sync.measure import Measurement
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, Sender
from nodes.plugins.checked import receiver_of
from nodes.protocol.headers import FrameName, Kind
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.combiner import Combiner
from nodes.reception.deadline import Deadline
from nodes.reception.forecast import Forecast, Numbers, identify, passes
from nodes.reception.receiver_report import describe_outcome
from nodes.reception.results import Detection, Quality
from nodes.reception.scoring import known_bits
from nodes.reception.separation import decode_in_turn, take_apart
from nodes.settings import TerminalName
from nodes.telemetry.status import ReceiverReport

_KEPT_MODES = 4  # whose decoders stay in memory: each takes up to 15 MB, and 10 to 50 ms to make again
_NO_TIME = "there was no time to try"
_SHOWN_SYMBOLS = 200  # more than the monitor has columns
_CARRIER_DOUBT_TONES = 0.004  # how far the loop may leave a carrier from its place, with crystals that jump


class PayloadReceiver:
    """One node's decoder of payloads, in any of the link's modes, with its memory of those that failed.

    A `live` one gives up early on a hopeless frame, and decodes one frame of two if it can.

    Attributes:
        late_decodes: How many the `deadline` has cut short.
    """

    def __init__(self, link: Link, live: bool = False, deadline: Deadline | None = None) -> None:
        self._link, self._live = link, live
        self.deadline, self.late_decodes = deadline or Deadline(), 0
        self.tones: list[str] = []  # of the latest payload, as `NodeStatus` shows them
        self.combiner = Combiner()
        self._qualities: list[Quality] = []
        chosen, kind = link.settings.receiver, receiver_of(link.settings.receiver.kind)
        options = chosen.csi, kind, chosen.decoder, chosen.max_iterations, chosen.feedback
        self._make_receiver = lambda mode: EstimatingReceiver(link.modes[mode], *options, live, self.deadline.in_time)
        self._receiver = lru_cache(_KEPT_MODES)(self._make_receiver)
        self._receiver(0)  # so that wrong options are refused now

    def prepare(self, modes: int | None = None) -> None:
        """Builds the decoders of that many modes, or of all, and keeps them, for a stream that cannot wait."""
        self._receiver = lru_cache(None)(self._make_receiver)
        for mode in range(modes or len(self._link.modes)):
            self._receiver(mode).prepare()

    def remember(self, terminal: TerminalName, frame: FrameName, bits: NDArray[np.uint8], slot: Grid) -> None:
        """That slot repeats a frame that is already known, so it need not disturb the other."""
        modulation = self._link.modes[frame.mode]
        tones = certain(modulation.encode(bits), modulation.order)
        self.combiner.keep({terminal: frame}, tones, slot.start_samples / self._link.slot_samples)

    def take_qualities(self) -> list[Quality]:
        """On a live adaptive link, one for each payload since the last call."""
        taken, self._qualities = self._qualities, []
        return taken

    def decode(
        self,
        window: Window,
        slot: Grid,
        senders: Mapping[Sender, Measurement],
        frames: Mapping[TerminalName, FrameName],
        missed: Mapping[TerminalName, Forecast] | None = None,
        own: Mapping[TerminalName, NDArray[np.uint8]] | None = None,
    ) -> Detection:
        """The payload that those senders, one or two, sent together in the slot on that grid.

        Args:
            senders: What each one's sync header measured, in this slot or, if it was lost, an earlier one.
            frames: Those that a header named.
            missed: Terminals whose frame no header named. The result then has frames only if its CRC identified them.
            own: A terminal's own message among those frames. Without it, the rest combines with any repeat.
        """
        if self.deadline.in_time():
            detection = self._decode(window, slot, senders, frames, missed or {}, own)
        else:
            mode = next((frame.mode for frame in frames.values()), 0)
            nothing = Decoded(np.zeros(self._link.modes[mode].code.k, np.uint8), 0, False, np.empty(0, np.uint8))
            detection = Detection(nothing, dict(frames), ReceiverReport(csi="none", fallback=_NO_TIME, attempts=0))
        if not self.deadline.expired or (passes(detection.decoded.bits, detection.frames) and not detection.separated):
            return detection
        self.late_decodes += 1
        return replace(detection, late=True)

    def _decode(
        self,
        window: Window,
        slot: Grid,
        senders: Mapping[Sender, Measurement],
        frames: Mapping[TerminalName, FrameName],
        missed: Mapping[TerminalName, Forecast],
        own: Mapping[TerminalName, NDArray[np.uint8]] | None,
    ) -> Detection:
        link = self._link
        grid = slot.shifted(link.layout.payload_start(next(iter(senders))))
        outputs = window.correlate(link.plan, "payload", grid, link.layout.payload_symbols)
        options: dict[TerminalName, Numbers] = {terminal: [frame.number] for terminal, frame in frames.items()}
        options |= {terminal: [*forecast.numbers, None] for terminal, forecast in missed.items()}
        unheard = [sender for sender in senders if missed and sender not in frames]
        mode = [*(frame.mode for frame in frames.values()), *(forecast.mode for forecast in missed.values()), 0][0]

        repeats = bool(frames) and not missed and all(link.repeats(frame.kind) for frame in frames.values())
        unknown = {terminal: frame for terminal, frame in frames.items() if terminal not in (own or {})}
        age_slots = slot.start_samples / link.slot_samples
        earlier = self.combiner.earlier(unknown, len(senders) == 2, age_slots) if repeats else None
        outcome = self._receiver(mode).decode(
            outputs,
            [_known(link, slot, sender, found, sender not in unheard) for sender, found in senders.items()],
            np.mean([found.noise_powers for found in senders.values()], axis=0),
            lambda bits: identify(bits, options) is not None,
            guessing=bool(missed) or (repeats and self._live),
            earlier=None if earlier is None else self._without(earlier, own, mode),
            channels=link.plan.channels("payload", len(outputs)) if link.plan.hop > 1 else None,
        )
        named = self._named(outcome.decoded.bits, options, frames, missed, mode) if missed else dict(frames)
        if named:
            strongest = max(found.signal_power + found.noise_power for found in senders.values())
            energies = np.abs(outputs[:_SHOWN_SYMBOLS].T / math.sqrt(strongest)) ** 2
            self.tones = [row.tobytes().decode() for row in np.minimum(3.4 * energies, 4).astype(np.uint8) + ord("0")]
        report = describe_outcome(link, outcome, list(senders), window, unheard)
        detection = Detection(outcome.decoded, named, report, outcome.combined)
        if not (named and (repeats or link.settings.link.adapt)):
            return detection
        intact = passes(outcome.decoded.bits, named)
        self._note_quality(outcome, list(senders), mode, intact)
        if not repeats:
            return detection
        if self._live and len(senders) == 2:
            return self._work_on_pair(detection, intact, outcome.likelihoods, earlier, age_slots)
        if intact:
            self.combiner.forget(unknown)
        else:
            self.combiner.keep(unknown, self._without(outcome.likelihoods, own, mode), age_slots)
        return detection

    def _work_on_pair(
        self, detection: Detection, intact: bool, pairs: Floats, earlier: Floats | None, slot: float
    ) -> Detection:
        """Gets what it can of each message, and keeps the likelihoods of what is still unknown."""
        frames, everything = detection.frames, pairs if earlier is None else pairs * earlier
        receiver, modulation = self._receiver(frames["a"].mode), self._link.modes[frames["a"].mode]
        if intact:
            self.combiner.forget(frames)
            return take_apart(receiver, modulation, detection, everything) if len(self._link.modes) > 1 else detection
        found, rest = decode_in_turn(receiver, modulation, detection, everything)
        if found is detection:
            self.combiner.keep(frames, pairs, slot)
            return detection
        self.combiner.forget(frames)
        if rest is not None:
            self.combiner.keep({t: frame for t, frame in frames.items() if t not in found.frames}, rest, slot)
        return found

    def _note_quality(self, outcome: Outcome, senders: list[Sender], mode: int, intact: bool) -> None:
        if self._live and self._link.settings.link.adapt:
            carried = carried_bits(outcome.likelihoods, outcome.joint)
            alone = {
                sender: carried_bits(of_sender(outcome.likelihoods, place)) if len(senders) == 2 else carried
                for place, sender in enumerate(senders)
            }
            telling = not (outcome.combined if intact else self.deadline.expired)
            self._qualities.append(Quality(carried, mode, intact if telling else None, alone))

    def _without(self, likelihoods: Floats, own: Mapping[TerminalName, NDArray[np.uint8]] | None, mode: int) -> Floats:
        """XORs a terminal's own tones out of likelihoods, or back in."""
        for message in (own or {}).values():
            likelihoods = xored(likelihoods, self._link.modes[mode].encode(message))
        return likelihoods

    def _named(
        self,
        bits: NDArray[np.uint8],
        options: Mapping[TerminalName, Numbers],
        frames: Mapping[TerminalName, FrameName],
        missed: Mapping[TerminalName, Forecast],
        mode: int,
    ) -> dict[TerminalName, FrameName]:
        """The frames that the CRC identifies. A terminal's first frame has no known kind, so its content decides."""
        numbers = identify(bits, options) or {}
        as_tests = known_bits(self._link, {t: FrameName(Kind.TEST, number, mode) for t, number in numbers.items()})
        by_content = Kind.TEST if as_tests is not None and np.array_equal(as_tests, bits) else Kind.DATA
        return {t: frames.get(t) or FrameName(missed[t].kind or by_content, numbers[t], mode) for t in sorted(numbers)}


def _known(link: Link, slot: Grid, sender: Sender, found: Measurement, heard: bool) -> KnownSender:
    """What a sync header says of its payload. One from an earlier slot says only how strong the tones were."""
    split_tones = CARRIER_SPLIT_TONES[sender]
    if not heard:
        return KnownSender(found.tone_powers, split_tones)
    # The carrier is drawn towards the sender's place on the grid by as much as its measurement is in doubt.
    error_tones = found.grid.carrier_tones - slot.carrier_tones - split_tones
    offset_tones = split_tones + error_tones / (1 + found.frequency_variance / _CARRIER_DOUBT_TONES**2)
    late_symbols = (found.grid.start_samples - slot.position(link.layout.sync_header_start(sender))) / slot.step_samples
    means = None if found.means is None else found.means * np.exp(-2j * np.pi * link.cycles * late_symbols)
    return KnownSender(found.tone_powers, offset_tones, means)
