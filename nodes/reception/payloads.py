"""Decodes a payload from samples, and scores it. The relay, the terminals and replay all come through here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Decoded
from dsp.detection.combining import Floats, carried_bits, certain, given_xor, of_sender, xored
from dsp.estimation.channel import KnownSender
from dsp.estimation.receiver import EstimatingReceiver, Outcome
from dsp.sync.measure import Measurement
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, Sender
from nodes.protocol.frames import known_data, pack_frame, unpack_frame
from nodes.protocol.headers import FrameName, Kind
from nodes.protocol.link import Link
from nodes.reception.buffer import Window
from nodes.reception.combiner import Combiner
from nodes.reception.forecast import Forecast, Numbers, identify
from nodes.reception.receiver_report import describe_outcome
from nodes.settings import TerminalName
from nodes.telemetry.status import ErrorCounts, ReceiverReport

_SHOWN_SYMBOLS = 200
_CARRIER_DOUBT_TONES = 0.004  # how far the loop may leave a carrier from its place, with crystals that jump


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
        data, intact = unpack_frame(bits, {terminal: frame.number for terminal, frame in frames.items()})
        return cls(dict(frames), bits, data, intact, counts, report)


class Quality(NamedTuple):
    """What one payload says of its channel, with information in bits a symbol."""

    carried_bits: float
    mode: int
    intact: bool | None  # None if earlier receptions helped to decode it
    alone_bits: dict[Sender, float]  # each sender's, were it decoded with any other's tones summed out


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


class PayloadReceiver:
    """A `live` one saves its effort on a hopeless frame that will be repeated, and passes on half a pair."""

    def __init__(self, link: Link, live: bool = False) -> None:
        self._link, self._live = link, live
        self.tones: list[str] = []  # of the latest payload, as `NodeStatus` shows them
        self.combiner = Combiner()
        self._qualities: list[Quality] = []
        chosen = link.settings.receiver
        self._receivers = [
            EstimatingReceiver(mode, chosen.csi, chosen.kind, chosen.decoder, chosen.max_iterations, chosen.feedback)
            for mode in link.modes
        ]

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
        link, missed = self._link, missed or {}
        grid = slot.shifted(link.layout.payload_start(next(iter(senders))))
        outputs = window.correlate(link.cycles, grid, link.layout.payload_symbols)
        options: dict[TerminalName, Numbers] = {terminal: [frame.number] for terminal, frame in frames.items()}
        options |= {terminal: [*forecast.numbers, None] for terminal, forecast in missed.items()}
        unheard = [sender for sender in senders if missed and sender not in frames]
        mode = [*(frame.mode for frame in frames.values()), *(forecast.mode for forecast in missed.values()), 0][0]

        repeats = bool(frames) and not missed and all(link.repeats(frame.kind) for frame in frames.values())
        unknown = {terminal: frame for terminal, frame in frames.items() if terminal not in (own or {})}
        age_slots = slot.start_samples / link.slot_samples
        earlier = self.combiner.earlier(unknown, len(senders) == 2, age_slots) if repeats else None
        outcome = self._receivers[mode].decode(
            outputs,
            [_known(link, slot, sender, found, sender not in unheard) for sender, found in senders.items()],
            np.mean([found.noise_powers for found in senders.values()], axis=0),
            lambda bits: identify(bits, options) is not None,
            guessing=bool(missed) or (repeats and self._live),
            earlier=None if earlier is None else self._without(earlier, own, mode),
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
        intact = _passes(outcome.decoded.bits, named)
        self._note_quality(outcome, list(senders), mode, intact)
        if intact:
            self.combiner.forget(unknown)
            if repeats and self._live and len(senders) == 2 and link.settings.link.adapt:
                return self._take_apart(detection, outcome.likelihoods, earlier)
        elif repeats:
            likelihoods = self._without(outcome.likelihoods, own, mode)
            if (
                self._live
                and len(senders) == 2
                and (found := self._separate(detection, likelihoods, earlier, age_slots))
            ):
                return found
            self.combiner.keep(unknown, likelihoods, age_slots)
        return detection

    def _note_quality(self, outcome: Outcome, senders: list[Sender], mode: int, intact: bool) -> None:
        if self._live and self._link.settings.link.adapt:
            carried = carried_bits(outcome.likelihoods, self._link.settings.receiver.kind == "joint")
            alone = {
                sender: carried_bits(of_sender(outcome.likelihoods, place)) if len(senders) == 2 else carried
                for place, sender in enumerate(senders)
            }
            self._qualities.append(Quality(carried, mode, None if intact and outcome.combined else intact, alone))

    def _without(self, likelihoods: Floats, own: Mapping[TerminalName, NDArray[np.uint8]] | None, mode: int) -> Floats:
        """XORs a terminal's own tones out of likelihoods, or back in."""
        for message in (own or {}).values():
            likelihoods = xored(likelihoods, self._link.modes[mode].encode(message))
        return likelihoods

    def _take_apart(self, detection: Detection, pairs: Floats, earlier: Floats | None) -> Detection:
        """Given the XOR, each symbol leaves only M of its M² pairs, and those are the likelihoods of A's tones."""
        terminal, frame = min(detection.frames.items())
        both, everything = detection.decoded.bits, pairs if earlier is None else pairs * earlier
        first = self._receivers[frame.mode].decode_alone(
            given_xor(everything, self._link.modes[frame.mode].encode(both))
        )
        if first is None or not _passes(first.bits, {terminal: frame}):
            return detection
        return replace(detection, parts=(first.bits, first.bits ^ both))

    def _separate(self, failed: Detection, pairs: Floats, earlier: Floats | None, slot: float) -> Detection | None:
        """Successive decoding: one sender with the other's tones summed out, then the other given the first's."""
        frames = list(failed.frames.items())
        mode = frames[0][1].mode
        receiver, modulation = self._receivers[mode], self._link.modes[mode]
        everything = pairs if earlier is None else pairs * earlier
        for sender in (0, 1):
            one, other = dict([frames[sender]]), dict([frames[1 - sender]])
            first = receiver.decode_alone(of_sender(everything, sender))
            if first is None or not _passes(first.bits, one):
                continue
            tones = certain(modulation.encode(first.bits), modulation.order)
            rest = of_sender(everything, 1 - sender, tones)
            self.combiner.forget(failed.frames)
            if (second := receiver.decode_alone(rest)) and _passes(second.bits, other):
                parts = (second.bits, first.bits) if sender else (first.bits, second.bits)
                return replace(failed, decoded=replace(failed.decoded, bits=first.bits ^ second.bits), parts=parts)
            self.combiner.keep(other, rest, slot)
            return replace(failed, decoded=first, frames=one, separated=True)
        return None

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
        as_tests = self.test_bits({t: FrameName(Kind.TEST, number, mode) for t, number in numbers.items()})
        by_content = Kind.TEST if as_tests is not None and np.array_equal(as_tests, bits) else Kind.DATA
        return {t: frames.get(t) or FrameName(missed[t].kind or by_content, numbers[t], mode) for t in sorted(numbers)}

    def check(
        self,
        detection: Detection,
        frames: Mapping[TerminalName, FrameName] | None = None,
        own: NDArray[np.uint8] | None = None,
    ) -> Payload:
        """Removes a terminal's `own` message, checks the `frames` left against their CRC, and counts their errors."""
        decoded, frames = detection.decoded, frames or detection.frames
        removed = np.zeros_like(decoded.bits) if own is None else own
        counts = ErrorCounts(frames=1, iterations=decoded.iterations)
        payload = Payload.checked(frames, decoded.bits ^ removed, counts, detection.report)
        payload = replace(payload, parts=detection.parts) if detection.parts else payload
        counts.frame_errors = int(not payload.intact or detection.separated)
        counts.combined = int(detection.combined and not counts.frame_errors)
        if detection.separated:  # what the other terminal sent is not known, so the XOR has no score
            return payload
        sent = self.test_bits(frames)
        if sent is not None:
            counts.bits, counts.bit_errors = len(sent), int(np.count_nonzero(sent != payload.bits))
        elif payload.intact:  # no BER comes of these, since the frames with errors could not be scored
            sent = payload.bits
        if sent is not None:
            modulation = self._link.modes[next(iter(frames.values())).mode]
            counts.raw_bits = modulation.n_symbols * modulation.bits_per_symbol
            wrong = modulation.encode(sent ^ removed) ^ decoded.raw_symbols
            counts.raw_bit_errors = int(np.bitwise_count(wrong).sum())
        return payload

    def test_bits(self, frames: Mapping[TerminalName, FrameName]) -> NDArray[np.uint8] | None:
        """The XOR of those frames' messages, if all are test frames. It serves to score, never to decode."""
        if any(frame.kind != Kind.TEST for frame in frames.values()):
            return None
        link, mode = self._link, next((frame.mode for frame in frames.values()), 0)
        bits = np.zeros(link.modes[mode].code.k, np.uint8)
        for terminal, frame in frames.items():
            data = known_data(terminal, frame.number, link.capacities_bytes[mode])
            bits ^= pack_frame(data, terminal, frame.number, len(bits))
        return bits


def _passes(bits: NDArray[np.uint8], frames: Mapping[TerminalName, FrameName]) -> bool:
    return identify(bits, {terminal: [frame.number] for terminal, frame in frames.items()}) is not None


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
