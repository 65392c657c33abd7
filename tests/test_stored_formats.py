"""Every format that release ba56d56 stored, from a file that it wrote. Recordings are in test_replay.py."""

import hashlib
import json
import shutil
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import ldpc
from nodes.telemetry.socket_keys import read_key
from nodes.transport import Endpoint
from testbed.config import load_config

STORED = Path(__file__).parent / "data" / "version-1"


def read(path):
    return json.loads(path.read_text())


def assert_holds(new, old, tolerance=1e-9):
    """Every key and value of the old document is in the new one."""
    if isinstance(old, dict):
        for key in old.keys() - {"pnc_version", "pnc_commit"}:
            assert_holds(new[key], old[key], tolerance)
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item, tolerance)
    else:
        assert new == (pytest.approx(old, abs=tolerance) if isinstance(old, float) else old)


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


def test_a_config_keeps_every_value():
    path = STORED / "config.toml"
    assert_holds(load_config(str(path)).settings.model_dump(), tomllib.loads(path.read_text()))


@pytest.mark.parametrize(("name", "digest"), [("code.json", "5869a1cb08d42737"), ("code.alist", "5869a1cb08d42737")])
def test_a_code_file_gives_the_same_codeword(name, digest):
    code = ldpc.load(STORED / "design" / name)
    assert hashlib.sha256(code.encode(np.arange(code.k) % 3 == 0).tobytes()).hexdigest()[:16] == digest


def test_a_key_gives_the_same_public_key():
    assert read_key(str(STORED / "key"))[0] == b"U>:{k-fR7{pfDFSoh#5-!Gs<5l?UMkHW]m?0[iXM"


@pytest.mark.fresh_commands
def test_a_design_resumes_with_its_candidates(pnc, copy):
    folder = copy("design")
    (folder / "code.json").unlink()
    case = ("--order", 2, "--length", 400, "--rate", "1/2", "--frames", 10, "--receiver", "exact", "--method", "paper")
    pnc("design", *case, "--no-chart", "--workers", 1, "--json").result()
    assert read(folder / "design.json") == read(STORED / "design" / "design.json")
    assert read(folder / "code.json")["columns"] == read(STORED / "design" / "code.json")["columns"]


def test_rates_keep_their_keys_and_values(pnc, tmp_path):
    folder = tmp_path / "rates"
    pnc("rate", "--order", 2, "--output", "rates", "--plot", "svg", "--json").result()
    assert_holds(read(folder / "rates.json"), read(STORED / "rates" / "rates.json"), 0.01)


@pytest.mark.fresh_commands
def test_a_reproduction_resumes_from_its_sweeps_and_gives_the_same_results(pnc, copy):
    folder = copy("paper")
    (folder / "results.json").unlink()
    pnc("reproduce", "--quick", "--only", "lnc", "--output", "paper", "--plot", "svg", "--json").result()
    assert_holds(read(folder / "results.json"), read(STORED / "paper" / "results.json"), 0.01)
    for old in (STORED / "paper" / "sweeps").iterdir():
        points = {point["ebn0_db"]: point for point in read(folder / "sweeps" / old.name)["points"]}
        for point in read(old)["points"]:  # a resumed search may look at more points
            assert_holds(points[point["ebn0_db"]], point)


def test_an_lnc_sweep_in_doppler_is_read_as_it_was_measured(pnc, copy):
    copy("lnc")
    sweep = ("ber", "--json", "--code", "paper-lnc-2/3", "--scheme", "lnc", "--channel", "doppler", "--ebn0", 11)
    sweep += ("--frames", 5, "--workers", 1, "--set", "air.a.speed_kmh=300")
    refused = pnc(*sweep, "--set", "air.b.speed_kmh=0", "--output", "lnc")
    assert refused.wait() == 2 and "doppler_per_symbol" in refused.stderr
    resumed, fresh = (pnc(*sweep, "--set", "air.b.speed_kmh=300", *more).result() for more in (("--output", "lnc"), ()))
    for result in (resumed, fresh):
        assert_holds(result["points"], read(STORED / "lnc" / "ber.json")["points"])


def test_a_frame_log_grows_by_lines_that_have_every_old_key(pnc, ports, tmp_path):
    log = Path(shutil.copy(STORED / "frames.jsonl", tmp_path))
    pnc("run", "--frames", 2, "--no-pace", "--csi", "partial", "--log", log, "--json", *ports).result()
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert len(lines) == 12
    old, new = (sorted(half, key=lambda line: (line["node"], line["numbers"]["a"])) for half in (lines[:6], lines[6:]))
    for before, after in zip(old, new, strict=True):
        assert all(type(after[key]) is type(value) for key, value in before.items())
        assert all(after["senders"][name].keys() >= heard.keys() for name, heard in before["senders"].items())
        assert all(after[key] == before[key] for key in ("version", "node", "decoded", "bit_errors"))


def test_the_transport_understands_and_repeats_the_stored_payloads(tmp_path):
    content = b"Sent by transport version 1.\n" * 8
    (tmp_path / "hello.txt").write_bytes(content)
    (tmp_path / "got").mkdir()
    with (
        closing(Endpoint(120, [tmp_path / "hello.txt"], None, 1)) as a,
        closing(Endpoint(120, [], tmp_path / "got", 2)) as b,
    ):
        for stored in read(STORED / "transport.json"):
            assert [payload and payload.hex() for payload in (a.next_payload(), b.next_payload())] == stored
            for payload, receiver in zip(stored, (b, a), strict=True):
                if payload:
                    receiver.deliver(bytes.fromhex(payload).ljust(120, b"\0"))
    assert (tmp_path / "got" / "hello.txt").read_bytes() == content
