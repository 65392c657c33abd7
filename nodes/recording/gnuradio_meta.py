"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header before it or in a `.hdr` file.

A header is a serialised PMT dictionary of 149 bytes, and a second one with the stream's other tags. The sink starts a
segment at every tag and every million items, and fills in its length only when it ends.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from nodes.recording.samples import Capture, Container, Recording, RecordingError, SampleFormat, later, unix_time

MAX_SEGMENTS = 1 << 16
MAX_HEADER_BYTES = 1 << 20
_FIXED_BYTES = 149
_DETACHED = ".hdr"
# By PMT's tag: a 32-bit integer, a double, an unsigned and a signed 64-bit integer.
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_TRUE, _PAIR_OF_VALUES = b"\0", b"\x0c\0\0\0\x02"
_TYPES = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 3: ("i", 4), 4: ("i", 8), 5: ("f", 4), 6: ("f", 8)}  # gr_file_types


@dataclass(frozen=True, slots=True)
class _Header:
    header_bytes: int
    data_bytes: int
    format: SampleFormat
    rate_hz: float
    frequency_hz: float | None
    time_s: float


def _recognises(head: bytes) -> bool:
    # A dictionary's tag, which was a pair's in older versions; then a pair's, and a symbol's.
    return head[:4] in (b"\x09\x07\x02\0", b"\x07\x07\x02\0") and b"rx_" in head[:_FIXED_BYTES]


def _value(header: bytes, key: bytes) -> bytes:
    """What follows that key, up to the length of a time; nothing if it is not there."""
    return header.partition(b"\x07\x02" + len(key).to_bytes(2) + key)[2][:23]


def _number(value: bytes) -> float:
    """NaN if it is none."""
    layout = _NUMBERS.get(value[:1])
    return struct.unpack_from(layout, value, 1)[0] if layout and len(value) > struct.calcsize(layout) else math.nan


def _header(file: IO[bytes], at: int) -> _Header | None:
    """None if the file ends before the header does."""
    file.seek(at)
    if len(fixed := file.read(_FIXED_BYTES)) < _FIXED_BYTES:
        return None
    keys = (b"strt", b"bytes", b"type", b"size", b"rx_rate", b"version")
    start, data_bytes, kind, item_bytes, rate_hz, version = (_number(_value(fixed, key)) for key in keys)
    whole = all(isinstance(number, int) and number >= 0 for number in (start, data_bytes, item_bytes))
    if not (_recognises(fixed) and whole and start >= _FIXED_BYTES and kind in _TYPES and 0 < rate_hz <= 1e10):
        raise RecordingError(f"GNU Radio's header at byte {at} is damaged")
    if version != 0:
        raise RecordingError(f"GNU Radio's header at byte {at} has version {version}, and replay reads 0")
    if start > MAX_HEADER_BYTES:
        raise RecordingError(f"GNU Radio's header at byte {at} is over the limit of {MAX_HEADER_BYTES >> 20} MiB")
    form = SampleFormat(*_TYPES[int(kind)])
    if not (_value(fixed, b"cplx")[:1] == _TRUE or item_bytes == form.sample_bytes):  # two reals are I and Q
        raise RecordingError("GNU Radio's header says that the samples are real-valued; replay needs complex I and Q")
    if item_bytes % form.sample_bytes or data_bytes % form.sample_bytes:
        raise RecordingError(f"GNU Radio's header at byte {at} gives sizes that do not fit its type")
    if len(extra := file.read(int(start) - _FIXED_BYTES)) < start - _FIXED_BYTES:
        return None
    frequency_hz, time = _number(_value(extra, b"rx_freq")), _value(fixed, b"rx_time").removeprefix(_PAIR_OF_VALUES)
    time_s = _number(time) + _number(time[9:])
    return _Header(
        int(start), int(data_bytes), form, rate_hz, frequency_hz if 0 < frequency_hz < 1e13 else None, time_s
    )


def _headers(file: IO[bytes], inline: bool, file_bytes: int) -> Iterator[_Header]:
    at = 0
    for _ in range(MAX_SEGMENTS + 1):
        if at >= file_bytes or (header := _header(file, at)) is None:
            return
        yield header
        at += header.header_bytes + header.data_bytes * inline
        file.seek(min(at, file_bytes))
        if inline and not header.data_bytes and not _recognises(file.read(_FIXED_BYTES)):
            return  # the segment that was open when the flowgraph died
    raise RecordingError(f"it is over the limit of {MAX_SEGMENTS} segments; record it with fewer tags")


def _read(path: Path) -> Recording:
    inline = path.suffix.lower() != _DETACHED
    data = path if inline else path.with_suffix("")
    if not data.is_file():
        raise RecordingError(f"it is GNU Radio's detached header, and its data file {data.name} is missing")
    with path.open("rb") as file:
        headers = list(_headers(file, inline, path.stat().st_size))
    if not headers:
        raise RecordingError("it ends inside GNU Radio's first header")
    captures, total, notes = _captures(headers, inline, data.stat().st_size)
    first = next((header for header in headers if header.data_bytes), headers[-1])
    return Recording(str(data), lambda: data.open("rb"), first.format, first.rate_hz, captures, total, notes=notes)


def _captures(headers: list[_Header], inline: bool, left_bytes: int) -> tuple[list[Capture], int, list[str]]:
    """One capture for each segment, the number of samples in all, and any notes."""
    captures, notes, total = list[Capture](), list[str](), 0
    kinds, time, carried_s = set[tuple[float, SampleFormat]](), None, list[float]()
    for header in headers:
        left_bytes -= header.header_bytes * inline
        unclosed = header is headers[-1] and left_bytes > header.data_bytes and not (inline and header.data_bytes)
        size = left_bytes if unclosed else min(header.data_bytes, left_bytes)
        count = size // header.format.sample_bytes
        # After a tag the sink may repeat the last time, and then counts on from it. Only another one is news.
        if not any(abs(header.time_s - seconds) < 1e-6 for seconds in carried_s):
            time = unix_time(header.time_s)
        captures.append(Capture(total, total, header.frequency_hz, header.header_bytes * inline, time=time))
        time, carried_s = later(time, count / header.rate_hz), [header.time_s, header.time_s + count / header.rate_hz]
        total, left_bytes = total + count, left_bytes - size
        if count:
            kinds.add((header.rate_hz, header.format))
        if len(kinds) > 1:
            raise RecordingError(f"its rate or type changes at sample {total - count}; record each part on its own")
        if unclosed:
            notes.append(f"its last {count} samples are in no closed segment, and were read too")
        if size < header.data_bytes:
            notes.append(f"it is cut short, after {total} samples")
            break
    if left_bytes:
        notes.append(f"it is cut short inside a header, after {total} samples")
    return captures, total, notes


CONTAINER = Container("a GNU Radio file with metadata", (), _recognises, _read, sidecar=_DETACHED)
