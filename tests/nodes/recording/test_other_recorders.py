"""Text, many chunks, collections, names and side files, each laid out as its writer's source has it."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import sigmf

from nodes.recording.samples import RecordingError
from tests.nodes.recording.test_containers import FORMAT, SAMPLES, WORDS, chunk, read


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kiwi(words=WORDS, block=32):
    stamp = chunk(b"kiwi", struct.pack("<BBII", 0, 0, 1234, 5678))
    blocks = (stamp + chunk(b"data", words[at : at + block].tobytes()) for at in range(0, len(words), block))
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", FORMAT) + b"".join(blocks))


def test_every_data_chunk_of_a_wav_is_read():
    recording, samples = read("x.wav", kiwi(np.tile(WORDS, (10, 1)), 2))  # more than the limit on other chunks
    assert np.array_equal(samples, np.tile(SAMPLES, 10)) and not recording.notes


@pytest.mark.parametrize(("cut", "kept"), [(10, 247), (108, 224), (120, 224)])
def test_a_wav_of_many_chunks_that_is_cut_short(cut, kept):
    recording, samples = read("x.wav", kiwi()[:-cut])
    assert np.array_equal(samples, SAMPLES[:kept]) and "cut short" in recording.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{i}, {q}\r\n"),  # bladeRF-cli
        ("# a comment\n" * 60, "{i:.18e} {q:.18e}\n"),  # numpy.savetxt
        ("", " ({i:.6e}{q:+.6e}j)\n"),  # and of a complex array
        ("", "{i}{q:+}i\n"),  # MATLAB's writematrix
        ("Capture 7\n\nI;Q\n", "{i},0;{q},0\n"),
        ("time\tQ (V)\tI (V)\n", "0.5\t{q}\t{i}\n"),
        ("I,Q,remark\n", "{i},{q},fine\n"),
        (",real,imag\n", '7,"{i}","{q}"\n'),
    ],
)
def test_i_and_q_as_text(header, line, encoding):
    text = header + "".join(line.format(i=i, q=q) for i, q in WORDS.tolist())
    recording, samples = read("x.csv", text.encode(encoding))
    assert np.array_equal(samples, SAMPLES * 2**15) and not recording.notes


def test_a_first_or_last_line_that_is_no_sample_is_noted():
    recording, samples = read("x.csv", b"I,Q\nn/a,5\n1,2\n3,4\n5,6\n7,")
    assert list(samples) == [1 + 2j, 3 + 4j, 5 + 6j] and "line 2" in recording.notes[0] and "6" in recording.notes[1]


def test_text_is_never_read_as_bare_samples():
    np.savetxt("x.cs16", WORDS, "%d", ", ")
    assert np.array_equal(read("x.cs16", raw_format="cs16")[1], SAMPLES * 2**15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1, 2, 3, 4\n" * 9, "4 column"),  # a bladeRF's two channels
        ("time,volts\n" + "1,2\n" * 9, "time and volts"),
        ("1,2\n" * 9 + "3,\n4,5\n", "line 10"),
        ("1,2\n" * 9 + "#DIV/0!,3\n4,5\n", "line 10"),
        ("1,234;56\n" * 9, "thousands"),
        ("1.5," * 2000, "one sample to a line"),
    ],
)
def test_text_that_is_not_plainly_i_and_q_is_refused(text, cause):
    with pytest.raises(RecordingError, match=cause):
        read("x.csv", text.encode())


@pytest.mark.parametrize(("name", "raw_format"), [("x.cf64", None), ("x.FC64", None), ("x.bin", "cf64")])
def test_doubles(name, raw_format):
    assert np.array_equal(read(name, SAMPLES.astype("<c16").tobytes(), raw_format)[1], SAMPLES)


def test_a_collection_opens_its_one_recording_or_names_them():
    for name in "ab":
        sigmf.fromarray(SAMPLES).tofile(name)
    sigmf.SigMFCollection(["a.sigmf-meta"]).tofile("one")
    assert np.array_equal(read("one.sigmf-collection")[1], SAMPLES)
    Path("two.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": [["a", ""], ["b", ""]]}}))
    with pytest.raises(RecordingError, match=r"name one: a\.sigmf-meta, b\.sigmf-meta"):
        read("two.sigmf-collection", raw_format="cf32")


@pytest.mark.parametrize(
    ("name", "rate_hz", "frequency_hz"),
    [
        ("g001_433.92M_250k.cs16", 250e3, 433.92e6),
        ("g017_868M_1024k (2).cs16", 1024e3, 868e6),
        ("2026-03-14_09-26-53_2000000SPS_914700000Hz.cs16", 2e6, 914.7e6),
        ("2022-01-02_03-04-05_6000000SPS_1701300000Hz.s16", 6e6, 1701.3e6),
        ("roof_2.4Msps.cs16", 2.4e6, None),
        ("roof_2_4Msps.cs16", None, None),
        ("first_100k_8sps.cs16", None, None),
    ],
)
def test_a_rate_in_the_name(name, rate_hz, frequency_hz):
    recording, samples = read(name, WORDS.tobytes())
    assert (recording.sample_rate_hz, recording.captures[0].frequency_hz) == (rate_hz, frequency_hz)
    assert np.array_equal(samples, SAMPLES)


def test_a_portapacks_side_file():
    Path("BBD_0001.C16").write_bytes(WORDS.tobytes())
    Path("BBD_0001.TXT").write_bytes(b"center_frequency=915000000\r\nsample_rate=500000\r\nlatitude=1.5\r\n")
    for name in ("BBD_0001.C16", "BBD_0001.TXT"):
        recording, samples = read(name)
        assert (recording.sample_rate_hz, recording.captures[0].frequency_hz) == (500e3, 915e6)
        assert np.array_equal(samples, SAMPLES)
    Path("BBD_0001.TXT").write_text("sample_rate=500.000\n")
    recording, _ = read("BBD_0001.C16")
    assert recording.sample_rate_hz is None and recording.rate_expected and "500.000" in recording.notes[0]


def radio_bytes(tone, noise, cycles=0.09):
    """What an 8-bit converter gives for a tone of that amplitude, in noise of that deviation."""
    samples = tone * np.exp(2j * np.pi * cycles * np.arange(20_000))
    return np.rint(samples.view(float) + np.random.default_rng(1).normal(0, noise, 40_000)).clip(-128, 127)


@pytest.mark.parametrize(("tone", "noise"), [(0, 2), (10, 15), (0, 40), (60, 5), (127, 0)])
@pytest.mark.parametrize(("name", "zero", "other"), [("x.cu8", 0, "cs8"), ("x.cs8", 128, "cu8")])
def test_bytes_of_the_other_sign_are_read_as_what_they_are(tone, noise, name, zero, other):
    parts = radio_bytes(tone, noise)
    recording, samples = read(name, (parts.astype(int) + zero).astype("u1").tobytes())
    assert np.array_equal(samples.view(np.float32) * 128, parts) and f"read as {other}" in recording.notes[0]
    recording, samples = read(name, raw_format=name[2:])
    assert not np.array_equal(samples.view(np.float32) * 128, parts) and f"--format {other}" in recording.notes[0]


@pytest.mark.parametrize("cycles", [0.001, 0.09, 0.125, 0.25, 0.31, 0.5])
def test_bytes_of_the_right_sign_are_left_alone_however_loud(cycles):
    for tone in (0, 1, 30, 100, 120, 127, 140, 400):
        for noise in (0, 0.5, 3, 30, 100, 1000):
            assert not read("x.cs8", radio_bytes(tone, noise, cycles).astype("i1").tobytes())[0].notes, (tone, noise)
