"""Plays a recording into a receiver, and keeps what it found."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any

from dsp.sync.limits import within_limits
from nodes.node import Node
from nodes.reception.slot_report import SlotReport
from nodes.recording.samples import format_time
from nodes.scanner import Scanner
from nodes.settings import TERMINALS
from nodes.telemetry.reports import Report
from nodes.telemetry.status import ErrorCounts, ReceiverReport
from testbed.errors import CommandError
from testbed.launch.role import describe_link
from testbed.monitor.display import Display
from testbed.monitor.model import MonitorModel
from testbed.monitor.receiver_history import ReceiverHistory
from testbed.monitor.receiver_text import describe_troubles
from testbed.playback.attempts import AsLive, Scan
from testbed.playback.copies import Copies
from testbed.playback.spectrogram import Overview

Attempt = AsLive | Scan


@dataclass
class Playback:
    """One pass over a recording."""

    attempt: Attempt
    node: Node
    records: list[dict[str, Any]] | None = None  # if given, it gathers every frame's
    codes: Counter[str] = field(default_factory=Counter)  # frames, by their code
    counts: ErrorCounts = field(default_factory=ErrorCounts)
    samples: int = 0
    overview: Overview | None = None
    receiver: ReceiverHistory = field(default_factory=ReceiverHistory)
    on_trial: bool = False  # until a frame decodes, frames are held back, since another reading may replace this one
    data: bytearray | None = None  # if given, it gathers all that is written to the output
    copies: Copies = field(init=False)
    _held: list[dict[str, Any]] = field(default_factory=list)
    _apart: tuple[int, str] = (0, "")  # frames whose terminals were too far apart, and the first one's problem

    def __post_init__(self) -> None:
        self.copies = Copies(self.attempt.link, uplink=self.attempt.name == "relay")

    def run(
        self,
        output: IO[bytes] | None,
        display: Display | None,
        on_record: Callable[[dict[str, Any]], None],
    ) -> None:
        """With a display it keeps to real time, once it is no longer on trial."""
        link, model, start_s = self.attempt.link, MonitorModel(), time.monotonic()
        stop = self.attempt.recording.stop  # it ends the blocks, and the node then decodes what it holds
        codes = [mode.code.name for mode in link.modes]

        def take(slot_report: SlotReport) -> None:
            if self.overview:
                self.overview.mark(slot_report, link.layout)
            if slot_report.payload and (record := slot_report.record(link.layout, codes)):
                self.counts += slot_report.payload.counts
                heard_at = (
                    slot_report.sync_headers[0].measurement.grid if slot_report.sync_headers else slot_report.slot
                )
                when = self.attempt.time_of(slot_report.slot.start_samples, heard_at.position(1))
                problem = _problem(record, link.layout.overlapped, slot_report.payload.intact)
                record |= {"datetime": when and format_time(when), "problem": problem}
                self.codes[record["code"]] += 1
                if problem and "too far apart" in problem:
                    self._apart = self._apart[0] + 1, self._apart[1] or problem
                if self.records is not None:
                    self.records.append(record)
                if report := record.get("receiver"):
                    self.receiver.add(ReceiverReport.model_validate(report))
                self._held.append(record)
                self.copies.add(slot_report)
                if record["decoded"] or not self.on_trial:
                    self.release(output, on_record)

        self.node.on_slot_report, self.node.transmits = take, False
        for block in self.attempt.blocks(self.node):
            self.node.process(block)
            self.samples += len(block.samples)
            if self.overview:
                self.overview.add(block)
            for status in self.node.take_statuses():
                report = Report(link=describe_link(link.settings, link), slot_seconds=link.slot_seconds, status=status)
                model.update(report, time.monotonic())
            if self.on_trial:
                start_s = time.monotonic() - self.samples / link.settings.link.sample_rate_hz
            if display:
                display.show(model, time.monotonic())
                stop.wait(start_s + self.samples / link.settings.link.sample_rate_hz - time.monotonic())

    def release(
        self, output: IO[bytes] | None, on_record: Callable[[dict[str, Any]], None], final: bool = False
    ) -> None:
        """Ends the trial, and hands on the frames that were held back. With `final`, none waits for a repeat."""
        held, self._held, self.on_trial = self._held, [], False
        for data in self.copies.take(final):
            if self.data is not None:
                self.data += data
            try:
                if output:
                    output.write(data)
                    output.flush()
            except OSError as error:
                raise CommandError(f"cannot write the output: {error.strerror}") from error
        for record in held:
            on_record(record)

    @property
    def heard_anything(self) -> bool:
        """Whether any burst of the link was found. A node's own recording always counts as heard."""
        return not isinstance(self.node, Scanner) or self.node.heard

    def notes(self) -> Iterator[str]:
        """What the user should know about how the recording was read, and what was wrong in it."""
        attempt, node = self.attempt, self.node
        yield from attempt.recording.notes
        if damaged := attempt.recording.damaged_samples:
            yield f"{damaged} samples were NaN or infinite, and were read as zero"
        if isinstance(attempt, Scan) and self.codes and (offset_hz := attempt.offset_of(attempt.recording.captures[0])):
            yield f"the link was taken to be {offset_hz / 1e3:+.1f} kHz from the recording's centre"
        if isinstance(node, Scanner) and node.mirrored:
            yield "the spectrum is mirrored (I and Q are swapped), and was turned back"
        if isinstance(node, Scanner) and node.foreign:
            yield "it has headers of another code or scheme; give the --code, --scheme and --adapt that were sent"
        for terminal in TERMINALS:
            if skips := self.copies.skips(terminal):
                yield f"{terminal}'s frame numbers skip {skips} time(s), over slots that were idle or lost"
        if self._apart[0]:
            yield "in {} frames {}".format(*self._apart)
        if summary := self.receiver.summary():
            yield from describe_troubles(summary)


def _problem(record: dict[str, Any], overlapped: bool, intact: bool) -> str | None:
    if record["decoded"]:
        return None
    if intact and len(record["numbers"]) == 1:
        return f"only {next(iter(record['numbers']))}'s frame passed its CRC"
    if overlapped and len(record["senders"]) == 2:
        a, b = record["senders"].values()
        late_symbols, high_tones = (b[key] - a[key] for key in ("timing_symbols", "frequency_tones"))
        if not within_limits(late_symbols, high_tones):
            offsets = f"{late_symbols:+.2f} symbols and {high_tones:+.2f} tone spacings"
            return f"the terminals are too far apart: B is {offsets} from A"
    return "the CRC failed"
