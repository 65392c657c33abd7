"""The sync header of a burst, which is its preamble and header: finding one and reading one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.estimation.channel import ChannelEstimate, KnownSender
from dsp.sync.measure import SyncMeasurement, measure, measure_outputs
from dsp.sync.search import Spectrogram, preamble_score
from dsp.waveform.fsk import Grid, correlate
from dsp.waveform.header_code import decode_header, decode_header_metrics
from dsp.waveform.slot import Sender
from nodes.protocol.bursts import sync_header_tones
from nodes.protocol.headers import DownlinkHeader, Header
from nodes.protocol.link import Link
from nodes.reception.buffer import Window

_EXPECTED_SCORE = 4.0  # lower than a search needs, since only one place is tried
_HEADER_STEPS = 4  # of the estimator: one without echoes, and three with


@dataclass(frozen=True)
class SyncHeader:
    """A preamble and header as received: what the header said, and what their known tones measured."""

    sender: Sender
    header: Header
    measurement: SyncMeasurement  # its grid starts at the preamble, in the stream's count

    @property
    def has_payload(self) -> bool:
        return (
            bool(self.header.frames) if isinstance(self.header, DownlinkHeader) else self.header.frame.kind.has_payload
        )


class SyncHeaderReader:
    """`step_at` gives a sender's symbol length from its carrier offset. By default one oscillator sets both."""

    def __init__(self, link: Link, step_at: Callable[[float], float] | None = None, time_steps: int = 4) -> None:
        self._link, self._step_at, self._time_steps = link, step_at or link.step_samples, time_steps
        self.foreign: set[Sender] = set()  # heard with another link's fingerprint
        self._strangers: dict[Sender, int] = {}  # the wrong fingerprint that each last seemed to have

    def read(self, window: Window, sender: Sender, grid: Grid) -> SyncHeader | None:
        """The sync header at about that place, if its header checks."""
        link, preamble = self._link, self._link.preambles[sender]
        outputs = window.correlate(link.plan, sender, grid, link.layout.sync_header_symbols(sender))
        expected = preamble_score(outputs[: len(preamble)], preamble) >= _EXPECTED_SCORE
        # The terminals' headers are alike, so only the preamble says whose one is.
        other = link.preambles["b" if sender == "a" else "a"]
        if not expected and preamble_score(outputs[: len(other)], other) >= _EXPECTED_SCORE:
            return None
        spread, downlink = link.layout.spread, sender == "relay"
        header = link.headers.from_bits(decode_header(outputs[len(preamble) :], spread), downlink)
        if (header is None or header.fingerprint != link.fingerprint) and link.plan.hop == 1:
            second = decode_header_metrics(self._metrics(outputs, preamble), spread)
            header = link.headers.from_bits(second, downlink) or header
        if header is None:
            return None
        if header.fingerprint != link.fingerprint:
            if expected:  # or noise would pass the CRC now and then
                self._note_stranger(sender, header.fingerprint)
            return None
        tones = sync_header_tones(link, sender, header)
        found = measure(window.samples, link.cycles, grid.counted_from(window.count), tones)
        return SyncHeader(sender, header, replace(found, grid=found.grid.counted_from(-window.count)))

    def _note_stranger(self, sender: Sender, fingerprint: int) -> None:
        """In waveform 2 a wrong header looks like a wrong fingerprint, but not like the same one twice."""
        if not self._link.waveform.compact or self._strangers.get(sender) == fingerprint:
            self.foreign.add(sender)
        self._strangers[sender] = fingerprint

    def _metrics(self, outputs: NDArray[np.complex64], preamble: NDArray[np.uint8]) -> NDArray[np.float32]:
        """The header's log-likelihoods from an estimate of its channel, as a payload gets, for when magnitudes fail."""
        known = len(preamble)
        priors = np.ones(outputs.shape[::-1], np.float32)
        priors[:, :known] = np.maximum(np.arange(outputs.shape[1])[:, None] == preamble, 1e-6)
        found = measure_outputs(Grid(0, 1), outputs[:known], preamble)
        sender = KnownSender(found.tone_powers, found.grid.carrier_tones, found.means)
        estimate = ChannelEstimate(outputs, [sender], found.noise_powers, priors)
        if sender.has_strong_echo:
            estimate.train([sender])
        for step in range(_HEADER_STEPS):
            estimate.refine(priors, echoes=step > 0)
        return estimate.metrics[0, :, known:].T

    def search(
        self, window: Window, senders: Iterable[Sender], centre_tones: float, span_tones: float
    ) -> dict[Sender, SyncHeader]:
        """Each sender's clearest sync header that lies wholly in the window, on a carrier within the span."""
        link = self._link
        spectrogram = Spectrogram(
            window.samples, link.cycles, link.samples_per_symbol, centre_tones, span_tones, self._time_steps
        )
        found = {}
        for sender in senders:
            for grid in spectrogram.find(link.hopped_preamble(sender)):
                if grid.position(link.layout.sync_header_symbols(sender)) > len(window.samples):
                    continue
                if sync_header := self._read_coarse(window, sender, grid):
                    found[sender] = sync_header
                    break
        return found

    def _read_coarse(self, window: Window, sender: Sender, grid: Grid) -> SyncHeader | None:
        link, preamble = self._link, self._link.hopped_preamble(sender)

        def score(place: Grid) -> float:
            return preamble_score(correlate(window.samples, link.cycles, place, len(preamble)), preamble)

        grid = measure(window.samples, link.cycles, grid, preamble).grid
        # A whole tone spacing off, some tones still match and the phase holds. A header may even decode there.
        grid = max((grid.shifted(tones=shift) for shift in (0, -1, 1)), key=score)
        grid = replace(grid, step_samples=self._step_at(grid.carrier_tones))
        return self.read(window, sender, grid.counted_from(-window.count))
