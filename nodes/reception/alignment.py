"""A terminal's half of the closed loop: how much earlier and higher than the beacon says it must send.

Each report names a burst, and the terminal remembers how it sent that burst. A report is therefore a direct
measurement of the correction needed, and the loop is stable whatever the pipeline's delay.
"""

from dataclasses import dataclass

from dsp.sync.limits import within_limits
from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES, SlotLayout, nearest_turn
from nodes.protocol.headers import REPORTED_NUMBERS, AlignmentReport
from nodes.settings import TerminalName

_STEADY_GAIN = 0.08  # averages about 24 reports, which leaves a fifth of their noise
_OUTLIER_SYMBOLS = 0.25  # 2.5 times the paper's limit, which noise alone does not reach
_OUTLIER_TONES = 0.25  # the same
_ECHO_SYMBOLS = 1.5  # the latest echo of hilly terrain is 1.1 symbols late at 62.5 ksymbol/s
_LOST_AFTER_BEACONS = 8  # with no report, beyond the pipeline's delay
_ECHO_REPORTS = 4  # for how many reports an answered terminal goes on listening for its echo
_GOLDEN = 0.6180339887  # its multiples, modulo 1, spread the trial places most evenly


@dataclass(frozen=True)
class _Sent:
    advance_symbols: float
    raise_tones: float


class Alignment:
    """One terminal's timing advance, in symbols, and carrier correction, in tone spacings."""

    def __init__(self, terminal: TerminalName, layout: SlotLayout, lead_slots: float) -> None:
        self._terminal = terminal
        self._layout = layout
        self._patience = _LOST_AFTER_BEACONS + 2 * lead_slots
        self._advance_symbols = 0.0
        self._raise_tones = 0.0
        self._sent: dict[int, _Sent] = {}
        self._sync_header_counts: dict[int, float] = {}  # unlike `_sent`, these hold wherever the beacon moves
        self._trials = 0
        self._reports = 0  # in a row that agreed
        self._reports_needed = 2
        self._unanswered = 0
        self._latency_symbols: float | None = None  # its own radio's, from an echo
        self._path_symbols: float | None = None  # the rest of the advance, which outlasts a break
        self._suspect = False  # the last report disagreed, and was set aside
        self._resumed = False  # aligned by an echo, until the relay reports

    @property
    def aligned(self) -> bool:
        """Whether the terminal may send payloads."""
        return self._resumed or self._reports >= self._reports_needed

    @property
    def _answered(self) -> bool:
        return self._resumed or self._reports >= 1

    @property
    def wants_echo(self) -> bool:
        """Once answered, only for a few slots: the search is costly, and many radios never hear themselves."""
        return not self._answered or (self._latency_symbols is None and self._reports <= _ECHO_REPORTS)

    def restart(self) -> None:
        """Ranges again. The old correction stays as the first guess.

        Once two reports have agreed, this link's measurements are known to be good enough, and one will do.
        """
        self._reports_needed = 1 if self.aligned else self._reports_needed
        self._sent.clear()
        self._trials = self._reports = self._unanswered = 0
        self._resumed = False
        self._use_latency()

    def doubt_latency(self) -> None:
        """The stream has broken, or may have slipped, so only a new echo counts."""
        self._latency_symbols = None

    def grid(self, beacon: Grid) -> Grid:
        """The slot grid to send on, in the transmit count, given where that slot's beacon is expected."""
        return beacon.shifted(
            self._trial_symbols() - self._advance_symbols,
            CARRIER_SPLIT_TONES[self._terminal] + self._raise_tones,
        )

    def note_sent(self, number: int, slot: Grid) -> None:
        """Remembers the corrections with which the burst of that number left."""
        number %= REPORTED_NUMBERS
        self._sync_header_counts[number] = slot.position(self._layout.sync_header_start(self._terminal))
        self._sent[number] = _Sent(self._advance_symbols - self._trial_symbols(), self._raise_tones)
        self._trials += 1

    def note_echo(self, number: int, heard: Grid) -> None:
        """The terminal heard its own burst, which shows its radio's latency before the relay can."""
        if (sent_count := self._sync_header_counts.get(number % REPORTED_NUMBERS)) is not None:
            latency_symbols = (heard.start_samples - sent_count) / heard.step_samples
            self._latency_symbols = nearest_turn(latency_symbols, self._layout.slot_symbols)
            if not self._answered:
                self._use_latency()

    def note_beacon(self, report: AlignmentReport | None) -> None:
        """Takes each beacon's report of this terminal, or None if it had none."""
        sent = self._sent.pop(report.number, None) if report else None
        if report is None or sent is None:
            self._unanswered += 1
            if self._answered and self._unanswered > self._patience:
                self._latency_symbols = self._path_symbols = None
                self.restart()
            return
        self._unanswered, self._resumed = 0, False
        needed_symbols = sent.advance_symbols + report.timing_symbols
        late_symbols = nearest_turn(needed_symbols - self._advance_symbols, self._layout.slot_symbols)
        low_tones = sent.raise_tones - report.frequency_tones - self._raise_tones
        if self.aligned:
            agrees = abs(late_symbols) < _OUTLIER_SYMBOLS and abs(low_tones) < _OUTLIER_TONES
        else:
            agrees = within_limits(late_symbols, low_tones)
        # A moving echo can pull one measurement aside. A real slip shows again in the next.
        self._suspect = self.aligned and not agrees and not self._suspect and abs(late_symbols) < _ECHO_SYMBOLS
        if self._suspect:
            return
        if self._answered and not agrees:
            self._reports_needed = 2
            if abs(late_symbols) >= _OUTLIER_SYMBOLS:  # the stream has slipped unannounced
                self._latency_symbols = self._path_symbols = None
        self._reports = self._reports + 1 if agrees else 1
        # Early reports count less than in a plain mean, since the beacon lock was young when they were made.
        gain = max(2 / (self._reports + 1), _STEADY_GAIN)
        self._advance_symbols += gain * late_symbols
        self._raise_tones += gain * low_tones
        if self.aligned and self._latency_symbols is not None:
            self._path_symbols = self._advance_symbols - self._latency_symbols

    def _use_latency(self) -> None:
        """A break changes the latency but not the path, so a terminal that knows both need not wait for a report."""
        if self._latency_symbols is not None:
            self._advance_symbols = self._latency_symbols + (self._path_symbols or 0.0)
            self._resumed = self._path_symbols is not None

    def _trial_symbols(self) -> int:
        """Until the relay answers, every other burst tries another part of the slot.

        With an unknown latency, a burst may land on the other terminal's, or while the relay is sending.
        """
        if self._answered or self._trials % 2 == 0:
            return 0
        layout = self._layout
        region = layout.payload_start(self._terminal if self._trials % 4 == 1 else "relay")
        half = layout.payload_symbols / 2
        room = max(half - layout.sync_header_symbols(self._terminal), 0)
        start = region + (half if self._terminal == "b" else 0) + room * (self._trials * _GOLDEN % 1)
        return round(start) - layout.sync_header_start(self._terminal)
