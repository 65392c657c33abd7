"""Nodes on one radio. The device here is a cable: it gives back what it was sent."""

import json
import queue
from contextlib import ExitStack, closing

import numpy as np
import pytest

from dsp.waveform.fsk import Grid, modulate_ramped, tone_cycles
from nodes.protocol.streams import Burst
from nodes.radios.base import RadioError
from nodes.radios.stream import SamplesLost, StreamRadio
from nodes.settings import NODE_NAMES, NodeSettings
from nodes.sharing.hub import Hub
from nodes.sharing.share import Share, scaled
from testbed.config import Override, load_config
from testbed.errors import InputError

SHORT = ("link.code=qc1920-3/5",)


def config(*assignments, name="one-pluto-emulated"):
    return load_config(name, map(Override.parse, assignments))


def fsk(start_samples, carrier_tones=0.0):
    tones = np.random.default_rng(0).integers(4, size=400)
    return Burst(*modulate_ramped(tones, tone_cycles(4), Grid(start_samples, 16.0, carrier_tones), 2))


def test_a_share_is_what_the_modulator_would_send_later_higher_and_weaker():
    node = NodeSettings(telemetry="", share_level_db=-6, share_offset_hz=3125, share_delay_samples=100.3)
    got, wanted = scaled(fsk(5000.0), node, 3, 1e6), fsk(5100.3, carrier_tones=0.05)
    assert got.count == wanted.count
    gain = np.vdot(wanted.samples, got.samples) / np.vdot(wanted.samples, wanted.samples)
    assert abs(gain) == pytest.approx(10 ** (-6 / 20) / 3, rel=0.03)
    assert np.mean(np.abs(got.samples / gain - wanted.samples) ** 2) < 1e-3


@pytest.mark.parametrize("sharers", [2, 3])
@pytest.mark.parametrize("delay_samples", [0, 0.5])
def test_the_sum_never_clips_even_if_the_interpolator_overshoots(sharers, delay_samples):
    steps = np.repeat(np.random.default_rng(1).choice([-1, 1], 300), 3).astype(np.complex64)
    sent = scaled(Burst(0, steps), NodeSettings(telemetry="", share_delay_samples=delay_samples), sharers, 1e6)
    assert sharers * np.abs(sent.samples).max() == pytest.approx(1, abs=1e-4)


class Cable:
    timed, block_samples = False, 500

    def __init__(self):
        self.notes, self.fault = ["a cable"], None

    def start_receiving(self):
        self._blocks = queue.SimpleQueue()

    def read(self):
        if fault := self.fault:
            self.fault = None
            raise fault
        try:
            return self._blocks.get(timeout=0.01)
        except queue.Empty:
            return np.zeros(0, np.complex64)

    def write(self, samples, offset):
        self._blocks.put(samples)

    stop_sending = stop_receiving = silence = close = lambda self: None


@pytest.fixture
def bench(addresses):
    flawless = [f"{t}.share_{key}=0" for t in "ab" for key in ("level_db", "offset_hz", "delay_samples")]
    link, cable = config(*SHORT, *flawless, f"sockets.share_address={addresses['air.address']}").build_link(), Cable()
    with ExitStack() as held:
        radio = held.enter_context(closing(StreamRadio(lambda: cable, link.lead_samples)))
        hub = held.enter_context(closing(Hub(link, "relay", radio, True)))
        shares = {n: held.enter_context(closing(Share(link, n, hub if n == "relay" else None))) for n in NODE_NAMES}
        yield link, cable, shares


def listen(shares, samples):
    """Each share's blocks, until it has had that many samples more."""
    heard = {name: [] for name in shares}
    for _ in range(20_000):
        behind = [name for name in shares if sum(len(block.samples) for block in heard[name]) < samples]
        for name in behind:
            heard[name] += filter(None, [shares[name].receive(0.002)])
        if not behind:
            return heard
    raise AssertionError("the samples stopped")


def test_every_node_hears_the_sum(bench):
    link, _, shares = bench
    listen(shares, Cable.block_samples)
    wanted = np.zeros(link.lead_samples + 4000, np.complex64)
    for (name, value), start in zip({"b": 0.9j, "relay": -0.3, "a": 0.6}.items(), (900, 100, 700), strict=True):
        shares[name].transmit(
            Burst(Cable.block_samples + link.lead_samples + start, np.full(1500, value, np.complex64))
        )
        wanted[link.lead_samples + start :][:1500] += value / 3
    for blocks in listen(shares, len(wanted)).values():
        np.testing.assert_allclose(np.concatenate([b.samples for b in blocks])[: len(wanted)], wanted, atol=1e-4)
    assert [share.take_events() for share in shares.values()] == [["a cable"], [], []]


def test_every_node_is_told_of_a_gap_and_one_that_leaves_holds_up_nobody(bench):
    link, cable, shares = bench
    listen(shares, 1000)
    cable.fault = SamplesLost("an overflow")
    assert all(sum(b.gap for b in blocks) == 1 for blocks in listen(shares, 4 * link.lead_samples).values())
    shares.pop("a").close()
    assert listen(shares, 4 * link.lead_samples).keys() == {"relay", "b"}


def test_every_node_is_told_why_the_radio_failed(bench):
    link, cable, shares = bench
    listen(shares, 1000)
    cable.fault = RadioError("it melted")
    for name, share in shares.items():
        with pytest.raises(RadioError, match="it melted"):
            listen({name: share}, 4 * link.lead_samples)


@pytest.mark.parametrize(
    ("name", "assignments", "message"),
    [
        ("pluto-emulated", ["relay.shares=a"], 'set a.shares = "relay"'),
        ("pluto-emulated", ["a.shares=a"], "a radio of its own"),
        ("pluto-emulated", ["a.shares=b", "b.shares=relay"], "b has none"),
        ("pluto-emulated", ["a.share_level_db=-3"], "a is on none"),
        ("loopback", ["a.shares=relay"], "needs a device"),
        ("one-pluto", ["a.tx_gain_db=-20"], "use a.share_level_db"),
        ("one-pluto", ["a.share_level_db=1"], "share_level_db"),
        ("one-pluto", ["b.share_offset_hz=40e3"], "cannot align"),
        ("one-pluto", ["b.share_delay_samples=1e6"], "quarter of a slot"),
    ],
)
def test_a_wrong_share_is_refused(name, assignments, message):
    with pytest.raises(InputError, match=message):
        config(*assignments, name=name).build_link()


def test_one_device_for_two_nodes_is_refused_and_sharing_is_suggested(pnc):
    uris = [f"--set={name}.uri=ip:127.0.0.1:{port}" for name, port in zip(NODE_NAMES, (9, 7, 9), strict=True)]
    refused = pnc("run", "--config", "pluto", "--set", "link.carrier_hz=915e6", *uris)
    assert refused.wait() == 2 and 'b.shares = "relay"' in refused.stderr


@pytest.mark.parametrize(
    "options",
    [
        ("--config", "one-pluto-emulated"),
        ("--config", "two-plutos-emulated"),
        ("--config", "one-pluto-emulated", "--set", "relay.radio=usrp-emulated", "--set", "relay.tx_gain_db=20"),
    ],
)
def test_files_cross_and_every_result_says_what_was_added_in_software(pnc, ports, tmp_path, options):
    contents = {name: np.random.default_rng(len(name)).bytes(3000) for name in ("to-b", "to-a.bin")}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    files = ("--send-a", "to-b", "--send-b", "to-a.bin", "--output", "out", "--record", "heard")
    summary = pnc("run", *options, *files, "--no-pace", "--json", *ports).result()
    assert [(tmp_path / "out" / to / name).read_bytes() for to, name in zip("ba", contents, strict=True)] == [
        *contents.values()
    ]
    recording = json.loads((tmp_path / "heard" / "relay.sigmf-meta").read_text())["global"]
    assert "uplinks were added in software" in summary["shared_radio"] in recording["core:description"]


def test_a_measurement_steps_the_terminals_alone(pnc, ports, tmp_path):
    options = ("--config", "one-pluto-emulated", "--frames", 6, "--no-pace", "--no-ideal", *ports)
    result = pnc("measure", *options, "--tx-gain-offset=-3,3", "--output", "curve", "--plot", "svg", "--json").result()
    low, high = result["points"]
    assert [low["esn0_db"], high["esn0_db"]] == pytest.approx([6.8, 12.8], abs=0.3)
    assert low["downlink_esn0_db"] == pytest.approx(high["downlink_esn0_db"], abs=0.3)
    assert all("added in software" in (tmp_path / "curve" / f"measure.{kind}").read_text() for kind in ("csv", "svg"))
    refused = pnc("measure", *options, "--tx-gain-offset=7")
    assert refused.wait() == 2 and "to +5.75" in refused.stderr


@pytest.mark.parametrize("name", ["one-pluto-emulated", "two-plutos-emulated"])
def test_the_doctor_judges_each_device_once(pnc, ports, name):
    result = pnc("doctor", "--config", name, "--json", *ports).result()
    subjects = {
        check: [f["subject"] for f in result["findings"] if f["check"] == check] for check in ("reach", "oscillator")
    }
    assert result["ok"] and subjects == {"reach": config(name=name).settings.owners, "oscillator": ["a", "b"]}


def test_a_self_test_of_a_sharing_node_tries_the_radio_that_it_uses(pnc, ports):
    result = pnc("doctor", "--self-test", "--node", "b", "--config", "one-pluto-emulated", "--json", *ports).result()
    assert result["ok"] and {f["subject"] for f in result["findings"]} & set(NODE_NAMES) == {"relay"}
