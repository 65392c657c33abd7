"""Two-channel WAV and RF64, with the centre and time from an `auxi` chunk.

Recorders write the lengths when they close the file, so one that died leaves zero or an earlier value. A length is
therefore believed only if whole chunks, or nothing, follow the samples. KiwiSDR's recorder writes a `data` chunk for
each block, and those are joined.
"""

import itertools
import re
import struct
from collections.abc import Generator, Iterator
from datetime import datetime
from pathlib import Path
from typing import IO

from nodes.recording.samples import (
    MAX_HEADER_BYTES,
    Capture,
    Container,
    Recording,
    RecordingError,
    SampleFormat,
    unix_time,
)
from nodes.recording.streams import joined

MAX_CHUNKS = 1024  # in a row, without samples
_KEPT_BYTES = 1 << 14  # of a chunk
_WANTED = (b"fmt ", b"ds64", b"auxi")
_UNKNOWN_SIZE = 0xFFFFFFFF
_CODINGS = {(1, 8): "u", (1, 16): "i", (1, 24): "i", (1, 32): "i", (3, 32): "f", (3, 64): "f"}


def _read(path: Path) -> Recording:
    file_bytes, notes = path.stat().st_size, []
    with path.open("rb") as file:
        chunks, start, size = _up_to_samples(file)
        if size == _UNKNOWN_SIZE and len(chunks.get(b"ds64", b"")) >= 16:
            size = int.from_bytes(chunks[b"ds64"][8:16], "little")
        after, more_bytes, end = _after_samples(file, start + size + size % 2, file_bytes)
    form, rate_hz = _format(chunks.get(b"fmt ", b""))
    believed = bool(more_bytes) or (end >= file_bytes and start + size <= file_bytes)
    total = (size + more_bytes if believed else file_bytes - start) // form.sample_bytes
    if not believed:
        stated = "no length" if size in (0, _UNKNOWN_SIZE) else f"{size // form.sample_bytes} samples"
        notes.append(f"its header gives {stated}, but it holds {total} samples, which were all read")
    elif more_bytes and end != file_bytes:
        notes.append(f"it is cut short or damaged at byte {min(end, file_bytes)}; the {total} samples before were read")
    frequency_hz, time = _auxi((chunks | after if believed else chunks).get(b"auxi", b""))

    def opener() -> IO[bytes]:
        return joined(_data_chunks(path, start, size)) if more_bytes else path.open("rb")

    captures = [Capture(frequency_hz=frequency_hz, header_bytes=0 if more_bytes else start, time=time)]
    return Recording(str(path), opener, form, rate_hz or None, captures, total, notes=notes)


def _up_to_samples(file: IO[bytes]) -> tuple[dict[bytes, bytes], int, int]:
    """The wanted chunks before the samples, where those start, and the bytes that they are said to take."""
    chunks, at = dict[bytes, bytes](), 12
    for _ in range(MAX_CHUNKS):
        file.seek(at)
        if len(head := file.read(8)) < 8:
            raise RecordingError("the WAV file ends before its samples, or its header is damaged")
        name, size = struct.unpack("<4sI", head)
        if at + 8 > MAX_HEADER_BYTES:
            break
        if name == b"data":
            return chunks, at + 8, size
        if name in _WANTED:
            chunks[name] = file.read(min(size, _KEPT_BYTES))
        at += 8 + size + size % 2
    raise RecordingError(f"the WAV header is over the limit of {MAX_CHUNKS} chunks or {MAX_HEADER_BYTES >> 20} MiB")


def _chunks(file: IO[bytes], at: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and stated size of each chunk from there on, until something else comes."""
    while True:
        file.seek(at)
        if len(head := file.read(8)) < 8 or not re.fullmatch(rb"[\w ]{4}", head[:4]):
            return
        size = int.from_bytes(head[4:], "little")
        yield head[:4], at + 8, size
        at += 8 + size + size % 2


def _after_samples(file: IO[bytes], at: int, file_bytes: int) -> tuple[dict[bytes, bytes], int, int]:
    """From there on: the wanted chunks, the bytes of further samples, and where the chunks end."""
    chunks, more_bytes, in_a_row = dict[bytes, bytes](), 0, 0
    for name, start, size in _chunks(file, min(at, file_bytes)):
        if name == b"data":
            more_bytes, in_a_row = more_bytes + min(size, file_bytes - start), 0
        elif start + size > file_bytes:
            break
        elif (in_a_row := in_a_row + 1) >= MAX_CHUNKS:
            raise RecordingError(f"the chunks after the samples are over the limit of {MAX_CHUNKS}")
        elif name in _WANTED:
            chunks[name] = file.read(min(size, _KEPT_BYTES))
        at = start + size + (size % 2 if start + size < file_bytes else 0)
    return chunks, more_bytes, at


def _data_chunks(path: Path, first_start: int, first_size: int) -> Generator[bytes, None, None]:
    with path.open("rb") as file:
        later = _chunks(file, first_start + first_size + first_size % 2)
        for name, start, size in itertools.chain([(b"data", first_start, first_size)], later):
            if name == b"data":
                file.seek(start)
                yield from (file.read(min(size - done, 1 << 20)) for done in range(0, size, 1 << 20))


def _format(chunk: bytes) -> tuple[SampleFormat, int]:
    if len(chunk) < 16:
        raise RecordingError("the WAV file gives no format before its samples")
    coding, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    coding = int.from_bytes(chunk[24:26], "little") if coding == 0xFFFE else coding
    if channels != 2:
        raise RecordingError(f"it has {channels} channel(s), so it is real-valued or not IQ; replay needs two, I and Q")
    if (coding, bits) not in _CODINGS:
        raise RecordingError(f"its coding ({coding}, {bits} bits) is neither PCM nor float")
    return SampleFormat(_CODINGS[coding, bits], bits // 8), rate_hz


def _auxi(chunk: bytes) -> tuple[float | None, datetime | None]:
    """The centre in hertz and the start time, where the chunk gives them."""
    if (text := chunk.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf")).startswith(b"<"):  # SDR Console's is XML
        numbers = {key: float(value) for key, value in re.findall(rb'\s(\w{1,20})="(\d{1,12})"', text)}
        return numbers.get(b"RadioCenterFreq") or None, unix_time(numbers.get(b"UTCSeconds", 0))
    if len(chunk) < 36:
        return None, None
    # Two Windows SYSTEMTIMEs, start and stop, and then the centre. SDRangel's times are local, so no zone is assumed.
    year, month, _weekday, day, hour, minute, second, milliseconds, centre_hz = struct.unpack_from("<8H16xI", chunk)
    try:
        time = datetime(year, month, day, hour, minute, second, 1000 * milliseconds)
    except ValueError:
        time = None
    return centre_hz or None, time


def _recognises(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


CONTAINER = Container("a WAV file", (".wav", ".wave", ".rf64"), _recognises, _read)
