"""The whole link in rooms where a receiver with one gain and one noise level fails."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import Kind
from nodes.reception.forecast import identify
from nodes.runtime.simulation import Simulation
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

FRAMES = 5
MOVING = ("air.channel=doppler", "air.a.speed_kmh=118", "air.b.speed_kmh=59")


def simulation_of(*assignments, traffic=None):
    settings = load_config("loopback", map(Override.parse, assignments)).settings
    return Simulation(settings, traffic or dict.fromkeys("ab", Traffic(FRAMES)))


def finish(simulation):
    simulation.run(FRAMES + 30, lambda: simulation.finished)
    return [simulation.statuses[name].delivered_bytes // simulation.link.capacity_bytes for name in "ab"]


@pytest.mark.parametrize(
    "assignments",
    [
        ("air.ebn0_db=4",),
        ("air.ebn0_db=2.6", "link.code=dvbs2-short-1/4"),  # the headers need phases too
        ("air.ebn0_db=8.2", "air.profile=tu6"),
        ("air.ebn0_db=14.2", "air.profile=tu6", "receiver.csi=partial"),
        ("air.ebn0_db=14.2", "air.taps=[{delay_ns=0}, {delay_ns=15000, power_db=-1}]"),
        ("air.ebn0_db=15.2", "air.profile=tu6", *MOVING),
        ("air.ebn0_db=40", "air.profile=tu6", *MOVING),
        ("air.ebn0_db=9", *(f"air.{name}.jump_ppm=0.5" for name in ("relay", "a", "b"))),
    ],
)
def test_every_frame_crosses(assignments):
    assert finish(simulation_of(*assignments)) == [FRAMES, FRAMES]


@pytest.mark.parametrize("csi", ["auto", "none"])
def test_a_carrier_on_a_tone_is_reported_and_costs_no_frame(csi):
    carrier = 'air.interferers={kind="carrier", level_db=10, frequency_hz=68905}'
    simulation = simulation_of("air.ebn0_db=14.2", carrier, f"receiver.csi={csi}")
    assert finish(simulation) == [FRAMES, FRAMES]
    (found,) = simulation.statuses["relay"].receiver.carriers
    assert found.frequency_hz == pytest.approx(68905 - 7 * 915, abs=150)  # the relay's crystal is 7 ppm fast
    assert found.level_db == pytest.approx(25, abs=2)


def test_bursts_are_reported_and_cost_no_frame():
    simulation = simulation_of(
        "air.ebn0_db=14.2", 'air.interferers={kind="bursts", level_db=20, duty=0.05, duration_s=0.002}'
    )
    shares = []
    simulation.nodes["relay"].on_slot_report = lambda seen: (
        seen.payload and shares.append(seen.payload.report.burst_share)
    )
    assert finish(simulation) == [FRAMES, FRAMES]
    assert np.mean(shares) == pytest.approx(0.05, abs=0.04)  # about 16 bursts


def test_reported_gains_are_the_taps_frequency_response():
    taps = "air.taps=[{delay_ns=0, phase_deg=0}, {delay_ns=1500, power_db=-3, phase_deg=60}]"
    simulation = simulation_of("air.ebn0_db=14.2", taps)
    finish(simulation)
    response = np.abs(
        1 + 10 ** (-3 / 20) * np.exp(1j * np.pi / 3 - 2j * np.pi * 62.5e3 * np.array([-2, -1, 1, 2]) * 1.5e-6)
    )
    for gains_db in simulation.statuses["relay"].receiver.gains_db.values():
        assert gains_db - np.mean(gains_db) == pytest.approx(
            20 * np.log10(response / np.exp(np.log(response).mean())), abs=1
        )


def test_a_fallback_is_reported():
    simulation = simulation_of("air.channel=rayleigh", "air.ebn0_db=15")
    assert finish(simulation) == [FRAMES, FRAMES]
    for status in simulation.statuses.values():
        assert status.receiver.csi == "none" and status.receiver.fallback


def erase_sync_headers(simulation, senders):
    """Every other sync header of those senders leaves the antenna as silence, once the link is aligned."""
    layout, counts = simulation.link.layout, dict.fromkeys(senders, 0)

    def transmit(name, burst, send=simulation.medium.transmit):
        length = (layout.sync_header_symbols(name) + 2) * 16
        is_sync_header = name == "relay" or len(burst.samples) < 2 * length
        if name in senders and is_sync_header and simulation.nodes[name]._status.state in ("aligned", "beaconing"):
            counts[name] += 1
            if counts[name] > (4 if name == "relay" else 1) and counts[name] % 2:
                burst = replace(burst, samples=burst.samples * (np.arange(len(burst.samples)) >= length))
        return send(name, burst)

    simulation.medium.transmit = transmit


@pytest.mark.parametrize("scheme", ["dnc", "lnc", "routing"])
@pytest.mark.parametrize("senders", [("a",), ("a", "b"), ("relay",)])
def test_a_lost_sync_header_costs_no_frame(scheme, senders):
    simulation, missed = simulation_of(f"link.scheme={scheme}"), set()
    erase_sync_headers(simulation, senders)
    for node in simulation.nodes.values():
        node.on_slot_report = lambda seen: seen.payload and missed.update(seen.payload.report.missed_headers)
    assert finish(simulation) == [FRAMES, FRAMES]
    assert missed == set(senders)


def test_a_frame_without_a_header_keeps_its_kind(tmp_path):
    content = np.random.default_rng(1).bytes(5000)
    (tmp_path / "sent.bin").write_bytes(content)
    traffic = {t: Traffic(files=(tmp_path / "sent.bin",), output_dir=tmp_path / t, incarnation=ord(t)) for t in "ab"}
    simulation, kinds = simulation_of(traffic=traffic), set()
    erase_sync_headers(simulation, ("a", "b"))
    simulation.nodes["relay"].on_slot_report = lambda seen: (
        seen.payload and kinds.update(f.kind for f in seen.payload.frames.values())
    )
    simulation.run(40, lambda: simulation.finished)
    assert kinds == {Kind.DATA} and (tmp_path / "b" / "sent.bin").read_bytes() == content


def test_only_the_right_numbers_pass_the_crc():
    bits = pack_frame(b"one", "a", 4095, 9720) ^ pack_frame(b"two", "b", 7, 9720)
    options = {"a": [4094, 4095, 0, None], "b": [*range(20), None]}
    assert identify(bits, options) == {"a": 4095, "b": 7}
    assert identify(bits, options | {"b": [6, 8, None]}) is None
    assert identify(np.zeros_like(bits), options) is None
