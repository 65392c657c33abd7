"""Decodes a payload from samples, and scores it. The relay, the terminals and replay all come through here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.detection import Decoded
from dsp.estimation.channel import KnownSender
from dsp.estimation.receiver import EstimatingReceiver
from dsp.fsk import Grid
from dsp.slot import CARRIER_SPLIT_TONES, Sender
from dsp.sync.measure import Measurement
from nodes.buffer import Window
from nodes.forecast import Forecast, Numbers, identify
from nodes.frames import known_data, seal, unseal
from nodes.headers import FrameName, Kind
from nodes.link import Link
from nodes.receiver_report import describe_outcome
from nodes.settings import TerminalName
from nodes.status import ReceiverReport, Tally

_SHOWN_SYMBOLS = 200
_CARRIER_DOUBT_TONES = 0.004  # how far the loop may leave a carrier from its place, with crystals that jump


@dataclass(frozen=True)
class Payload:
    """The XOR of the named frames, as decoded."""

    frames: dict[TerminalName, FrameName]
    bits: NDArray[np.uint8]  # still whitened
    data: bytes
    intact: bool
    tally: Tally  # of this payload alone
    report: ReceiverReport
    parts: tuple[NDArray[np.uint8], ...] = ()  # in routing, A's bits and B's, where there are both

    @classmethod
    def checked(
        cls, frames: Mapping[TerminalName, FrameName], bits: NDArray[np.uint8], tally: Tally, report: ReceiverReport
    ) -> "Payload":
        data, intact = unseal(bits, {terminal: frame.number for terminal, frame in frames.items()})
        return cls(dict(frames), bits, data, intact, tally, report)


@dataclass(frozen=True)
class Detection:
    """A payload as it left the decoder, and the frames that it is the XOR of."""

    decoded: Decoded
    frames: dict[TerminalName, FrameName]
    report: ReceiverReport


class PayloadReceiver:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.tones: list[str] = []  # of the latest payload, as `NodeStatus` shows them
        chosen = link.settings.receiver
        self._receiver = EstimatingReceiver(
            link.modulation, chosen.csi, chosen.kind, chosen.decoder, chosen.max_iterations, chosen.feedback
        )

    def decode(
        self,
        window: Window,
        slot: Grid,
        senders: Mapping[Sender, Measurement],
        frames: Mapping[TerminalName, FrameName],
        missed: Mapping[TerminalName, Forecast] | None = None,
    ) -> Detection:
        """The payload that those senders, one or two, sent together in the slot on that grid.

        Args:
            senders: What each one's opening measured, in this slot or, if it was lost, an earlier one.
            frames: Those that a header named.
            missed: Terminals whose frame no header named. The result then has frames only if its CRC identified them.
        """
        link, missed = self._link, missed or {}
        grid = slot.shifted(link.layout.payload_start(next(iter(senders))))
        outputs = window.correlate(link.cycles, grid, link.layout.payload_symbols)
        options: dict[TerminalName, Numbers] = {terminal: [frame.number] for terminal, frame in frames.items()}
        options |= {terminal: [*forecast.numbers, None] for terminal, forecast in missed.items()}
        unheard = [sender for sender in senders if missed and sender not in frames]
        outcome = self._receiver.decode(
            outputs,
            [_known(link, slot, sender, found, sender not in unheard) for sender, found in senders.items()],
            np.mean([found.noise_powers for found in senders.values()], axis=0),
            lambda bits: identify(bits, options) is not None,
            guessing=bool(missed),
        )
        named = self._named(outcome.decoded.bits, options, frames, missed) if missed else dict(frames)
        if named:
            strongest = max(found.signal_power + found.noise_power for found in senders.values())
            energies = np.abs(outputs[:_SHOWN_SYMBOLS].T / math.sqrt(strongest)) ** 2
            self.tones = [row.tobytes().decode() for row in np.minimum(3.4 * energies, 4).astype(np.uint8) + ord("0")]
        return Detection(outcome.decoded, named, describe_outcome(link, outcome, list(senders), window, unheard))

    def _named(
        self,
        bits: NDArray[np.uint8],
        options: Mapping[TerminalName, Numbers],
        frames: Mapping[TerminalName, FrameName],
        missed: Mapping[TerminalName, Forecast],
    ) -> dict[TerminalName, FrameName]:
        """The frames that the CRC identifies. A terminal's first frame has no known kind, so its content decides."""
        numbers = identify(bits, options) or {}
        as_tests = self.test_bits({terminal: FrameName(Kind.TEST, number) for terminal, number in numbers.items()})
        by_content = Kind.TEST if as_tests is not None and np.array_equal(as_tests, bits) else Kind.DATA
        return {t: frames.get(t) or FrameName(missed[t].kind or by_content, numbers[t]) for t in sorted(numbers)}

    def check(
        self,
        detection: Detection,
        frames: Mapping[TerminalName, FrameName] | None = None,
        own: NDArray[np.uint8] | None = None,
    ) -> Payload:
        """Removes a terminal's `own` message, checks the `frames` left against their CRC, and counts their errors."""
        decoded, frames = detection.decoded, frames or detection.frames
        removed = np.zeros_like(decoded.bits) if own is None else own
        tally = Tally(frames=1, iterations=decoded.iterations)
        payload = Payload.checked(frames, decoded.bits ^ removed, tally, detection.report)
        tally.frame_errors = int(not payload.intact)
        sent = self.test_bits(frames)
        if sent is not None:
            tally.bits, tally.bit_errors = len(sent), int(np.count_nonzero(sent != payload.bits))
        elif payload.intact:  # no BER comes of these, since the frames with errors could not be scored
            sent = payload.bits
        if sent is not None:
            modulation = self._link.modulation
            tally.raw_bits = modulation.n_symbols * modulation.bits_per_symbol
            wrong = modulation.encode(sent ^ removed) ^ decoded.raw_symbols
            tally.raw_bit_errors = int(np.bitwise_count(wrong).sum())
        return payload

    def test_bits(self, frames: Mapping[TerminalName, FrameName]) -> NDArray[np.uint8] | None:
        """The XOR of those frames' messages, if all are test frames. It serves to score, never to decode."""
        if any(frame.kind != Kind.TEST for frame in frames.values()):
            return None
        link = self._link
        bits = np.zeros(link.modulation.code.k, np.uint8)
        for terminal, frame in frames.items():
            data = known_data(terminal, frame.number, link.capacity_bytes)
            bits ^= seal(data, terminal, frame.number, len(bits))
        return bits


def _known(link: Link, slot: Grid, sender: Sender, found: Measurement, heard: bool) -> KnownSender:
    """What an opening says of its payload. One from an earlier slot says only how strong the tones were."""
    split_tones = CARRIER_SPLIT_TONES[sender]
    if not heard:
        return KnownSender(found.tone_powers, split_tones)
    # The carrier is drawn towards the sender's place on the grid by as much as its measurement is in doubt.
    error_tones = found.grid.carrier_tones - slot.carrier_tones - split_tones
    offset_tones = split_tones + error_tones / (1 + found.frequency_variance / _CARRIER_DOUBT_TONES**2)
    late_symbols = (found.grid.start_samples - slot.position(link.layout.opening_start(sender))) / slot.step_samples
    means = None if found.means is None else found.means * np.exp(-2j * np.pi * link.cycles * late_symbols)
    return KnownSender(found.tone_powers, offset_tones, means)
