"""Decodes a payload from samples. The relay, the terminals and replay all come through here."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Decoded
from dsp.detection.combining import certain
from dsp.estimation.channel import KnownSender
from dsp.estimation.receiver import EstimatingReceiver
from dsp.sync.measure import SyncMeasurement
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, Sender
from nodes.plugins.checked import receiver_of
from nodes.protocol.headers import FrameName
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.combiner import Combiner
from nodes.reception.deadline import Deadline
from nodes.reception.forecast import Forecast, Numbers, identify, passes
from nodes.reception.receiver_report import describe_outcome, tone_digits
from nodes.reception.repeated import RepeatedFrames
from nodes.reception.results import Detection, Quality
from nodes.reception.scoring import name_frames
from nodes.settings import TerminalName
from nodes.telemetry.status import ReceiverReport

_KEPT_MODES = 4  # whose decoders stay in memory: each takes up to 15 MB, and 10 to 50 ms to make again
_NO_TIME = "there was no time to try"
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
        senders: Mapping[Sender, SyncMeasurement],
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
        senders: Mapping[Sender, SyncMeasurement],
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
        repeated = RepeatedFrames(
            self.combiner, link.modes[mode], frames, own or {}, slot.start_samples / link.slot_samples
        )
        earlier = repeated.earlier(pair=len(senders) == 2) if repeats else None
        outcome = self._receiver(mode).decode(
            outputs,
            [_known(link, slot, sender, found, sender not in unheard) for sender, found in senders.items()],
            np.mean([found.noise_powers for found in senders.values()], axis=0),
            lambda bits: identify(bits, options) is not None,
            guessing=bool(missed) or (repeats and self._live),
            earlier=earlier,
            channels=link.plan.channels("payload", len(outputs)) if link.plan.hop > 1 else None,
        )
        named = name_frames(link, outcome.decoded.bits, options, frames, missed, mode) if missed else dict(frames)
        if named:
            self.tones = tone_digits(outputs, senders.values())
        report = describe_outcome(link, outcome, list(senders), window, unheard)
        detection = Detection(outcome.decoded, named, report, outcome.combined)
        if not (named and (repeats or link.adapts)):
            return detection
        intact = passes(outcome.decoded.bits, named)
        if self._live and link.adapts:
            telling = not (outcome.combined if intact else self.deadline.expired)
            self._qualities.append(Quality.of(outcome, list(senders), mode, intact if telling else None))
        if repeats and self._live and len(senders) == 2:
            return repeated.settle_pair(
                self._receiver(mode), detection, intact, outcome.likelihoods, earlier, link.adapts
            )
        if repeats:
            repeated.settle(intact, outcome.likelihoods)
        return detection


def _known(link: Link, slot: Grid, sender: Sender, found: SyncMeasurement, heard: bool) -> KnownSender:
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
