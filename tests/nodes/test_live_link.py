"""The real nodes and the real air in one process."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import ldpc
from dsp.waveform.fsk import Grid
from nodes.protocol.bursts import uplink_bursts
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link, LinkError
from nodes.protocol.streams import Block
from nodes.reception.buffer import Window
from nodes.reception.payloads import PayloadReceiver
from nodes.reception.sync_headers import SyncHeaderReader
from nodes.reception.uplink import receive_uplink
from nodes.runtime.simulation import Simulation
from nodes.scanner import Scanner
from nodes.terminal import Terminal
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from tools.measurements.faults import slots_after_radio_fault, slots_to_recover


def configured(*assignments):
    return load_config("loopback", map(Override.parse, assignments)).settings


def aligned(simulation):
    return all(simulation.statuses[terminal].state == "aligned" for terminal in "ab")


def good_frames(simulation, name):
    counts = simulation.statuses[name].received
    return counts.frames - counts.frame_errors


def exchange(frames, *assignments):
    simulation = Simulation(configured(*assignments), {"a": Traffic(frames), "b": Traffic(frames)})
    simulation.run(frames + 30, lambda: simulation.finished)
    return simulation


@pytest.mark.parametrize("carrier", ["915 MHz", "2.4 GHz"])
@pytest.mark.parametrize(("channel", "ebn0_db", "ppm"), [("awgn", 7.5, 25), ("rayleigh", 14, -25)])
def test_terminals_align_within_ten_slots_and_stay(carrier, channel, ebn0_db, ppm):
    oscillators = [f"air.relay.ppm={ppm}", f"air.a.ppm={-ppm}", "air.b.ppm=3.3"]
    simulation = Simulation(
        configured(f"link.carrier_hz={carrier}", f"air.channel={channel}", f"air.ebn0_db={ebn0_db}", *oscillators)
    )
    simulation.run(10, lambda: aligned(simulation))
    assert aligned(simulation)
    errors = []
    simulation.on_burst = lambda name, burst: errors.append(name != "relay" and simulation.true_error(name, burst))
    simulation.run(12)
    errors = np.array([error for error in errors if error])
    assert len(errors) == 24
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.03
    assert simulation.statuses["a"].oscillator_ppm == pytest.approx(-2 * ppm, abs=0.6)
    assert simulation.statuses["relay"].missed_limits == 0


@pytest.mark.parametrize(
    "assignments",
    [
        ("link.order=2", "air.ebn0_db=12"),
        ("link.order=8", "link.code=dvbs2-short-1/4"),
        ("link.order=16", "link.samples_per_symbol=27"),
        ("link.sample_rate_hz=2e6", "link.samples_per_symbol=8", "link.lead_slots=2"),
        ("air.channel=rayleigh", "air.ebn0_db=14.3"),
        ("air.channel=doppler", "air.ebn0_db=25", "air.a.speed_kmh=40", "air.b.speed_kmh=20"),
        ("air.a.uplink_gain_db=10", "receiver.csi=full"),
        ("air.ebn0_db=60",),
        ("link.scheme=lnc",),
        ("link.scheme=routing",),
        ("receiver.decoder=min-sum",),
        ("link.scheme=lnc", "link.code=paper-lnc-4/5", "air.ebn0_db=11"),
    ],
)
def test_every_frame_crosses(assignments):
    simulation = exchange(5, *assignments)
    assert simulation.finished
    for terminal in "ab":
        counts = simulation.statuses[terminal].received
        assert (counts.frames, counts.frame_errors, counts.bit_errors) == (5, 0, 0)


@pytest.mark.parametrize("csi", ["partial", "auto"])
def test_broadcast_raw_error_rate_is_the_closed_form(csi):
    simulation = exchange(10, "air.ebn0_db=8", f"receiver.csi={csi}")
    # A window's two edge samples count by f and 1 − f, which takes 2f(1 − f), on average 1/3 sample, off the noise.
    esn0 = 10**0.8 * 0.6 * 2 / (1 - 1 / 3 / 16)
    symbol_rate = sum((-1) ** (i + 1) * math.comb(3, i) / (i + 1) * math.exp(-esn0 * i / (i + 1)) for i in (1, 2, 3))
    if csi == "auto":  # coherent orthogonal signals
        symbol_rate = 1 - stats.norm.expect(lambda x: stats.norm.cdf(x + math.sqrt(2 * esn0)) ** 3)
    for terminal in "ab":
        counts = simulation.statuses[terminal].received
        expected = counts.raw_bits * symbol_rate * 2 / 3
        scatter = 4 * math.sqrt(1.5 * expected)  # errors come 1 or 2 at a time
        # No receiver beats theory. The 0.15 dB that an estimated channel may cost is 14% more errors here.
        assert expected - scatter < counts.raw_bit_errors < 1.14 * expected + scatter


@pytest.mark.parametrize("adapt", [False, True])
def test_frames_cross_the_wrap_of_their_numbers(adapt):
    settings = configured("link.code=qc1920-1/2", f"link.adapt={adapt}", "air.ebn0_db=12")
    simulation, numbers = Simulation(settings, {"a": Traffic(30), "b": Traffic(30)}), set()
    for terminal in "ab":
        simulation.nodes[terminal]._framer._bursts = 4096 - 20
    simulation.nodes["relay"].on_slot_report = lambda slot: (
        slot.payload and numbers.add(slot.payload.frames["a"].number)
    )
    simulation.run(90, lambda: simulation.finished)
    assert {4095, 0} <= numbers and [good_frames(simulation, terminal) for terminal in "ab"] == [30, 30]


def test_below_the_threshold_headers_hold_and_every_frame_is_counted_as_bad():
    simulation = exchange(4, "air.channel=rayleigh", "air.ebn0_db=11")
    for name in ("relay", "a", "b"):
        counts = simulation.statuses[name].received
        assert (counts.frames, counts.frame_errors, counts.bits) == (4, 4, 4 * 9720)
        assert counts.bit_errors > 400


@pytest.mark.parametrize("phase_rad", [0, math.pi / 2, math.pi])
def test_no_phase_between_the_terminals_cancels_a_frame(phase_rad):
    link, rng = Link.from_settings(configured()), np.random.default_rng(1)
    noise_power = 16 / (10**0.8 * 1.2)
    samples = rng.standard_normal((link.slot_samples, 2)) @ [1, 1j] * math.sqrt(noise_power / 2)
    for terminal, split_tones, gain in (("a", 0.005, 1), ("b", -0.005, np.exp(1j * phase_rad))):
        header = UplinkHeader(link.fingerprint, FrameName(Kind.DATA, 0))
        message = pack_frame(terminal.encode(), terminal, 0, 9720)
        for burst in uplink_bursts(link, terminal, header, message, Grid(0, 16, split_tones)):
            samples[burst.count : burst.count + len(burst.samples)] += gain * burst.samples
    window = Window(0, samples.astype(np.complex64))
    sync_headers = SyncHeaderReader(link).search(window, "ab", 0, 0)
    payload = receive_uplink(link, PayloadReceiver(link), window, {"a": Grid(0, 16)}, sync_headers)
    assert payload.intact and payload.data[:2] == bytes([ord("a") ^ ord("b"), 0])


@pytest.mark.parametrize("leakage", [(), tuple(f"air.{name}.leakage_db=6" for name in ("relay", "a", "b"))])
def test_latencies_of_any_size_are_ranged(leakage):
    latencies = ["air.a.latency_samples=151234.5", "air.b.latency_samples=401000.2"]
    relay = ["air.relay.latency_samples=90000.7"] if leakage else []
    simulation = exchange(3, *latencies, *leakage, *relay)
    assert [good_frames(simulation, terminal) for terminal in "ab"] == [3, 3]


@pytest.mark.parametrize("sizes", [(0, 4000), (3000, None)])
def test_files_cross_at_a_loss_making_snr(sizes, tmp_path):
    traffic = {}
    for terminal, size in zip("ab", sizes, strict=True):
        files = () if size is None else (tmp_path / f"{terminal}.bin",)
        for path in files:
            path.write_bytes(bytes(size))
        traffic[terminal] = Traffic(files=files, output_dir=tmp_path / f"at-{terminal}", incarnation=ord(terminal))
    simulation = Simulation(configured("air.channel=block", "air.ebn0_db=12"), traffic)
    relay = simulation.nodes["relay"]
    decode = relay._payloads.decode

    def drown_the_first(window, *more):  # so that a frame is lost whatever the fades are
        relay._payloads.decode = decode
        return decode(replace(window, samples=window.samples[::-1].copy()), *more)

    relay._payloads.decode = drown_the_first
    simulation.run(400, lambda: simulation.finished)
    assert simulation.finished and simulation.statuses["relay"].received.frame_errors > 0
    for terminal, other, size in zip("ab", "ba", sizes, strict=True):
        arrived = [path.read_bytes() for path in (tmp_path / f"at-{other}").glob(f"{terminal}.bin")]
        assert arrived == ([] if size is None else [bytes(size)])


@pytest.mark.parametrize("victim", ["relay", "a", "air", "clock jump", "deep fade"])
def test_link_is_back_within_ten_slots_of_a_fault(victim):
    assert slots_to_recover(configured(), victim, blocks_down=75) <= 10


# Seed 110 moves the beacon under A's own sync header, and with seed 33 B misses its first echo.
@pytest.mark.parametrize(("victim", "seed"), [("relay", 110), ("relay", 33), ("a", 15)])
def test_link_is_back_within_ten_slots_of_a_new_latency(victim, seed):
    assert slots_after_radio_fault(victim, seed) <= 10


# After 8 blocks the slip falls between the terminal's last echo and the next beacon, so that echo is stale.
@pytest.mark.parametrize(("announced", "blocks"), [(True, 0), (False, 0), (False, 8)])
def test_a_terminal_that_resumes_on_its_echo_sends_no_payload_out_of_place(announced, blocks):
    simulation = Simulation(load_config("soapy-emulated").settings)
    simulation.run(10)
    ends = {}
    simulation.on_block = lambda name, block: ends.update({name: block.count + len(block.samples)}) or block
    for _ in range(blocks + 1):
        simulation.step()
    count = ends["a"]
    simulation.medium.detach("a")
    for _ in range(3):
        simulation.step()
    simulation.medium.attach("a", count, latency_samples=75_421.3)
    simulation.on_block = lambda name, block: replace(block, gap=announced and (name, block.count) == ("a", count))
    simulation.run(2)  # unannounced, the slip shows only when the next beacon is missed
    bursts = []
    simulation.on_burst = lambda name, burst: name == "a" and bursts.append(burst)
    simulation.run(7)
    before_payloads = [one for one, then in itertools.pairwise(bursts) if len(then.samples) > 10 * len(one.samples)]
    errors = [simulation.true_error("a", sync_header) for sync_header in before_payloads]
    assert len(errors) >= 6 and np.abs(errors).max() < 0.1


def test_one_terminal_alone_gets_its_frames_to_the_relay():
    simulation = Simulation(configured(), {"a": Traffic(3)})
    simulation.kill("b")
    simulation.run(30)
    assert good_frames(simulation, "relay") == 3
    assert simulation.statuses["relay"].hears["b"].state == "absent"


@pytest.mark.parametrize(("sender", "other"), ["ab", "ba"])
def test_routing_carries_one_terminals_frames_alone_and_a_replay_finds_them(sender, other):
    simulation = Simulation(configured("link.scheme=routing"), {sender: Traffic(3), other: Traffic(0)})
    scanner = Scanner(other, simulation.link, 1.0)
    simulation.on_block = lambda name, block: (name == other and scanner.process(block), block)[1]
    simulation.run(30, lambda: simulation.finished)
    scanner.finish()
    assert good_frames(simulation, other) == 3
    assert (scanner._status.received.frames, scanner._status.received.frame_errors) == (3, 0)


def test_an_exchange_takes_two_three_or_four_payloads():
    slots = [Link.from_settings(configured(f"link.scheme={s}")).layout.slot_symbols for s in ("dnc", "lnc", "routing")]
    assert np.diff(slots).tolist() == [8100 + 128, 8100]


def test_relay_reports_a_terminal_that_breaks_the_conditions():
    simulation = Simulation(configured("air.ebn0_db=14"))
    simulation.run(9)
    simulation.on_block = lambda name, block: (
        replace(block, samples=np.roll(block.samples, 3)) if name == "relay" else block
    )
    simulation.run(2)
    heard = simulation.statuses["relay"].hears["a"]
    assert heard.timing_symbols == pytest.approx(3 / 16, abs=0.03) and heard.within_limits is False
    assert simulation.statuses["relay"].missed_limits > 0


def test_a_node_with_another_code_is_named():
    simulation = Simulation(configured("link.code=dvbs2-short-2/3"))
    simulation.nodes["a"] = Terminal("a", Link.from_settings(configured()), Traffic())
    simulation.run(4)
    assert any(name == "a" and "link.code" in text for name, _, text in simulation.events)


def test_a_terminal_stays_silent_without_a_beacon():
    link = Link.from_settings(configured())
    noise = np.random.default_rng(2).standard_normal(6 * link.slot_samples, np.float32).view(np.complex64)
    assert Terminal("a", link, Traffic()).process(Block(0, noise)) == []


def test_default_overhead_is_under_twelve_percent():
    link = Link.from_settings(configured())
    assert link.overhead == pytest.approx(1 - 16200 * 16 / link.slot_samples)
    assert link.overhead < 0.12


def test_tones_outside_the_band_are_refused_with_the_mend():
    with pytest.raises(LinkError, match="--samples-per-symbol 32"):
        Link.from_settings(configured("link.order=16"))


def test_every_named_code_and_scheme_has_its_own_fingerprint():
    # Table II repeats some distributions, and those names are one matrix.
    codes = {ldpc.load(name).parity_check.indices.tobytes(): name for name in ldpc.names()}.values()
    links = [configured(f"link.code={code}", f"link.scheme={s}") for code in codes for s in ("dnc", "lnc", "routing")]
    assert len({Link.from_settings(settings).fingerprint for settings in links}) == len(links)


@pytest.mark.parametrize("kind", ["paper", "exact"])
def test_a_strong_steady_signal_keeps_partial_csi(kind):
    simulation = exchange(3, "link.code=qc1920-1/2", "air.ebn0_db=14", "receiver.csi=partial", f"receiver.kind={kind}")
    assert simulation.statuses["relay"].receiver.csi == "partial"
