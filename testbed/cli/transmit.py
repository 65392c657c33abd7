"""`pnc transmit`"""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from testbed.api.options import ConfigSource
from testbed.arguments import Choice
from testbed.cli.options import Json, with_settings
from testbed.cli.output import print_result, say_compiling, text_beside
from testbed.declared import (
    RAW_FORMATS,
    LinkOptions,
)
from testbed.errors import CommandError, InputError
from testbed.signals import STOP_SIGNALS, stop_on


class Side(StrEnum):
    """The two terminals."""

    A = "a"
    B = "b"


@with_settings(LinkOptions)
def transmit(
    source: ConfigSource,
    terminal: Annotated[Side, typer.Option(case_sensitive=False, help="Whose uplink to write.")],
    input: Annotated[Path, typer.Option(metavar="FILE", help="The bytes to send, or - for standard input.")],
    output: Annotated[
        Path, typer.Option(metavar="REC", help="A SigMF stem, a raw file such as uplink.cs8, or - for standard output.")
    ],
    format: Annotated[str | None, Choice("Write bare samples, not SigMF.", RAW_FORMATS)] = None,
    as_json: Json = False,
) -> None:
    """Write one terminal's clean uplink as a recording.

    It has one slot for each frame, silences included, and A's and B's line up sample for sample.
    """
    from nodes.recording.containers import raw_format_of
    from nodes.recording.pipes import is_stdout, is_stream, open_input
    from nodes.recording.transmission import output_paths, write_uplink
    from nodes.runtime.warmup import compiling_alone

    link = source.load().build_link()
    if link.adapts:
        raise InputError("a file has no relay to pick its code rate; add --set link.adapt=false, and choose a --code")
    if link.waveform.compact:
        raise InputError(
            "the headers of waveform 2 give no length, so the input's end would be lost; add --set link.waveform=1"
        )
    if output.name in ("", ".."):
        raise InputError(f"--output must name a recording, such as uplink-{terminal}, not {output}")
    if is_stdout(output) and os.isatty(1):
        raise InputError("standard output is a terminal, which cannot show samples; pipe it, or name a file")
    raw_format = format or raw_format_of(output) or ("cf32" if is_stream(output) else None)
    paths = output_paths(output, raw_format)
    target = "standard output" if is_stdout(output) else paths[0]
    name: Literal["a", "b"] = "a" if terminal == Side.A else "b"
    if str(input) != "-" and input.resolve() in [path.resolve() for path in paths]:
        raise InputError(f"--output would overwrite the input {input}; name another")
    if not raw_format and paths[1].is_file() and b"pnc:terminal" not in paths[1].read_bytes():
        raise InputError(f"{paths[1]} is a recording that could not be made again; name another --output")
    with text_beside(output), stop_on(*STOP_SIGNALS) as stop:
        try:
            opened = open_input(input, stop)
            if not is_stream(output):
                paths[0].parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {error.filename or input} ({error.strerror}); check the path") from error
        try:
            with opened as file, compiling_alone(say_compiling):
                slots = write_uplink(link, name, file, paths, raw_format, stop)
        except OSError as error:
            raise CommandError(f"cannot write {target}: {error.strerror}") from error
    rate_hz = link.settings.link.sample_rate_hz
    result = {
        "frames": slots,
        "samples": slots * link.slot_samples,
        "sample_rate_hz": rate_hz,
        "files": list(map(str, paths)),
    }
    line = f"{slots} frames, {slots * link.slot_seconds:.2f} s at {rate_hz / 1e6:g} MS/s: {target}"
    with text_beside(output):
        print_result(result, [line], as_json)
    if stop.is_set():
        raise CommandError("interrupted before the input's end")
