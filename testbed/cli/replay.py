"""`pnc replay`"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.options import ADAPTATION, LINK, RECEIVER, ConfigSource, Json, RawFormat, with_settings
from testbed.cli.output import note, print_result, say_compiling
from testbed.cli.study_options import check_plot_path
from testbed.errors import InputError

if TYPE_CHECKING:
    from nodes.recording.samples import Recording
    from testbed.config import Config

_BEFORE_ADAPTATION = {"link.adapt": False, "link.combine": False, "link.waveform": "auto"}


@with_settings(*LINK, *ADAPTATION, *RECEIVER)
def replay(
    source: ConfigSource,
    recording: Annotated[
        str,
        typer.Argument(metavar="REC", help="SigMF, WAV, .sdriq, .npy, GNU Radio or raw samples; - for standard input."),
    ],
    format: Annotated[
        RawFormat | None,
        typer.Option(case_sensitive=False, help="The type of bare samples. By default the name decides."),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the decoded bytes here.")] = None,
    node: Annotated[
        str | None, typer.Option(metavar="relay|a|b", help="Decode uplinks as the relay, or broadcasts as a terminal.")
    ] = None,
    offset: Annotated[
        str | None, typer.Option(metavar="HZ", help="How far above the recording's centre the link's carrier is.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a spectrogram: .png, .svg or .pdf.")] = None,
    no_checksum: Annotated[bool, typer.Option("--no-checksum", help="Do not check SigMF's core:sha512.")] = False,
    no_pace: Annotated[bool, typer.Option("--no-pace", help="Skip the monitor, and run as fast as it can.")] = False,
    as_json: Json = False,
) -> None:
    """Run the live receiver on a recording.

    Our own recordings need no options. For others, --sample-rate is the file's rate, and it is resampled to the link's.
    A node's own recording replays with the receiver settings that it ran with, unless an option changes them.
    """
    from nodes.recording.containers import open_recording
    from nodes.recording.samples import RecordingError
    from nodes.runtime.warmup import compiling_alone
    from nodes.settings import NODE_NAMES
    from testbed.monitor.display import open_display
    from testbed.playback.job import ReplayJob, describe_record, describe_replay

    name = next((name for name in NODE_NAMES if name == (node or "").lower()), None)
    if node and not name:
        raise InputError(f"--node takes relay, a or b, not {node!r}")
    check_plot_path(plot)
    for path in filter(None, (output, plot)):
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"cannot write {path}; name a file in a folder that exists")
        if path.exists() and (path.resolve() == Path(recording).resolve() or ".sigmf" in path.suffix.lower()):
            raise InputError(f"{path} is a recording, and would be overwritten; name another file")
    try:
        opened = open_recording(recording, format and format.value, not no_checksum)
    except RecordingError as error:
        raise InputError(str(error)) from error
    if output and output.resolve() in (Path(opened.name).resolve(), Path(f"{opened.name}.hdr").resolve()):
        raise InputError(f"{output} is part of the recording, and would be overwritten; name another file")

    config, file_rate_hz, rate_known = _settle_rates(source, opened)
    offset_hz, csi_source = _hertz("--offset", offset), _csi_source(source, opened, config)
    job = ReplayJob(opened, config, file_rate_hz, rate_known, name, offset_hz, output, plot, csi_source)
    display = open_display(as_json) if sys.stdout.isatty() and not (as_json or no_pace) else None
    adapt = config.settings.link.adapt
    with compiling_alone(say_compiling):
        result = job.run(display, lambda record: None if display or as_json else print(describe_record(record, adapt)))
    for text in result["notes"]:
        note(f"Note: {text}")
    print_result(result, describe_replay(result), as_json)


def _csi_source(source: ConfigSource, recording: "Recording", config: "Config") -> str:
    """Who chose the CSI, in the order that `_settle_rates` lays the settings."""
    if source.names("receiver.csi"):
        return "option"
    if isinstance(stored := recording.extension.get("receiver"), dict) and "csi" in stored:
        return "recording"
    return "config" if "receiver.csi" in config.given_keys and source.config != "loopback" else "default"


def _settle_rates(source: ConfigSource, recording: "Recording") -> tuple["Config", float | None, bool]:
    """The settings, the file's sample rate if anyone gave it, and whether the link's is certain."""
    from testbed.config import Override, schema

    # The joint receiver has no min-sum, so asking for either sets the recorded other aside.
    asked = {value.strip().lower() for value in source.shorthands.values()}
    ruled_out = ("kind", "joint") if "min-sum" in asked else ("decoder", "min-sum") if "joint" in asked else None
    stored = [
        Override(f"{section}.{key}", value, recording.name)
        for section in ("link", "receiver")
        if isinstance(table := recording.extension.get(section), dict)
        for key, value in table.items()
        if f"{section}.{key}" in schema.fields() and (key, value) != ruled_out
    ]
    if isinstance(recording.extension.get("link"), dict):  # one that lacks these keys was made before they existed
        stored[:0] = [Override(key, value, recording.name) for key, value in _BEFORE_ADAPTATION.items()]
    shorthands = dict(source.shorthands)
    file_rate_hz = _hertz("--sample-rate", shorthands.pop("sample_rate", None))
    if file_rate_hz is not None and not 1e3 <= file_rate_hz <= 1e10:
        raise InputError(f"--sample-rate is in samples a second, from 1e3 to 1e10, not {file_rate_hz:g}; try 2.4M")
    file_rate_hz = file_rate_hz or recording.sample_rate_hz
    if file_rate_hz is None and recording.rate_expected and not stored:
        raise InputError(f"{recording.name} gives no sample rate (in SigMF, core:sample_rate); give --sample-rate")
    rate_set = any(Override.parse(assignment).key == "link.sample_rate_hz" for assignment in source.assignments)
    if file_rate_hz and "samples_per_symbol" in shorthands and not rate_set:
        shorthands["sample_rate"] = repr(file_rate_hz)  # the two together give the symbol rate
    config = replace(source, shorthands=shorthands).load(beneath=stored)
    return config, file_rate_hz, "link" in recording.extension or rate_set


def _hertz(option: str, text: str | None) -> float | None:
    from testbed.config.units import parse_number, quantity_of

    hertz = None if text is None else parse_number(text.strip(), quantity_of("rate_hz"))
    if text is not None and hertz is None:
        raise InputError(f"{option} takes a frequency such as 2.4e6, 2.4M or '250 kHz', not {text!r}")
    return hertz
