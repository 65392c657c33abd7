"""SDRangel's .sdriq: a 32-byte header with a CRC-32, then samples (FileRecord, in its sdrbase/dsp)."""

import struct
import zlib
from pathlib import Path

from nodes.recording.samples import Capture, Container, Recording, RecordingError, SampleFormat, unix_time

_HEADER = struct.Struct("<IQQI4xI")  # rate, centre, start time, bits in I or Q, and the CRC of all before it
_FORMATS = {16: SampleFormat("i", 2), 24: SampleFormat("i", 4, unused_bits=8)}


def _recognises(head: bytes) -> bool:
    return len(head) >= _HEADER.size and _HEADER.unpack_from(head)[-1] == zlib.crc32(head[: _HEADER.size - 4])


def _read(path: Path) -> Recording:
    with path.open("rb") as file:
        rate_hz, centre_hz, stamp, bits, _ = _HEADER.unpack(file.read(_HEADER.size))
    if bits not in _FORMATS:
        raise RecordingError(f"its .sdriq header gives {bits}-bit samples, and SDRangel writes 16 or 24")
    time = unix_time(stamp / 1000) or unix_time(stamp)  # older versions count seconds, and newer ones milliseconds
    capture = Capture(frequency_hz=centre_hz or None, header_bytes=_HEADER.size, time=time)
    total = (path.stat().st_size - _HEADER.size) // _FORMATS[bits].sample_bytes
    return Recording(
        str(path), lambda: path.open("rb"), _FORMATS[bits], rate_hz or None, [capture], total, rate_expected=True
    )


CONTAINER = Container("an SDRangel .sdriq file", (".sdriq",), _recognises, _read)
