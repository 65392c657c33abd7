"""`testbed.replay`"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import PrivateAttr

from nodes.recording.array import array_recording
from nodes.recording.containers import open_recording
from nodes.recording.pipes import is_stream
from nodes.recording.samples import Recording, RecordingError
from nodes.runtime.warmup import compiling_alone
from nodes.settings import NODE_NAMES
from nodes.telemetry.status import ReceiverReport
from testbed import arguments
from testbed.api.call import public
from testbed.api.options import ConfigSource
from testbed.api.replay_settings import csi_source, hertz, settle_rates
from testbed.api.reporter import Reporter
from testbed.declared import ReplayOptions
from testbed.errors import InputError, JobFailed
from testbed.playback.job import ReplayJob, describe_replay
from testbed.playback.spectrogram import Overview
from testbed.results import Figures, Result, Table
from testbed.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ReplayedFrame(Figures):
    """One payload that a replay found.

    Attributes:
        slot_start_samples: Where its slot starts, in samples at the link's rate.
        datetime: The same in ISO 8601, if the recording has a clock.
        numbers: The frame number of each terminal whose frame it holds.
        code: The code that it was sent with.
        decoded: Whether it passed its CRC.
        problem: Why it did not, or None.
        combined: Whether earlier receptions helped to decode it.
        iterations: The decoder's.
        bit_errors: Wrong message bits, or None for a failed frame that was no test frame.
        carrier_tones: The slot's carrier above the recording's centre, in tone spacings.
        senders: For each sender whose header was read: `esn0_db`, and how late (`timing_symbols`) and how high
            (`frequency_tones`) it was against the slot.
        receiver: What the receiver used for it, and found in the channel.
    """

    slot_start_samples: int
    datetime: str | None
    numbers: dict[str, int]
    code: str | None
    decoded: bool
    problem: str | None
    combined: bool
    iterations: int
    bit_errors: int | None
    carrier_tones: float
    senders: dict[str, dict[str, float]]
    receiver: ReceiverReport


class ReplayResult(Result):
    """What `testbed.replay` found in a recording.

    Attributes:
        data: The decoded bytes, as `output` would hold them: each frame once, and a failed one as it came out.
            In a DNC uplink they are the XOR of the two terminals' bytes.
        records: A `ReplayedFrame` for each payload, in order.
        frames: Payloads found.
        decoded: Those that passed their CRC.
        repeats: Those that held a frame which had been heard before.
        combined: Those decoded with the help of earlier receptions.
        codes: The number of payloads in each code.
        bits: Message bits of test frames, the only ones whose errors can be counted.
        bit_errors: Those that were wrong.
        node: Whose receiver ran: "relay", "a" or "b".
        as_live: Whether this was a node's own recording, and so gave the very decisions that it made live.
        csi: The receiver's `csi` setting.
        csi_source: Who chose that: "default", "config", "recording" or "option".
        receiver: What the receiver used and found over all payloads, or None if there were none.
        air_seconds: The recording's length.
        wall_seconds: The time that the replay took.
        interrupted: Whether a signal ended the command before the recording's end.
        notes: Whatever was assumed or went wrong in reading the recording. Read them if `frames` is 0.
    """

    data: bytes
    records: list[ReplayedFrame]
    frames: int
    decoded: int
    repeats: int
    combined: int
    codes: dict[str, int]
    bits: int
    bit_errors: int
    node: str
    as_live: bool
    csi: str
    csi_source: str
    receiver: dict[str, Any] | None
    air_seconds: float
    wall_seconds: float
    interrupted: bool
    notes: list[str]
    _spectrogram: tuple[Overview, str, float] = PrivateAttr()  # with its title and sample rate

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws a spectrogram with each burst marked, on `ax` or a new pyplot figure, and returns the axes."""
        from testbed.study.plots import shown_axes  # matplotlib is slow to import

        overview, title, sample_rate_hz = self._spectrogram
        axes = overview.draw(title, sample_rate_hz, shown_axes(ax))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower right", fontsize=8)
        return axes

    def describe(self) -> list[str]:
        """The lines that end `pnc replay`."""
        return describe_replay(self.to_dict())

    def _remarks(self) -> list[str]:
        return [f"Note: {text}" for text in self.notes]

    def _table(self) -> Table:
        senders = sorted({name for frame in self.records for name in frame.senders})
        rows = [
            (
                str(frame.slot_start_samples),
                *(number(frame.senders.get(name, {}).get("esn0_db"), ".1f") for name in senders),
                *(frame.code or "", str(frame.iterations), frame.problem or "decoded"),
            )
            for frame in self.records
        ]
        headings = ("sample", *(f"Es/N0 of {name} (dB)" for name in senders), "code", "iterations", "outcome")
        *used, found = self.describe()
        return Table(found, headings, rows, used)


@public(ReplayOptions)
def replay(asked: Any, source: ConfigSource, reporter: Reporter) -> ReplayResult:
    """Runs the live receiver on a recording or an array of samples, as `pnc replay` does.

    The testbed's own recordings carry their settings, and need no keywords. For anything else, give `sample_rate`,
    which here is the rate of the samples, and the link's `order` and `code` unless they are the defaults.
    `recording` may be the samples themselves: a complex array of shape `(n,)`, or a real `(n, 2)` of I and Q.

    Returns:
        The frames found, and their bytes. Finding none is a result too, and its `notes` say what to check.

    Raises:
        ArgumentError: A ValueError, for a wrong keyword or value, or a recording that cannot be understood.
        JobFailed: A file could not be read to its end, or written.
    """
    node, output, plot = asked.node, asked.output, asked.plot
    name = next((name for name in NODE_NAMES if isinstance(node, str) and name == node.lower()), None)
    if node not in (None, "") and not name:
        raise InputError(f"--node takes relay, a or b, not {node!r}")
    arguments.check_plot_path(plot)
    opened = _open(asked.recording, asked.format, not asked.no_checksum, output, plot)
    config, file_rate_hz, rate_known = settle_rates(source, opened)
    offset_hz, chooser = hertz("--offset", asked.offset), csi_source(source, opened, config)
    keep = not reporter.is_command
    job = ReplayJob(opened, config, file_rate_hz, rate_known, name, offset_hz, output, plot, chooser, keep)
    display, adapt = reporter.replay_display(asked.no_pace), config.settings.link.adapt
    with compiling_alone(reporter.compiling):
        summary, playback = job.run(
            display,
            lambda record: None if display else reporter.frame(record, adapt),
            reporter.stop_signals,
            reporter.watch,
        )
    result = ReplayResult._of(summary, data=bytes(playback.data or b""))
    if playback.overview:
        sample_rate_hz = playback.attempt.link.settings.link.sample_rate_hz
        result._spectrogram = playback.overview, Path(opened.name).name, sample_rate_hz
    for line in result._remarks():
        reporter.note(line)
    if result.interrupted and opened.rereadable and not display:  # a signal is the usual end of the other two
        raise JobFailed("interrupted before the recording's end", result)
    return result


def _open(recording: Any, raw_format: str | None, checksum: bool, output: Path | None, plot: Path | None) -> Recording:
    """Opens the recording, once it is certain that nothing will be written over it."""
    is_file = isinstance(recording, str | os.PathLike)
    name = os.path.expanduser(recording) if is_file else ""  # noqa: PTH111 (Path raises on an unknown user)
    if not is_file and not (hasattr(recording, "__array__") or isinstance(recording, list | tuple)):
        raise InputError(f"`recording` must be a path or an array of samples, not {recording!r:.60}")
    if raw_format and not is_file:
        raise InputError("--format is for a file of bare samples, and an array has a type of its own; leave it out")
    for path in filter(None, (output, plot)):
        if is_stream(path):
            continue
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"cannot write {path}; name a file in a folder that exists")
        if path.exists() and (path.resolve() == Path(name).resolve() or ".sigmf" in path.suffix.lower()):
            raise InputError(f"{path} is a recording, and would be overwritten; name another file")
    try:
        opened = open_recording(name, raw_format, checksum) if is_file else array_recording(recording)
    except RecordingError as error:
        raise InputError(str(error)) from error
    parts = [Path(opened.name), Path(f"{opened.name}.hdr"), *opened.other_files]
    if output and output.resolve() in [part.resolve() for part in parts]:
        raise InputError(f"{output} is part of the recording, and would be overwritten; name another file")
    return opened
