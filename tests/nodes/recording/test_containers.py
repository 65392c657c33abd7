"""Each container gives back its samples, rate, centre and time. Where its writer is at hand, that makes the file."""

import gzip
import io
import struct
import subprocess
import tracemalloc
import zlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from nodes.recording import gnuradio_meta
from nodes.recording.containers import open_recording
from nodes.recording.samples import RecordingError
from tests.needs import GNURADIO, SYSTEM_PYTHON

WORDS = np.random.default_rng(1).integers(-(2**15), 2**15, (250, 2)).astype("<i2")
SAMPLES = (WORDS / 2**15).astype(np.float32).view(np.complex64).ravel()
NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)
FORMAT = struct.pack("<HHIIHH", 1, 2, 48_000, 192_000, 4, 16)
AUXI = struct.pack("<8H16xII124x", 2026, 1, 4, 1, 2, 3, 4, 500, 433_920_000, 48_000)
# SAMPLES at 48 kS/s in segments of 100, as GNU Radio 3.10 wrote them.
INLINE = Path(__file__).parents[2] / "data" / "gnuradio-inline.cfile"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, data=None, raw_format=None):
    if data is not None:
        Path(name).write_bytes(data)
    recording = open_recording(str(name), raw_format)
    return recording, np.concatenate([SAMPLES[:0], *(piece for _, pieces in recording.stretches() for piece in pieces)])


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(before=b"", after=b"", size=None):
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", FORMAT) + before + chunk(b"data", WORDS.tobytes(), size) + after)


def rf64(after=b""):
    """EBU Tech 3306: the 32-bit lengths are all ones, and `ds64` has the true ones."""
    rest = chunk(b"fmt ", FORMAT) + chunk(b"data", WORDS.tobytes(), 2**32 - 1) + after
    sizes = struct.pack("<QQQI", 40 + len(rest), WORDS.nbytes, len(WORDS), 0)
    return chunk(b"RF64", b"WAVE" + chunk(b"ds64", sizes) + rest, 2**32 - 1)


def sdriq(bits=16, stamp=0):
    head = struct.pack("<IQQII", 48_000, 5_800_000_000, stamp, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + (WORDS if bits == 16 else WORDS.astype("<i4") << 8).tobytes()


def npy(array=SAMPLES, version=None):
    np.lib.format.write_array(file := io.BytesIO(), array, version)
    return file.getvalue()


FILES = {"x.wav": wav(chunk(b"auxi", AUXI)), "x.rf64": rf64(), "x.sdriq": sdriq(24), "x.npy": npy()}
FILES["x.dat"] = INLINE.read_bytes()


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(("name", "raw_format"), [("x", None), ("x.cfile", None), ("x.cu8", None), ("x.bin", "cs16")])
def test_a_container_is_never_read_as_bare_samples(kind, name, raw_format):
    recording, samples = read(name, FILES[kind], raw_format)
    assert np.array_equal(samples, SAMPLES) and recording.sample_rate_hz == (None if kind == "x.npy" else 48_000)
    assert ["--format" in note for note in recording.notes] == [True] * bool(raw_format)


def test_a_container_that_is_not_read_is_named():
    savemat(file := io.BytesIO(), {"x": SAMPLES})
    for data, cause in ((file.getvalue(), "MATLAB"), (gzip.compress(SAMPLES.tobytes()), "unpack it")):
        with pytest.raises(RecordingError, match=cause):
            read("x.cf32", data)


@pytest.mark.parametrize("place", ["before", "after"])
def test_auxi_gives_the_centre_and_a_time_with_no_zone(place):
    recording, samples = read("x.wav", wav(**{place: chunk(b"JUNK", b"odd") + chunk(b"auxi", AUXI)}))
    capture = recording.captures[0]
    assert (capture.frequency_hz, capture.time) == (433.92e6, datetime(2026, 1, 1, 2, 3, 4, 500_000))
    assert np.array_equal(samples, SAMPLES) and not recording.notes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16"])
def test_auxi_as_xml(encoding):
    text = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000" UTCSeconds="1767225600"/>'
    capture = read("x.wav", wav(chunk(b"auxi", text.encode(encoding))))[0].captures[0]
    assert (capture.frequency_hz, capture.time) == (7.1e6, NEW_YEAR)


def test_rf64_ends_where_ds64_says():
    recording, samples = read("x.wav", data := rf64(chunk(b"LIST", bytes(40))))
    assert np.array_equal(wavfile.read(io.BytesIO(data))[1], WORDS)
    assert np.array_equal(samples, SAMPLES) and not recording.notes


@pytest.mark.parametrize("size", [0, 4, 500, 996, 1004, 2**31 - 1, 2**32 - 1])
def test_a_wrong_wav_length_is_noted_and_loses_nothing(size):
    recording, samples = read("x.wav", wav(size=size))
    assert np.array_equal(samples, SAMPLES) and "holds 250 samples" in recording.notes[0]


@pytest.mark.parametrize(("bits", "stamp"), [(16, 1_767_225_600), (24, 1_767_225_600_000)])
def test_sdriq_with_a_time_in_seconds_or_milliseconds(bits, stamp):
    recording, samples = read("x.sdriq", sdriq(bits, stamp))
    assert np.array_equal(samples, SAMPLES)
    assert (recording.captures[0].frequency_hz, recording.captures[0].time) == (5.8e9, NEW_YEAR)
    with pytest.raises(RecordingError, match="header is damaged"):
        read("x.sdriq", b"\1" + sdriq(bits)[1:])


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_arrays_of_i_and_q(version):
    for array in (SAMPLES.astype(">c16"), SAMPLES[None], SAMPLES[:, None], WORDS, WORDS.T, WORDS / 2**15):
        assert np.array_equal(read("x.npy", npy(array, version))[1], SAMPLES)


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


@pytest.mark.parametrize(
    "array", [SAMPLES.real, SAMPLES.reshape(2, -1), WORDS.T.copy(), np.asfortranarray(WORDS), np.array([Trap()])]
)
def test_other_arrays_are_refused_and_never_unpickled(array):
    with pytest.raises(RecordingError, match="save one complex array"):
        read("x.npy", npy(array))
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("gqrx_20260102_030405_433920000_48000_fc.raw", datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)),
        ("baseband_433920000Hz_03-04-05_02-01-2026.wav", datetime(2026, 1, 2, 3, 4, 5)),
        ("SDRSharp_20260102_030405Z_433920000Hz_IQ.wav", datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)),
        ("Copy of SDRSharp_20260102_030405Z_433920kHz_IQ (2).WAV", datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)),
        ("gqrx_20269999_030405_433920000_48000_fc.raw", None),
    ],
)
def test_a_recorders_file_name(name, time):
    recording, samples = read(name, SAMPLES.tobytes() if "gqrx" in name else wav())
    capture = recording.captures[0]
    assert (recording.sample_rate_hz, capture.frequency_hz, capture.time) == (48_000, 433.92e6, time)
    assert np.array_equal(samples, SAMPLES)


def test_a_header_counts_for_more_than_a_name():
    recording, _ = read("gqrx_20260102_030405_1000_2000_fc.raw", sdriq())
    assert (recording.sample_rate_hz, recording.captures[0].frequency_hz) == (48_000, 5.8e9)


FLOWGRAPH = """
import numpy as np, pmt
from gnuradio import blocks, gr
from pmt import from_double as real

def record(name, source, size, kind, is_complex, detached):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(size, name, 48e3, 1, kind, is_complex, 100, pmt.make_dict(), detached)
    graph.connect(source, sink)
    graph.run()
    sink.close()

def tags(*items):
    return [gr.tag_utils.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in items]

def time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), real(fraction))

samples, words = np.fromfile("samples", "c8").tolist(), np.fromfile("words", "i2").tolist()
for place, detached in (("inline", False), ("detached", True)):
    told = tags((0, "rx_freq", real(433.92e6)), (30, "burst", pmt.PMT_T), (200, "rx_freq", real(868e6)))
    told += tags(*((at, "rx_time", time(1767225600 + at, 0.25)) for at in (0, 200)))
    record(f"tagged-{place}", blocks.vector_source_c(samples, False, 1, told), 8, blocks.GR_FILE_FLOAT, True, detached)
    record(f"plain-{place}", blocks.vector_source_c(samples), 8, blocks.GR_FILE_FLOAT, True, detached)
    record(f"short-{place}", blocks.vector_source_s(words, False, 2), 4, blocks.GR_FILE_SHORT, False, detached)
record("real", blocks.vector_source_s(words), 2, blocks.GR_FILE_SHORT, False, False)
changing = blocks.vector_source_c(samples, False, 1, tags((50, "rx_rate", real(96e3))))
record("changing", changing, 8, blocks.GR_FILE_FLOAT, True, False)
"""


@GNURADIO
def test_what_gnu_radios_own_sink_writes():
    SAMPLES.tofile("samples")
    WORDS.tofile("words")
    subprocess.run([SYSTEM_PYTHON, "-c", FLOWGRAPH], check=True)
    for name in (
        f"{kind}-{place}" for kind in ("plain", "short", "tagged") for place in ("inline", "detached", "detached.hdr")
    ):
        recording, samples = read(name)
        assert np.array_equal(samples, SAMPLES) and recording.sample_rate_hz == 48_000 and not recording.notes
        for capture in recording.captures:
            if "tagged" not in name:
                assert capture.time is None and capture.frequency_hz is None
                continue
            stamped, frequency_hz = (200, 868e6) if capture.start >= 200 else (0, 433.92e6)
            expected = NEW_YEAR + timedelta(seconds=stamped + 0.25 + (capture.start - stamped) / 48e3)
            assert abs(capture.time - expected) <= timedelta(microseconds=2) and capture.frequency_hz == frequency_hz
    for name, cause in (("real", "real-valued"), ("changing", "changes at sample 50")):
        with pytest.raises(RecordingError, match=cause):
            read(name)


def test_a_gnu_radio_segment_that_was_never_closed_is_read():
    before, key, after = FILES["x.dat"].rpartition(b"bytes\x0b")
    recording, samples = read("x.dat", before + key + bytes(8) + after[8:])
    assert np.array_equal(samples, SAMPLES) and "last 50 samples" in recording.notes[0]


def _too_large():
    before, key, after = FILES["x.dat"][:150].partition(b"bytes\x0b")
    yield (before + key + bytes(8) + after[8:]) * 1100
    before, key, after = FILES["x.dat"].partition(b"strt\x0b")
    yield before + key + struct.pack(">Q", 2**40) + after[8:]
    yield wav(chunk(b"JUNK", b"") * 2000)
    yield wav(after=chunk(b"JUNK", b"") * 2000)
    yield b"\x93NUMPY\2\0\xff\xff\xff\xff" + bytes(20_000)


@pytest.mark.parametrize("number", range(5))
def test_each_limit_is_named_without_taking_the_memory(number, monkeypatch):
    monkeypatch.setattr(gnuradio_meta, "MAX_SEGMENTS", 1000)
    Path("x").write_bytes(list(_too_large())[number])
    tracemalloc.start()
    try:
        with pytest.raises(RecordingError, match="over the limit"):
            open_recording("x")
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


SEEDED = settings(
    derandomize=True, max_examples=150, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


@pytest.mark.parametrize("name", FILES)
@SEEDED
@given(st.integers(1, 2500))
def test_a_truncated_file_gives_its_first_samples_with_a_note_or_is_refused(name, length):
    with suppress(RecordingError):
        recording, samples = read(name, FILES[name][:length])
        assert np.array_equal(samples, SAMPLES[: len(samples)])
        # Nothing shows a cut in .sdriq, which has no length, or between two of GNU Radio's segments.
        assert recording.notes or name == "x.sdriq" or len(samples) in (100, 200, 250)


@pytest.mark.parametrize("name", FILES)
@SEEDED
@given(st.lists(st.tuples(st.integers(0, 220) | st.integers(940, 1100), st.binary(min_size=1, max_size=8)), max_size=3))
def test_a_damaged_file_opens_or_is_refused(name, damage):
    data = bytearray(FILES[name])
    for at, replacement in damage:
        data[at : at + len(replacement)] = replacement
    with suppress(RecordingError):
        recording, samples = read(name, data)
        assert len(samples) == recording.total_samples and np.isfinite(samples).all()
