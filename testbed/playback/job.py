"""One replay, from the command line's words to its result."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from signal import Signals
from typing import IO, Any

from nodes.recording.containers import READ_ERRORS
from nodes.recording.pipes import is_stdout, open_output
from nodes.recording.samples import Recording, RecordingError
from nodes.scanner import Scanner
from nodes.settings import LinkSettings, NodeName
from nodes.telemetry.status import ReceiverReport
from testbed.config import Config, schema
from testbed.errors import CommandError, InputError
from testbed.monitor.display import Display
from testbed.monitor.receiver_text import describe_report, describe_use
from testbed.playback.attempts import AsLive, Scan
from testbed.playback.player import Attempt, Playback
from testbed.playback.spectrogram import Overview
from testbed.signals import STOP_SIGNALS, stop_on

_CSI_SOURCES = {
    "default": "the default",
    "config": "from the config",
    "recording": "as the recording was made",
    "option": "as asked",
}


@dataclass(frozen=True)
class ReplayJob:
    """A recording, and all that was said about how to read it and where its results go."""

    recording: Recording
    config: Config
    file_rate_hz: float | None  # None if neither the file nor the user gave one
    rate_known: bool  # the link's sample rate is certain, so the file's is not tried in its place
    node: NodeName | None
    offset_hz: float | None
    output: Path | None
    plot: Path | None
    csi_source: str = "default"  # who chose `receiver.csi`: a key of _CSI_SOURCES
    keep: bool = False  # the records, the decoded bytes and a spectrogram, in the playback that is returned

    def run(
        self,
        display: Display | None,
        on_record: Callable[[dict[str, Any]], None],
        stop_signals: Sequence[Signals] = STOP_SIGNALS,
        watch: Callable[[threading.Event], None] = lambda _stop: None,
    ) -> tuple[dict[str, Any], Playback]:
        """Returns what `pnc replay --json` prints, and the pass over the recording that gave it."""
        start_s = time.monotonic()
        try:
            with ExitStack() as held:
                self.recording.stop = stop = held.enter_context(stop_on(*stop_signals))
                watch(stop)
                # A pipe cannot be played again, so what it gave is kept whatever ends the replay.
                in_place = not self.recording.rereadable
                output = held.enter_context(open_output(self.output, stop, in_place)) if self.output else None
                if display:
                    held.enter_context(display)
                playback = self._best(lambda attempt: self._play(attempt, output, display, on_record))
                playback.release(output, on_record, final=True)
                if not playback.heard_anything and self.file_rate_hz is None and not stop.is_set():
                    raise InputError(
                        f"{self.recording.name} has no sample rate, and no frame at the link's; give --sample-rate"
                        + _waveform_hint(self.config.settings.link)
                        + "".join(f"\nAlso, {hint}" for hint in (*self.recording.notes, *_offset_hint(playback)))
                    )
        except BrokenPipeError as error:
            raise CommandError("the reader of the output has gone") from error
        except RecordingError as error:
            raise InputError(f"{self.recording.name}: {error}") from error
        except READ_ERRORS as error:
            name = getattr(error, "filename", None) or self.recording.name
            raise CommandError(f"{name}: {getattr(error, 'strerror', None) or error}") from error
        return self._summarise(playback, time.monotonic() - start_s), playback

    def _as_live(self) -> AsLive | None:
        live, rate_hz = AsLive.of(self.recording, self.config.build_link()), self.config.settings.link.sample_rate_hz
        unchanged = self.offset_hz is None and self.file_rate_hz in (None, rate_hz)
        return live if live and self.node in (None, live.name) and unchanged else None

    def _searches(self) -> list[Scan]:
        """At the link's own rate, and then with the file's rate as the link's."""
        settings, recording = self.config.settings, self.recording
        rate_hz, links = self.file_rate_hz or settings.link.sample_rate_hz, [settings]
        if rate_hz != settings.link.sample_rate_hz and not self.rate_known:
            links.append(schema.with_values(settings, {"link.sample_rate_hz": rate_hz}))
        name = self.node or ("a" if recording.extension.get("node") in ("a", "b") else "relay")
        if searches := [
            search for link in links if (search := Scan.of(recording, link, name, rate_hz, self.offset_hz))
        ]:
            return searches
        raise InputError(f"{recording.name}: at {rate_hz:g} samples/s it is too narrow for the link's tones")

    def _best(self, play: Callable[[Attempt], Playback]) -> Playback:
        """The first reading that decodes a frame, or else the one that found most."""
        if live := self._as_live():
            return play(live)

        def either_way(search: Scan) -> Playback:
            playback = play(search)
            # A recording made beside a terminal has the broadcasts, and none of the uplinks.
            only_other_way = isinstance(playback.node, Scanner) and playback.node.heard_other_way and not playback.codes
            if only_other_way and self.node is None and self.recording.rereadable and not self.recording.stop.is_set():
                return play(replace(search, name="a" if search.name == "relay" else "relay"))
            return playback

        searches, best = self._searches(), None
        for search in searches if self.recording.rereadable else ():
            for reading in search.located():
                playback = either_way(reading)
                if not playback.on_trial:
                    return playback
                if playback.heard_anything and (best is None or playback.codes.total() > best.codes.total()):
                    best = playback
        return best or either_way(searches[0])

    def _play(
        self,
        attempt: Attempt,
        output: IO[bytes] | None,
        display: Display | None,
        on_record: Callable[[dict[str, Any]], None],
    ) -> Playback:
        playback = Playback(attempt, attempt.make_node(), overview=Overview() if self.plot or self.keep else None)
        if self.keep:
            playback.data, playback.records = bytearray(), []
        playback.on_trial = isinstance(attempt, Scan) and self.recording.rereadable
        playback.run(output, display, on_record)
        # A node may have had no failed slot to keep.
        if not (playback.samples or isinstance(attempt, AsLive) or self.recording.stop.is_set()):
            raise InputError(f"{self.recording.name} holds no samples")
        return playback

    def _summarise(self, playback: Playback, wall_seconds: float) -> dict[str, Any]:
        link, counts, notes = playback.attempt.link.settings.link, playback.counts, list(playback.notes())
        output = "the output" if self.output and is_stdout(self.output) else self.output
        if self.plot and playback.overview:
            from testbed.study.plots import save  # matplotlib is slow to import

            save(playback.overview.draw(Path(self.recording.name).name, link.sample_rate_hz), self.plot)
        if self.file_rate_hz is None:
            notes.append(f"it gives no sample rate, so the link's {link.sample_rate_hz / 1e6:g} MS/s was taken")
        if (stated_hz := self.recording.sample_rate_hz) and self.file_rate_hz and stated_hz != self.file_rate_hz:
            notes.append(f"it gives {stated_hz / 1e6:.9g} MS/s, and was read at {self.file_rate_hz / 1e6:.9g} as asked")
        if playback.heard_anything and link.sample_rate_hz != self.config.settings.link.sample_rate_hz:
            notes.append(f"the link was taken to run at the recording's rate, {link.sample_rate_hz / 1e6:.9g} MS/s")
        if self.output and (failed := playback.copies.failed):
            notes.append(f"{output} holds {failed} frames that failed their CRC, as they came out")
        if self.output and (repeats := playback.copies.repeats):
            notes.append(f"{repeats} frames were repeats, and {output} has each once; --no-combine writes them all")
        csi = self.config.settings.receiver.csi
        if self.csi_source == "recording" and csi != "auto" and counts.frame_errors:
            notes.append(f"it was recorded with --csi {csi}, and replayed so; --csi auto may decode more")
        notes += _offset_hint(playback)
        if not playback.heard_anything and playback.samples:
            code = f"any rate of {link.code.rpartition('-')[0]}" if link.adapt else link.code
            notes.append(
                f"no burst of {link.order}-FSK with {code} was found; check --order, --code, --hop and --sample-rate"
                + (", and that --format is right" if self.recording.format_forced else "")
                + _waveform_hint(link)
            )
        return {
            "frames": counts.frames,
            "decoded": counts.frames - counts.frame_errors,
            "repeats": playback.copies.repeats,
            "combined": counts.combined,
            "codes": dict(playback.codes),
            "bits": counts.bits,
            "bit_errors": counts.bit_errors,
            "node": playback.attempt.name,
            "as_live": isinstance(playback.attempt, AsLive),
            "csi": csi,
            "csi_source": self.csi_source,
            "receiver": playback.receiver.summary(),
            "air_seconds": playback.samples / link.sample_rate_hz,
            "wall_seconds": wall_seconds,
            "interrupted": self.recording.stop.is_set(),
            "notes": notes,
            "records": playback.records or [],
        }


def _offset_hint(playback: Playback) -> list[str]:
    """Where the search did not look, if no frame came of it."""
    search, decoded = playback.attempt, playback.counts.frames - playback.counts.frame_errors
    if decoded or not playback.samples or not isinstance(search, Scan) or search.searched_hz is None:
        return []
    around = "its centre" if search.offset_hz is None else f"{search.offset_hz / 1e3:+g} kHz"
    if not search.recording.rereadable:
        whole = ", or replay a file of it, which is searched whole"
    else:
        whole = "" if search.offset_hz is None else ", or leave that out to search the whole band"
    return [
        f"it was searched only within {search.searched_hz / 1e3:.0f} kHz of {around}; "
        f"give the link's carrier less the recorder's as --offset{whole}"
    ]


def _waveform_hint(link: LinkSettings) -> str:
    """Each waveform has its own preambles, so a search for one sees nothing of another."""
    if link.adapt:
        return "; if the link ran at a fixed rate, drop --adapt"
    other = 3 - link.waveform_version
    return f"; if the link was adaptive, add --adapt, and if it used waveform {other}, --set link.waveform={other}"


def describe_replay(result: dict[str, Any]) -> list[str]:
    """The lines that end a replay."""
    used = f": {describe_use(result['receiver'])}" if result["receiver"] else ""
    repeats = f"; {result['repeats']} were repeats, {result['combined']} combined" if result.get("repeats") else ""
    return [
        f"--csi {result['csi']}, {_CSI_SOURCES[result['csi_source']]}{used}",
        f"{result['frames']} frames found in {result['air_seconds']:.1f} s, {result['decoded']} decoded{repeats}",
    ]


def describe_record(record: dict[str, Any], with_code: bool = False) -> str:
    """One frame's line. A sender whose header was lost has no measurements of its own."""
    parts = [
        f"{name} {heard['esn0_db']:.1f} dB {heard['timing_symbols']:+.3f} symbol {heard['frequency_tones']:+.3f} tone"
        for name, heard in record["senders"].items()
    ]
    if report := record.get("receiver"):
        parts += describe_report(ReceiverReport.model_validate(report))
    if with_code:
        parts.append(record["code"])
    decoded = "decoded by combining" if record.get("combined") else "decoded"
    parts.append(f"{record['iterations']} iterations, {record['problem'] or decoded}")
    when = f"{record['datetime']} " if record.get("datetime") else ""
    return f"{when}sample {record['slot_start_samples']:>10}: {'; '.join(parts)}"
