"""A terminal's clean uplink as a file, for a signal generator to play."""

import itertools
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from dsp.waveform.fsk import Grid
from dsp.waveform.slot import CARRIER_SPLIT_TONES
from nodes.protocol.bursts import uplink_bursts
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import FRAME_NUMBERS, FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.recording.containers import DATA, META
from nodes.recording.metadata_writer import Annotation, MetadataWriter
from nodes.recording.pipes import open_output
from nodes.recording.samples import RAW_FORMATS, Capture, SampleFormat
from nodes.settings import TerminalName


def uplink_slots(
    link: Link, terminal: TerminalName, source: IO[bytes], stop: threading.Event | None = None
) -> Iterator[NDArray[np.complex64]]:
    """One slot for each frame of the source, silences included. An empty source gives one empty frame."""
    grid = Grid(0.0, link.samples_per_symbol, CARRIER_SPLIT_TONES[terminal])
    for index in itertools.count():
        data, number = source.read(link.capacity_bytes), index % FRAME_NUMBERS
        if not data and (index or (stop and stop.is_set())):
            return
        header = UplinkHeader(link.fingerprint, FrameName(Kind.DATA, number), len(data))
        samples = np.zeros(link.slot_samples, np.complex64)
        for burst in uplink_bursts(
            link, terminal, header, pack_frame(data, terminal, number, link.modulation.code.k), grid
        ):
            samples[burst.count :][: len(burst.samples)] = burst.samples
        yield samples


def write_uplink(
    link: Link,
    terminal: TerminalName,
    source: IO[bytes],
    paths: list[Path],
    raw_format: str | None,
    stop: threading.Event,
) -> int:
    """Writes to `output_paths` until the source ends or `stop` is set, and returns the number of whole slots."""
    form, slots = SampleFormat.parse(RAW_FORMATS[raw_format or "cf32"]), 0
    with open_output(paths[0], stop) as file:
        for samples in uplink_slots(link, terminal, source, stop):
            data = form.encode(samples)
            slots += file.write(data) == len(data)
            if stop.is_set():
                break
    if raw_format is None:
        layout, step = link.layout, link.samples_per_symbol
        parts = (
            ("opening", layout.sync_header_start(terminal), layout.sync_header_symbols(terminal)),
            ("payload", layout.payload_start(terminal), layout.payload_symbols),
        )
        annotations = (
            Annotation(slot * link.slot_samples + start * step, length * step, label, terminal)
            for slot in range(slots)
            for label, start, length in parts
        )
        captures = [Capture(time=datetime.now(UTC))]
        MetadataWriter(paths[1], link.settings).save({"terminal": terminal}, captures, annotations)
    return slots


def output_paths(output: Path, raw_format: str | None) -> list[Path]:
    """The data file, and for SigMF its metadata."""
    stem = output.with_suffix("") if output.suffix.lower() in (META, DATA, ".sigmf") else output
    return [output] if raw_format else [Path(f"{stem}{DATA}"), Path(f"{stem}{META}")]
