"""Replay of an adaptive link, and of repeats."""

import shutil
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from dsp.waveform.fsk import Grid
from nodes.protocol.frames import known_data
from nodes.protocol.headers import FrameName, Kind
from nodes.recording.recorder import Recorder
from nodes.runtime.simulation import Simulation
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from testbed.playback.copies import Copies

LINK = "link.adapt=true link.code=qc1920-1/2 link.samples_per_symbol=8 air.ebn0_db=8"
RAW = ("--code", "qc1920-1/2", "--samples-per-symbol", 8, "--sample-rate", "1M")
FRAMES = 12


def config():
    return load_config("loopback", map(Override.parse, LINK.split()))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The noise rises by 4 dB after the third frame, so that frames fail, are repeated, and the rate falls."""
    folder = tmp_path_factory.mktemp("adaptive")
    simulation = Simulation(config().settings, dict.fromkeys("ab", Traffic(test_frames=FRAMES)))
    seen = {"relay": [], "a": []}
    with ExitStack() as held:
        recorders = {
            name: [
                held.enter_context(closing(Recorder(folder / kind, name, simulation.link, kind == "failed")))
                for kind in ("all", "failed")
            ]
            for name in seen
        }

        def hear(name, block):
            for recorder in recorders.get(name, ()):
                recorder.take_block(block)
            return block

        def see(slot_report, name):
            for recorder in recorders[name]:
                recorder.take_slot_report(slot_report)
            seen[name] += [slot_report.payload] if slot_report.payload else []

        simulation.on_block = hear
        for name in seen:
            simulation.nodes[name].on_slot_report = lambda slot_report, name=name: see(slot_report, name)
        simulation.run(40, lambda: len(seen["relay"]) >= 3)
        simulation.medium.esn0_db = 4.0
        simulation.run(80, lambda: simulation.finished)
        simulation.run(2)
    assert len({payload.mode for payload in seen["relay"]}) > 1 and simulation.statuses["relay"].received.combined
    return SimpleNamespace(folder=folder, seen=seen, link=simulation.link)


def xor_of(link, frames):
    parts = [known_data(name, frame.number, link.capacities_bytes[frame.mode]) for name, frame in frames.items()]
    return bytes(a ^ b for a, b in zip(*parts, strict=True)) if len(parts) == 2 else parts[0]


@pytest.mark.parametrize("name", ["relay", "a"])
def test_a_nodes_recording_gives_its_live_decisions_at_each_rate(here, run, name):
    result = here("replay", run.folder / "all" / name)
    live = [
        (run.link.modes[p.mode].code.name, not p.counts.frame_errors, bool(p.counts.combined)) for p in run.seen[name]
    ]
    assert result["as_live"] and [(r["code"], r["decoded"], r["combined"]) for r in result["records"]] == live
    assert len(result["codes"]) > 1 and not any("skip" in note for note in result["notes"])
    failed = here("replay", run.folder / "failed" / name)
    assert [r["code"] for r in failed["records"]] == [code for code, decoded, _ in live if not decoded]


def test_bare_samples_need_the_option_and_give_each_frame_once(here, run):
    shutil.copy(run.folder / "all" / "relay.sigmf-data", "bare.cf32")
    result = here("replay", "bare.cf32", *RAW, "--adapt", "--output", "out")
    sent = {xor_of(run.link, payload.frames) for payload in run.seen["relay"] if payload.intact}
    written = [Path("out").read_bytes().count(data) for data in sent]
    assert max(written) == 1 and sum(written) >= len(sent) - 2  # with no loop to lean on, a marginal frame can fail
    assert result["frames"] == len(run.seen["relay"]) and result["repeats"] >= result["combined"] > 0
    assert not any("skip" in note for note in result["notes"])
    alone = here("replay", run.folder / "all" / "relay", "--no-combine")
    assert alone["as_live"] and not alone["combined"] and alone["decoded"] < result["decoded"]

    Path("short.cf32").write_bytes(Path("bare.cf32").read_bytes()[: 8 * 4 * run.link.slot_samples])
    result = here("replay", "short.cf32", *RAW)
    assert not result["frames"] and "add --adapt" in result["notes"][-1]


def copies_of(*payloads):
    """Each payload is (slot, A's number, B's number, data); data in capitals is intact."""
    link = config().build_link()
    copies, written = Copies(link, uplink=True), []
    for slot, a, b, data in payloads:
        frames = {name: FrameName(Kind.DATA, number) for name, number in (("a", a), ("b", b)) if number is not None}
        payload = SimpleNamespace(frames=frames, intact=data.isupper())
        copies.add(SimpleNamespace(slot=Grid(slot * link.slot_samples, 8), payload=payload, data=data.encode()))
        written += copies.take()
    return b"".join([*written, *copies.take(final=True)]).decode(), copies.failed, copies.skips("a")


@pytest.mark.parametrize(
    ("payloads", "expected"),
    [
        ([(0, 0, 0, "x"), (1, 1, 1, "Y"), (2, 0, 0, "X"), (3, 3, 3, "Z")], ("XYZ", 0, 0)),
        ([(0, 0, 0, "X"), (1, 0, 0, "X"), (2, 0, 0, "x"), (4, 4, 4, "Z")], ("XZ", 0, 1)),
        ([(0, 4095, 0, "x"), (1, 4095, 0, "w"), (2, 1, 2, "Y")], ("wY", 1, 0)),
        ([(0, 0, 0, "x"), (1, 0, 1, "Y"), (2, 2, 0, "Z")], ("YZ", 0, 0)),  # each half came beside another frame
        ([(0, 0, None, "X"), (9, 0, None, "Y")], ("XY", 0, 0)),  # a restart
        ([(0, 0, None, "X"), (4096, 0, None, "X")], ("XX", 0, 0)),  # the numbers have come round
    ],
)
def test_a_frame_is_written_once_and_in_its_place(payloads, expected):
    assert copies_of(*payloads) == expected


def test_the_pinned_recording_of_waveform_2_still_decodes(here):
    result = here("replay", Path(__file__).parents[2] / "data" / "recordings" / "adaptive.sigmf.xz")
    assert [(r["code"], r["decoded"]) for r in result["records"]] == [("qc1920-2/3", True), ("qc1920-1/2", True)]
    assert (result["bits"], result["bit_errors"]) == (1280 + 960, 0)
