"""Replay finds the link wherever a recorder left it, and uses what the file says about itself."""

import io
import json
import struct
import subprocess
import sys
import zlib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy import signal
from scipy.io import wavfile

from dsp.waveform.fsk import Grid
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.reception.buffer import Window
from nodes.reception.sync_headers import SyncHeaderReader
from nodes.reception.wary_reader import WaryReader
from nodes.recording.recorder import Recorder
from nodes.recording.transmission import uplink_slots
from nodes.settings import Settings
from testbed.config import Override, load_config, schema

RATE_HZ = 2e6
MESSAGE, OTHER = (np.random.default_rng(seed).bytes(50) for seed in (1, 2))  # three frames each


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    """A (384, 192) quasi-cyclic code, whose slots are short."""
    parity = [[1, 0, -1, -1], [-1, 0, 0, -1], [0, -1, 0, 0], [1, -1, -1, 0]]
    base = np.hstack([np.random.default_rng(7).integers(0, 48, (4, 4)), parity])
    checks = np.block([[np.roll(np.eye(48, dtype=int), shift, 1) * (shift >= 0) for shift in row] for row in base])
    degrees = checks.sum(axis=0), checks.sum(axis=1)
    lines = [checks.shape[::-1], [d.max() for d in degrees], *degrees]
    lines += [np.flatnonzero(line) + 1 for line in (*checks.T, *checks)]
    path = tmp_path_factory.mktemp("code") / "small.alist"
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return str(path)


@pytest.fixture
def replay(here, code):
    def run(*arguments, decoded=MESSAGE):
        result = here("replay", *arguments, "--code", code, "--output", "out.bin")
        assert (result["frames"], result["decoded"]) == (3, 3) and Path("out.bin").read_bytes() == decoded
        return result | {"notes": " ".join(result["notes"])}

    return run


def link_of(code, order=4):
    values = {"link.code": code, "link.order": order, "link.samples_per_symbol": 32 if order == 16 else 16}
    return Link.from_settings(schema.with_values(Settings(), values))


def sent(link, offset_hz, data=MESSAGE):
    samples = signal.resample_poly(np.concatenate(list(uplink_slots(link, "a", io.BytesIO(data)))), 2, 1)
    return samples * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(len(samples)))


def noisy(samples, link, esn0_db=25, seed=0):
    noise = np.random.default_rng(seed).standard_normal(2 * len(samples)).view(complex)
    scale = np.sqrt(RATE_HZ / link.symbol_rate_hz / 2 / 10 ** (esn0_db / 10))
    return (samples + scale * noise).astype(np.complex64)


def foreign_fsk(length, offset_hz):
    """Binary FSK at 100 kBd and ±50 kHz, through a transmitter's filter."""
    shifts_hz = 50e3 * np.repeat(np.random.default_rng(5).choice([-1, 1], length // 20 + 1), 20)[:length]
    shaped = signal.fftconvolve(
        np.exp(2j * np.pi * np.cumsum(shifts_hz) / RATE_HZ), signal.firwin(201, 110e3, fs=RATE_HZ), "same"
    )
    return shaped * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(length))


def write_wav(samples, centre_hz=0, stale=False):
    data = (30_000 / np.abs(samples).max() * samples.view(np.float32)).astype("<i2").tobytes()
    chunks = {
        b"fmt ": struct.pack("<HHIIHH", 1, 2, int(RATE_HZ), 4 * int(RATE_HZ), 4, 16),
        b"auxi": struct.pack("<8H16xI128x", 2026, 3, 3, 4, 5, 6, 7, 80, centre_hz),
        b"data": data[: len(data) // 8 * 4] if stale else data,
    }
    body = b"WAVE" + b"".join(name + struct.pack("<I", len(chunk)) + chunk for name, chunk in chunks.items())
    Path("x.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body + data[len(chunks[b"data"]) :])


def test_one_tone_of_a_mirrored_spectrum_passes_the_headers_crc_but_is_not_believed(code):
    link = link_of(code)
    samples = noisy(next(uplink_slots(link, "a", io.BytesIO(MESSAGE))), link, 30)
    start = link.layout.sync_header_start("a") * 16
    for cycles in link.cycles:
        fake = Window(0, samples.conj()), "a", Grid(start, 16, -2.0 * cycles)
        assert SyncHeaderReader(link).read(*fake) and not WaryReader(link, 16).read(*fake)
    assert WaryReader(link, 16).read(Window(0, samples), "a", Grid(start, 16))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("order", [2, 4, 8, 16])
def test_any_offset_that_keeps_the_tones_in_the_file(replay, code, order, mirrored):
    link, rng = link_of(code, order), np.random.default_rng([order, mirrored])
    edge_hz = RATE_HZ / 2 - (order / 2 + 0.5) * link.symbol_rate_hz
    faking_hz = 2 * rng.choice(link.cycles) * link.symbol_rate_hz
    for offset_hz, esn0_db in (
        (faking_hz, 40),
        (rng.uniform(-edge_hz, edge_hz), 14),
        (rng.choice([-1, 1]) * edge_hz, 25),
    ):
        samples = noisy(sent(link, offset_hz), link, esn0_db) + np.complex64(2)
        write_wav(samples.conj() if mirrored else samples)
        notes = replay("x.wav", "--order", order, "--set", f"link.samples_per_symbol={link.samples_per_symbol}")[
            "notes"
        ]
        assert ("mirrored" in notes) == mirrored
        told_khz = float(notes.split("taken to be ")[1].split()[0]) if "taken to be" in notes else 0
        assert told_khz == pytest.approx((-1 if mirrored else 1) * offset_hz / 1e3, abs=1 if told_khz else 50)


@pytest.mark.parametrize("offset_hz", [100e3, 300e3, -150e3, -350e3])
def test_the_usual_ways_round_a_dc_spike(replay, code, offset_hz):
    link = link_of(code)
    write_wav(noisy(sent(link, offset_hz), link))
    assert "mirrored" not in replay("x.wav")["notes"]


@pytest.mark.parametrize(
    ("centre_hz", "apart_hz", "level_db"), [(914_700_000, -700e3, 6), (0, 340e3, 35), (0, -330e3, 35)]
)
def test_beside_a_stronger_neighbour(replay, code, centre_hz, apart_hz, level_db):
    link = link_of(code)
    samples = sent(link, 300e3)
    write_wav(noisy(samples + 10 ** (level_db / 20) * foreign_fsk(len(samples), 300e3 + apart_hz), link, 14), centre_hz)
    replay("x.wav")


def test_of_two_links_the_stated_one_is_read_or_else_the_stronger(replay, code):
    link = link_of(code)
    both = noisy(sent(link, 200e3) + 5 * sent(link, -600e3, OTHER), link)
    write_wav(both, 914_800_000)
    assert "+200.0 kHz" in replay("x.wav")["notes"]
    replay("x.wav", "--offset", "-600k", decoded=OTHER)
    write_wav(both)
    replay("x.wav", decoded=OTHER)


def test_a_mirrored_recording_is_not_read_from_its_image_at_the_stated_carrier(replay, code):
    link = link_of(code)
    samples = sent(link, 400e3)
    write_wav(noisy(samples.conj() + 0.05 * samples, link, 45), 914_600_000)
    result = replay("x.wav")
    assert "mirrored" in result["notes"] and "-400.0 kHz" in result["notes"]


def test_a_failed_reading_neither_ends_the_search_nor_leaves_its_frames(here, replay, code):
    link = link_of(code)
    spoilt = sent(link, 0, OTHER).reshape(3, -1)
    spoilt[:, 32 * link.layout.payload_start("a") :] = 0
    write_wav(noisy(spoilt.ravel(), link))
    result = here("replay", "x.wav", "--code", code, "--output", "out.bin")
    assert (result["frames"], result["decoded"], Path("out.bin").stat().st_size) == (3, 0, len(OTHER))
    write_wav(noisy(spoilt.ravel() + sent(link, 610e3), link))
    replay("x.wav")


def test_a_stale_length_loses_no_frame_and_frames_carry_the_recordings_time(replay, code):
    link = link_of(code)
    write_wav(noisy(sent(link, 0), link), stale=True)
    result = replay("x.wav")
    assert "were all read" in result["notes"]
    for slot, record in enumerate(result["records"]):
        expected = datetime(2026, 3, 4, 5, 6, 7, 80_000) + timedelta(seconds=slot * link.slot_seconds)
        assert abs(datetime.fromisoformat(record["datetime"]) - expected) < timedelta(microseconds=4)


def test_files_that_describe_themselves_need_no_options(replay, code):
    link = link_of(code)
    samples = 0.3 * noisy(sent(link, 250e3), link)
    head = struct.pack("<IQQII", int(RATE_HZ), 914_750_000, 1_767_225_600_250, 24, 0)
    words = (samples.view(np.float32) * 2**23).astype("<i4").tobytes()
    Path("x.sdriq").write_bytes(head + struct.pack("<I", zlib.crc32(head)) + words)
    assert replay("x.sdriq")["records"][0]["datetime"].startswith(
        ("2026-01-01T00:00:00.250", "2026-01-01T00:00:00.249")
    )
    samples.tofile(name := "gqrx_20260101_000000_914750000_2000000_fc.raw")
    assert "GQRX" in replay(name)["notes"]
    np.save("x.npy", samples.astype(np.complex128))
    assert replay("x.npy", "--sample-rate", "2M")["records"][0]["datetime"] is None


def test_a_container_on_standard_input_is_refused():
    wavfile.write(file := io.BytesIO(), 10**6, np.ones((100, 2), "<i2"))
    command = [sys.executable, "-m", "testbed", "replay", "-", "--format", "cs16"]
    run = subprocess.run(command, input=file.getvalue(), capture_output=True)
    assert run.returncode == 2 and b"it is a WAV file" in run.stderr


def test_our_recordings_carry_the_time_of_each_capture(here, code):
    link, before = link_of(code), datetime.now(UTC)
    Path("data").write_bytes(MESSAGE)
    here("transmit", "--terminal", "a", "--input", "data", "--output", "sent", "--code", code)
    recorder = Recorder(Path(), "relay", link, failed_only=False)
    for count in (0, 1000, 5_000_000):
        recorder.take_block(Block(count, np.ones(1000, np.complex64)))
    recorder.close()
    times = []
    for name in ("sent", "relay"):
        (recording := sigmf.fromfile(f"{name}.sigmf-meta")).validate()
        times += [datetime.fromisoformat(capture["core:datetime"]) for capture in recording.get_captures()]
    assert all(before - timedelta(seconds=0.001) <= time <= datetime.now(UTC) for time in times[:2])
    assert times[2] - times[1] == timedelta(seconds=5)


def test_each_capture_has_its_own_centre_and_time(here, code):
    link = link_of(code)
    first, second = (noisy(sent(link, offset_hz), link) for offset_hz in (400e3, -300e3))
    np.concatenate([first, second]).tofile("x.sigmf-data")
    captures = [
        {"core:sample_start": 0, "core:frequency": 433.6e6, "core:datetime": "2026-01-01T00:00:00.5Z"},
        {"core:sample_start": len(first), "core:frequency": 434.3e6, "core:datetime": "2026-01-01T02:00:00.5+01:00"},
    ]
    about = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ}
    Path("x.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    result = here("replay", "x", "--code", code)
    assert result["decoded"] == 6
    assert [r["datetime"][:19] for r in result["records"]] == ["2026-01-01T00:00:00"] * 3 + ["2026-01-01T01:00:00"] * 3


@pytest.mark.parametrize(
    ("text", "hertz"), [("1024k", 1_024_000), ("2.4M", 2.4e6), ("0.002 G", 2e6), ("1024K", 1.024e6)]
)
def test_a_prefix_alone_scales_a_rate(text, hertz):
    assert (
        load_config("loopback", [Override("link.sample_rate_hz", text, "--set")]).settings.link.sample_rate_hz == hertz
    )


def test_a_short_payload_does_not_mislead_the_clock_of_the_next(here, code):
    link = link_of(code)
    write_wav(noisy(sent(link, 0, 5 * MESSAGE), link, 8))
    result = here("replay", "x.wav", "--code", code)
    assert result["decoded"] == -(-5 * len(MESSAGE) // link.capacity_bytes)
    assert max(abs(record["senders"]["a"]["timing_symbols"]) for record in result["records"]) < 0.1


def test_gnu_radios_inline_headers_are_not_read_as_samples(replay, code):
    link, header = link_of(code), (Path(__file__).parents[2] / "data" / "gnuradio-inline.cfile").read_bytes()[:150]
    segments = np.split(noisy(sent(link, 0), link), 8)  # so that headers fall inside bursts
    header = header.replace(struct.pack(">d", 48e3), struct.pack(">d", RATE_HZ))
    header = header.replace(struct.pack(">Q", 800), struct.pack(">Q", segments[0].nbytes))
    Path("x.cfile").write_bytes(b"".join(header + segment.tobytes() for segment in segments))
    replay("x.cfile")
