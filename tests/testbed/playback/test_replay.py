"""Recording, transmitting and replaying, through the real command. Other people's formats come from their libraries."""

import hashlib
import io
import json
import resource
import subprocess
import sys
import threading
import wave
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.io import wavfile

from dsp.frontend.conversion import nearest_ratio, resample
from dsp.waveform.fsk import Grid, modulate
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.recording import recorder
from nodes.recording.metadata import parse_metadata
from nodes.recording.samples import RecordingError
from nodes.recording.transmission import uplink_slots
from nodes.settings import Settings

CORPUS = Path(__file__).parents[2] / "data" / "recordings"
A, B = (np.random.default_rng(seed).bytes(1500) for seed in (1, 2))
XOR = bytes(a ^ b for a, b in zip(A, B, strict=True))
LINK = Link.from_settings(Settings())


def uplink(terminal, data):
    return np.concatenate(list(uplink_slots(LINK, terminal, io.BytesIO(data))))


def noisy(samples, ebn0_db=10):
    noise = np.random.default_rng(3).standard_normal(2 * len(samples), np.float32).view(np.complex64)
    return (0.05 * (samples + noise * np.sqrt(8 / 1.2 / 10 ** (ebn0_db / 10)))).astype(np.complex64)


@pytest.fixture(scope="module")
def clean():
    return noisy(uplink("a", A) + 1j * uplink("b", B))


def tuned(samples, offset_hz, rate_hz=1e6):
    return (samples * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(samples)))).astype(np.complex64)


def words(samples, dtype):
    parts = samples.view(np.float32).astype(float)
    if np.dtype(dtype).kind != "f":
        half = 2.0 ** (8 * np.dtype(dtype).itemsize - 1)
        parts = np.rint(parts * half + half * (np.dtype(dtype).kind == "u"))
    return parts.astype(dtype)


def write_pair(samples, about, captures=(), dtype="<f4", encoding="utf-8"):
    words(samples, dtype).tofile("x.sigmf-data")
    Path("x.sigmf-meta").write_text(json.dumps({"global": about, "captures": list(captures)}), encoding)


def assert_replays(here, *arguments):
    result = here("replay", *arguments, "--output", "xor.bin")
    assert (result["frames"], result["decoded"]) == (2, 2) and Path("xor.bin").read_bytes() == XOR
    return result


def test_two_transmitted_uplinks_add_up_to_their_xor(here):
    for name, data in (("a", A), ("b", B)):
        Path(name).write_bytes(data)
        here("transmit", "--terminal", name, "--input", name, "--output", name)
    a, b = (sigmf.fromfile(f"{name}.sigmf-meta") for name in "ab")
    a.validate()
    samples = a.read_samples()
    payloads = [note for note in a.get_annotations() if note["core:label"] == "payload"]
    assert [note["core:sample_count"] for note in payloads] == [8100 * 16] * 2
    for start in (note["core:sample_start"] for note in payloads):
        ramp = np.sin(np.pi / 2 * (np.arange(32) + 0.5) / 32) ** 2  # two symbols, outside the annotation
        envelope = np.r_[0, ramp, np.ones(8100 * 16), ramp[::-1], 0]
        assert np.allclose(np.abs(samples[start - 33 :][: len(envelope)]), envelope, atol=1e-5)
    (samples + b.read_samples()).tofile("both.cf32")
    assert_replays(here, "both.cf32", "--plot", "both.png")
    assert Path("both.png").stat().st_size > 10_000
    assert here("replay", "a", "--output", "alone.bin")["decoded"] == 2 and Path("alone.bin").read_bytes() == A


@pytest.mark.parametrize(("offset_hz", "ppm", "scale"), [(50e3, 50, 1e-12), (-50e3, 50, 1e25), (-31e3, -50, 1)])
def test_frames_are_found_through_offsets_dc_scale_and_imbalance(here, offset_hz, ppm, scale):
    both = np.pad(10**0.5 * uplink("a", A) + uplink("b", B), (123_457, 0))[:700_000]
    stretched = signal.resample(np.pad(both, (0, 100_000)), round(800_000 * (1 + 1e-6 * ppm)))
    ((noisy(tuned(stretched, offset_hz), 8) + 0.3 - 0.2j) * np.float32(scale)).tofile("x.cfile")
    assert_replays(here, "x.cfile")


def test_terminals_too_far_apart_are_reported_with_their_offsets(here):
    noisy(uplink("a", A) + tuned(np.roll(uplink("b", B), 40), 20e3)).tofile("x.cf32")
    result = here("replay", "x.cf32")
    assert (result["frames"], result["decoded"]) == (2, 0)
    late, high = (float(word) for word in result["records"][0]["problem"].split() if word[0] == "+")
    assert (late, high) == pytest.approx((2.5, 0.33), abs=0.03) and "too far apart" in result["notes"][0]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["f4", "f8", "i1", "u1", "i2", "u2", "i4", "u4"])
def test_every_sigmf_datatype(here, clean, dtype, order):
    ending = "" if dtype[1] == "1" else {"<": "_le", ">": "_be"}[order]
    write_pair(
        clean,
        {"core:datatype": f"c{dtype[0]}{8 * int(dtype[1])}{ending}", "core:sample_rate": 1e6},
        dtype=order + dtype,
    )
    assert_replays(here, "x")


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data", "x.sigmf", "x.sigmf.gz", "x.sigmf.zip"])
def test_pairs_and_archives_from_the_sigmf_package(here, clean, name):
    recording = sigmf.fromarray(clean)
    recording.sample_rate = 1e6
    recording.tofile("x" if "-" in name else name)
    assert_replays(here, name)


@pytest.mark.parametrize(("name", "dtype"), [("X.FC32", "<f4"), ("x.Sc16", "<i2"), ("x.cs8", "i1"), ("x.CU8", "u1")])
def test_raw_files_by_extension_with_the_last_sample_cut_off(here, clean, name, dtype):
    Path(name).write_bytes(words(clean, dtype).tobytes()[:-1])
    assert_replays(here, name)


@pytest.mark.parametrize("dtype", ["u1", "<i2", "24", "<f4"])
def test_wav(here, clean, dtype):
    if dtype == "24":
        with closing(wave.open("x.WAV", "wb")) as file:
            file.setparams((2, 3, 10**6, 0, "NONE", ""))
            file.writeframes(words(clean, "<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    else:
        wavfile.write("x.WAV", 10**6, words(clean, dtype).reshape(-1, 2))
    assert_replays(here, "x.WAV")


def test_standard_input(clean):
    command = [sys.executable, "-m", "testbed", "replay", "-", "--format", "cs16", "--json"]
    assert json.loads(subprocess.check_output(command, input=words(clean, "<i2").tobytes()))["decoded"] == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_old_sparse_metadata_with_a_byte_order_mark(here, clean, encoding):
    about = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "0.0.2"}
    write_pair(clean, about, [{"core:length": 5}, {"core:sample_start": 200_000}], encoding=encoding)
    assert_replays(here, "x")


@pytest.mark.parametrize("rate_hz", [2.4e6, 768e3, 1_000_400])
def test_another_sample_rate(here, clean, rate_hz):
    signal.resample(np.pad(clean, (0, 600_000 - len(clean))), round(0.6 * rate_hz)).tofile("x.cf32")
    assert_replays(here, "x.cf32", "--sample-rate", rate_hz)


@pytest.mark.parametrize("told_by", ["metadata", "option", "nothing"])
def test_a_recorder_tuned_off_centre(here, clean, told_by):
    captures = [{"core:sample_start": 0, "core:frequency": 915e6 - 600e3}] * (told_by == "metadata")
    write_pair(
        tuned(signal.resample_poly(clean, 2, 1), 600e3, 2e6),
        {"core:datatype": "cf32_le", "core:sample_rate": 2e6},
        captures,
    )
    assert_replays(here, "x", *["--offset", "600 kHz"] * (told_by == "option"))


def test_swapped_i_and_q_and_nans_are_recognised(here, clean):
    swapped = 1j * clean.conj()
    swapped[::5003] = np.nan
    swapped[200_000] = np.inf
    swapped.tofile("x.cf32")
    notes = " ".join(assert_replays(here, "x.cf32")["notes"])
    assert "mirrored" in notes and "NaN" in notes


def test_a_missing_slot_is_noted(here):
    samples = uplink("a", A + B)
    samples[LINK.slot_samples : 2 * LINK.slot_samples] = 0
    samples.tofile("x.cf32")
    assert "a's frame numbers skip 1" in here("replay", "x.cf32")["notes"][0]


def test_no_frame_is_found_in_noise_or_foreign_fsk(here):
    tones = np.random.default_rng(4).integers(0, 4, 60_000, np.uint8)
    noisy(np.pad(modulate(tones, LINK.cycles, Grid(0, 16))[1], (0, 500_000)), 30).tofile("x.cf32")
    assert here("replay", "x.cf32", "--sample-rate", 1e6)["frames"] == 0
    assert "--sample-rate" in here("replay", "x.cf32", exit_status=2)


def test_a_rate_in_megahertz_is_refused(here, clean):
    clean[:100].tofile("x.cf32")
    assert "samples a second" in here("replay", "x.cf32", "--sample-rate", 2.4, exit_status=2)


def test_a_second_recording_gives_its_name_and_their_folder_is_no_longer_enough(here):
    for name in ("relay", "relay-2"):
        made = recorder.Recorder(Path("rec"), "relay", LINK, failed_only=False)
        made.close()
        assert made.take_events() == [f"recording to {Path('rec', name)}"]
    assert "relay-2" in here("replay", "rec", exit_status=2)


@pytest.mark.parametrize(
    ("about", "cause"),
    [
        ({"core:sample_rate": None}, "sample_rate"),
        ({"core:datatype": "rf32_le"}, "real-valued"),
        ({"core:sha512": hashlib.sha512(b"other").hexdigest()}, "checksum"),
        ({"core:num_channels": 2}, "2 channels"),
        ({"pnc:version": 2}, "upgrade"),
        ({"core:dataset": "gone.bin"}, "gone.bin is missing"),
    ],
)
def test_what_is_unusable_is_named(here, clean, about, cause):
    write_pair(clean[:100], {"core:datatype": "cf32_le", "core:sample_rate": 1e6} | about)
    if "core:dataset" in about:
        Path("x.sigmf-data").unlink()
    assert cause in here("replay", "x", exit_status=2)


@pytest.mark.parametrize("name", ["m2", "m4", "m8", "m16", "lnc", "rayleigh", "doppler", "lost-terminal", "offsets"])
def test_the_corpus_still_decodes(here, name):
    """These were recorded with version 1 of the waveform and the format. They carry test frames."""
    result = here("replay", CORPUS / f"{name}.sigmf.xz")
    assert (result["frames"], result["decoded"], result["bit_errors"]) == (1, 1, 0) and result["bits"]
    assert "".join(result["records"][0]["numbers"]) == ("a" if name == "lost-terminal" else "ab")


def test_a_better_receiver_decodes_a_slot_that_failed_live(here):
    results = [here("replay", CORPUS / "failed-slot.sigmf.xz", *more) for more in ((), ("--receiver", "exact"))]
    assert [(r["as_live"], r["frames"], r["decoded"]) for r in results] == [(True, 1, 0), (True, 1, 1)]
    assert here("replay", CORPUS / "failed-slot.sigmf.xz", "--decoder", "sum-product")["decoded"] == 0
    assert sum(path.stat().st_size for path in CORPUS.iterdir()) < 3e6


def test_replay_says_who_chose_the_csi(here):
    Path("data").write_bytes(A[:100])
    Path("mine.toml").write_text('[receiver]\ncsi = "none"\n')
    here("transmit", "--terminal", "a", "--input", "data", "--output", "sent")
    recorded = CORPUS / "m4.sigmf.xz"
    for arguments, expected in (
        (["sent"], (Settings().receiver.csi, "default")),
        (["sent", "--config", "mine.toml"], ("none", "config")),
        ([recorded], ("partial", "recording")),
        ([recorded, "--csi", "full"], ("full", "option")),
        ([recorded, "--set", "receiver.csi=none"], ("none", "option")),
    ):
        result = here("replay", *arguments)
        assert (result["csi"], result["csi_source"]) == expected and result["decoded"] == 1


def test_replay_gives_the_live_decisions(here, pnc, ports):
    options = ("--json", "--frames", 8, "--ebn0", 3.24, "--no-pace", "--set", "air.a.downlink_gain_db=-2.2", *ports)
    live = pnc("run", *options, "--record", "all").result()
    pnc("run", *options, "--record", "failed", "--record-failed").result()
    assert 0 < live["relay"]["frame_errors"] < 8
    for name, counts in (("relay", live["relay"]), ("a", live["b_to_a"])):
        for folder in ("all", "failed"):
            sigmf.fromfile(f"{folder}/{name}.sigmf-meta").validate()
        result, failed = here("replay", f"all/{name}"), here("replay", f"failed/{name}")
        assert (result["frames"] - result["decoded"], result["bit_errors"]) == (
            counts["frame_errors"],
            counts["bit_errors"],
        )
        assert sum(record["iterations"] for record in result["records"]) == 8 * counts["mean_iterations"]
        bad = [record for record in result["records"] if not record["decoded"]]
        assert [record["numbers"] for record in failed["records"]] == [record["numbers"] for record in bad]
        times = [[record.pop("datetime") for record in records] for records in (failed["records"], bad)]
        assert all(times[0] + times[1]) and (name != "relay" or failed["records"] == bad)


def test_a_recording_cut_short_by_kill_still_opens(here, pnc, ports, tmp_path):
    nodes = [
        pnc("node", name, "--no-pace", *ports, *["--record", "rec"] * (name == "relay"))
        for name in ("relay", "a", "b", "air")
    ]
    data = tmp_path / "rec" / "relay.sigmf-data"
    nodes[0].wait_until(lambda: data.exists() and data.stat().st_size > 10 * 8 * LINK.slot_samples)
    for node in nodes:
        node.process.kill()
        node.wait()
    result = here("replay", "rec")
    assert result["as_live"] and result["decoded"] == result["frames"] >= 3


def test_a_full_disk_is_reported_and_the_recording_opens(here, tmp_path, clean):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8 * 400_000 + 3, limits[1]))
    try:
        with closing(recorder.Recorder(tmp_path, "relay", LINK, False)) as recording:
            for count in range(0, len(clean), 50_000):
                recording.take_block(Block(count, clean[count : count + 50_000]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "recording stopped" in recording.take_events()[1]  # after its name
    assert np.array_equal(sigmf.fromfile("relay.sigmf-meta").read_samples(), clean[:400_000])


def test_a_slow_disk_and_a_gap_each_start_a_new_capture(tmp_path, monkeypatch, clean):
    monkeypatch.setattr(recorder, "_QUEUED_BYTES", 8 * 2500)
    recording, released = recorder.Recorder(tmp_path, "a", LINK, False), threading.Event()
    save = recording._save
    monkeypatch.setattr(recording, "_save", lambda final=False: released.wait() and save(final))
    for count in range(0, 7000, 1000):
        if count == 5000:
            released.set()
            while recording._written < 3000:
                released.wait()
        recording.take_block(Block(count, clean[count : count + 1000], gap=count == 6000))
    recording.close()
    assert "too slow" in recording.take_events()[1]  # after its name
    captures = sigmf.fromfile(tmp_path / "a.sigmf-meta").get_captures()
    assert [(c["core:sample_start"], c["core:global_index"]) for c in captures] == [(0, 0), (3000, 5000), (4000, 6000)]


@pytest.mark.parametrize("from_hz", [2.4e6, 768e3, 61.44e6])
def test_resampling_in_pieces_equals_resampling_at_once(clean, from_hz):
    ratio = nearest_ratio(from_hz, 1e6)
    pieces = np.concatenate(list(resample(np.array_split(clean[:90_001], 7), ratio)))
    assert np.allclose(pieces, signal.resample_poly(clean[:90_001], ratio.numerator, ratio.denominator), atol=1e-6)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.just("cf32_le"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)
KEYS = "datatype sample_rate num_channels offset sha512 dataset sample_start global_index frequency header_bytes"
SECTION = st.dictionaries(
    st.sampled_from([f"core:{key}" for key in KEYS.split()] + ["pnc:version"]), VALUES, max_size=4
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(SECTION, st.lists(SECTION, max_size=3) | VALUES, st.binary(max_size=2), st.integers(0, 200))
def test_any_metadata_parses_or_is_refused(about, captures, damage, at):
    text = json.dumps({"global": {"core:datatype": "ci8"} | about, "captures": captures}).encode()
    for data in (text, text[:at] + damage + text[at:]):
        with suppress(RecordingError):
            starts = [capture.start for capture in parse_metadata(io.BytesIO(data)).captures]
            assert starts == sorted(starts) and starts[0] == 0
