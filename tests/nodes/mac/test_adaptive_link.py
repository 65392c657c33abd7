"""Rate adaptation and hybrid ARQ, with the real nodes and air and the short codes."""

import itertools

import numpy as np
import pytest

from nodes.mac.adaptation import RatePolicy
from nodes.protocol.link import Link, LinkError
from nodes.protocol.streams import Block
from nodes.runtime.simulation import Simulation
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

ADAPT = "link.adapt=true"
# The Es/N0 at which rate 3/5 loses half its frames, with known phases on ideal correlators; see docs/codes.md.
THRESHOLD_DB = 3.8


def configured(*assignments):
    changes = ("link.code=qc1920-3/5", "link.samples_per_symbol=8", "link.sample_rate_hz=5e5", *assignments)
    return load_config("loopback", map(Override.parse, changes)).settings


def start(esn0_db, *assignments, traffic=None):
    simulation = Simulation(configured(*assignments), traffic)
    simulation.medium.esn0_db = esn0_db
    return simulation


class Files:
    """One file each way."""

    def __init__(self, folder, size_bytes):
        self.folder, self.data = folder, {name: np.random.default_rng(ord(name)).bytes(size_bytes) for name in "ab"}
        for name, data in self.data.items():
            (folder / name).write_bytes(data)

    def traffic(self, life=0):
        return {n: Traffic(None, (self.folder / n,), self.folder / "got", ord(n) + 10 * life) for n in "ab"}

    def arrived(self):
        return {path.name: path.read_bytes() for path in self.folder.glob("got/[ab]")} == self.data


def code_of(simulation):
    return simulation.statuses["relay"].mode.code.rpartition("-")[2]


def delivered(simulation):
    return np.array([simulation.statuses[name].delivered_bytes for name in "ab"])


@pytest.mark.parametrize(("esn0_db", "rates"), [(-0.2, ["1/4"]), (5.3, ["3/5", "2/3"]), (20, ["8/9"])])
def test_it_starts_cold_settles_and_loses_no_test_frame(esn0_db, rates):
    simulation = start(esn0_db, ADAPT, traffic={name: Traffic(40) for name in "ab"})
    simulation.run(30)
    changes = simulation.statuses["relay"].mode.changes
    assert code_of(simulation) in rates
    simulation.run(15)
    assert simulation.statuses["relay"].mode.changes <= changes + 1
    assert simulation.run(40, lambda: simulation.finished) < 40
    for name in "ab":
        counts = simulation.statuses[name].received
        assert (counts.frames, counts.frame_errors, counts.bit_errors) == (40, 0, 0)


@pytest.mark.parametrize("seed", range(4, 8))
def test_data_flows_within_ten_slots_of_a_drop_and_the_rate_climbs_back(seed):
    simulation = start(11, ADAPT, f"air.seed={seed}")
    simulation.run(25)
    simulation.medium.esn0_db = 1
    simulation.run(2)
    before = delivered(simulation)
    simulation.run(8)  # six, and one more for each frame that the low level then loses
    assert all(delivered(simulation) > before)
    assert code_of(simulation) in ("1/4", "1/3")
    assert "carries" in simulation.statuses["relay"].mode.reason
    simulation.medium.esn0_db = 11
    simulation.run(12)
    assert code_of(simulation) == "8/9"


@pytest.mark.parametrize("scheme", ["dnc", "lnc", "routing"])
def test_files_cross_changes_of_rate_and_restarts(tmp_path, scheme):
    files = Files(tmp_path, 9_000)
    simulation = start(12, ADAPT, f"link.scheme={scheme}", traffic=files.traffic())
    for life, (victim, esn0_db) in enumerate(zip(("relay", "a", "b"), (1.5, 12, 4), strict=True), 1):
        simulation.run(28)
        simulation.medium.esn0_db = esn0_db
        simulation.run(8)
        simulation.kill(victim)
        simulation.revive(victim, files.traffic(life).get(victim, Traffic()))
    simulation.run(200, files.arrived)
    assert files.arrived()
    assert not [event for _, _, event in simulation.events if "malformed" in event]


def test_terminals_never_send_different_rates_when_one_loses_beacons():
    simulation, rng, modes = start(12, ADAPT), np.random.default_rng(2), []
    simulation.nodes["relay"].on_slot_report = lambda slot: modes.append(
        [sync_header.header.frame.mode for sync_header in slot.sync_headers if sync_header.has_payload]
    )
    for slot in range(90):
        deaf = slot > 12 and rng.random() < 0.15
        simulation.on_block = lambda name, block, deaf=deaf: (
            Block(block.count, 0 * block.samples) if deaf and name == "a" else block
        )
        simulation.medium.esn0_db = 12 if slot // 10 % 2 else 3
        simulation.run(1)
    assert all(len(set(sent)) <= 1 for sent in modes)
    assert len({sent[0] for sent in modes if len(sent) == 2}) >= 2 and sum(len(sent) == 1 for sent in modes) >= 3


def test_a_terminal_that_is_a_slot_late_costs_only_the_slots_in_which_the_rate_changes():
    simulation = start(12, ADAPT, "air.a.latency_samples=22000")  # 0.72 slot
    simulation.run(30)
    simulation.medium.esn0_db = 5.5
    simulation.run(25)
    before = simulation.statuses["b"].received.frames
    simulation.run(30)
    assert simulation.statuses["b"].received.frames - before >= 24
    assert sum("over half a slot" in event for _, _, event in simulation.events) == 1


@pytest.mark.parametrize(
    ("gains", "combines_at"),
    [
        ((), ("relay", "a", "b")),
        (("air.a.uplink_gain_db=8", "air.b.uplink_gain_db=8"), ("a", "b")),
        (("air.a.downlink_gain_db=8", "air.b.downlink_gain_db=8"), ("relay",)),
    ],
)
@pytest.mark.parametrize("waveform", [1, 2])
def test_below_the_threshold_files_cross_only_by_combining(tmp_path, gains, combines_at, waveform):
    files, settings = Files(tmp_path, 2_000), (f"link.waveform={waveform}", *gains)
    simulation = start(THRESHOLD_DB - 1.8, *settings, traffic=files.traffic())
    simulation.run(150, files.arrived)
    assert files.arrived()
    # Two copies gain 3 dB, so one repeat on each weak hop is enough. A full queue adds a few on the uplink.
    assert all(status.repeats_sent <= 1.25 * status.frames_sent for status in simulation.statuses.values())
    assert all(simulation.statuses[name].received.combined >= 15 for name in combines_at)


def test_without_combining_nothing_crosses_there(tmp_path):
    simulation = start(THRESHOLD_DB - 1.8, "link.combine=false", traffic=Files(tmp_path, 2_000).traffic())
    simulation.run(40)
    assert simulation.statuses["relay"].received.frames > 0 and not any(delivered(simulation))
    assert [status.repeats_sent for status in simulation.statuses.values()] == [0, 0, 0]


def test_a_strong_terminal_goes_on_while_only_the_weak_one_repeats(tmp_path):
    gains = "air.a.uplink_gain_db=10", "air.a.downlink_gain_db=10", "air.b.downlink_gain_db=10"
    simulation = start(THRESHOLD_DB - 2.3, *gains, traffic=Files(tmp_path, 20_000).traffic())
    simulation.run(70)
    a, b, relay = (simulation.statuses[name] for name in ("a", "b", "relay"))
    assert a.repeats_sent <= 2 and b.repeats_sent >= 20 and relay.received.combined >= 15
    assert 0.3 * b.delivered_bytes < a.delivered_bytes < 0.7 * b.delivered_bytes


def test_test_frames_at_a_fixed_rate_are_never_repeated():
    simulation = start(THRESHOLD_DB - 1.8)
    simulation.run(20)
    assert simulation.statuses["a"].received.frame_errors >= 8 and simulation.statuses["a"].repeats_sent == 0


@pytest.mark.parametrize(("failing_share", "best"), [(0.0, 5), (0.02, 5), (0.3, 4), (0.6, 4)])
def test_between_two_rates_the_policy_picks_the_better_and_stays(failing_share, best):
    """Rate 2/3 gives 11% more than 3/5, and a failure costs it one more slot, so it wins below FER 0.11."""
    policy, rng, chosen = RatePolicy(Link.from_settings(configured(ADAPT)).modes, 3, True), np.random.default_rng(1), []
    for _ in range(1000):
        policy.note_payload({"hop": 5 - (rng.random() < failing_share)})
        chosen.append(policy.mode)
    assert np.mean(np.array(chosen[50:]) == best) > 0.95
    assert sum(one != other for one, other in itertools.pairwise(chosen[50:])) <= 4


def test_settings_that_cannot_adapt_are_refused():
    with pytest.raises(LinkError, match="many rates, and paper-lnc-2/3 has none"):
        Link.from_settings(configured(ADAPT, "link.code=paper-lnc-2/3"))
    with pytest.raises(Exception, match="waveform 1 has no field"):
        configured(ADAPT, "link.waveform=1")


@pytest.mark.parametrize("change", ["link.code=qc1920-2/3", "link.code=qc1920-5/6"])
def test_another_code_is_named_in_waveform_2(change):
    simulation = start(12, "link.waveform=2", "link.code=qc1920-3/4")
    other = Simulation(configured("link.waveform=2", change))
    simulation.nodes["a"] = other.nodes["a"]
    simulation.run(6)
    assert any(name == "a" and "another link.code" in event for name, _, event in simulation.events)
