import queue
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq

from nodes.air import lockstep, server, wire
from nodes.air.client import AirRadio
from nodes.air.medium import NODE_NAMES, Medium
from nodes.protocol.streams import Burst, SymbolGrid
from nodes.radios.base import RadioError
from nodes.settings import Settings

BLOCK = 1000
LEAD = 4 * BLOCK
ESN0_DB = 20.0
PATIENCE_S = 60  # only a hang lasts this long, even with kernels to compile


@pytest.fixture
def settings(monkeypatch, addresses):
    monkeypatch.setattr(server, "_LONG_WAIT_S", 0.05)
    monkeypatch.setattr(server, "_REPORT_INTERVAL_S", 0.02)
    air = {
        "address": addresses["air.address"],
        "pace": False,
        "channel": "rayleigh",
        "relay": {"ppm": 7, "latency_samples": 0.4, "leakage_db": -10},
        "a": {"ppm": 200, "drift_ppm": 2, "start_s": 0.0073, "latency_samples": 2345.6, "distance_m": 900},
        "b": {"ppm": -200, "dc_offset": 0.02, "distance_m": 4e5},
    }
    return Settings.model_validate({"air": air})


class Air:
    def __init__(self, settings):
        self._statuses, self._stop = queue.Queue(), threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._done = self._pool.submit(server.serve, settings, ESN0_DB, BLOCK, self._statuses.put, self._stop)

    def status_where(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            if condition(status := self._statuses.get(timeout=PATIENCE_S)):
                return status
        pytest.fail(f"the air never reported the expected status; its last was {status}")

    def close(self):
        self._stop.set()
        self._pool.shutdown()
        self._done.result()


class Bench(ExitStack):
    """Opens airs and radios, and closes them after the test."""

    def __init__(self, settings):
        super().__init__()
        self.settings = settings

    def air(self):
        return self.enter_context(closing(Air(self.settings)))

    def radio(self, name, lead_samples=LEAD, **link):
        settings = self.settings.model_copy(update={"link": self.settings.link.model_copy(update=link)})
        return self.enter_context(closing(AirRadio(settings, name, lead_samples)))

    def stranger(self):
        """A bare socket on this test's air."""
        dealer = self.enter_context(self.enter_context(zmq.Context()).socket(zmq.DEALER))
        dealer.linger = 0
        dealer.connect(self.settings.air.address)
        return dealer


@pytest.fixture
def bench(settings):
    with Bench(settings) as opened:
        yield opened


def next_blocks(radios):
    """One block from each radio, asking them in turn as none may block the others."""
    blocks = dict.fromkeys(radios)
    deadline_s = time.monotonic() + PATIENCE_S
    while not all(blocks.values()):
        assert time.monotonic() < deadline_s
        blocks = {radio: block or radio.receive(0.002) for radio, block in blocks.items()}
    return list(blocks.values())


def running_radios(bench):
    """All three, with a lead that lets the air pass a's start time before any block is read."""
    radios = [bench.radio(name, 10 * BLOCK) for name in NODE_NAMES]
    return radios, next_blocks(radios)


def receive_then_close(radio, blocks):
    with closing(radio):
        return [radio.receive(PATIENCE_S) for _ in range(blocks)]


def answer(block):
    """An echo at the earliest count allowed, so that one wrong sample spreads to every node."""
    count = block.count + LEAD
    echo = np.exp(1j * np.angle(block.samples[: block.samples.size // 3])).astype(np.complex64)
    return Burst(count, echo, SymbolGrid(count - 0.3, 16.001))


@pytest.mark.parametrize("slow", NODE_NAMES)
def test_lockstep_equals_the_medium_whoever_is_slow(bench, slow):
    medium = Medium(bench.settings, ESN0_DB, BLOCK)
    expected = {name: [] for name in NODE_NAMES}
    for name in NODE_NAMES:
        medium.attach(name)
    for _ in range(60):
        for name, block in medium.advance().items():
            expected[name].append(block)
            assert medium.transmit(name, answer(block))

    def node(name, radio):
        heard = []
        for index in range(len(expected[name])):
            heard.append(radio.receive(PATIENCE_S))
            if name == slow and index % 8 == 0:
                time.sleep(0.01)
            radio.transmit(answer(heard[-1]))
        return heard

    radios = [bench.radio(name) for name in NODE_NAMES]
    bench.air()
    with ThreadPoolExecutor(3) as pool:
        for name, heard in zip(NODE_NAMES, pool.map(node, NODE_NAMES, radios), strict=True):
            for got, wanted in zip(heard, expected[name], strict=True):
                assert (got.count, got.gap) == (wanted.count, False)
                assert got.samples.tobytes() == wanted.samples.tobytes()


def test_the_air_says_whom_it_waits_for(bench):
    air = bench.air()
    relay, a = bench.radio("relay"), bench.radio("a")
    assert air.status_where(lambda status: status.waiting_for == ["b"]).air_seconds == 0
    bench.radio("b")  # joins, but never asks for a block
    air.status_where(lambda status: "b joined" in status.events)
    air.status_where(lambda status: status.waiting_for == ["relay", "b"])
    assert relay.receive(0.2) is None
    assert a.receive(0) is None


@pytest.mark.parametrize(
    ("difference", "message"),
    [
        ({"sample_rate_hz": 2e6}, "sample_rate_hz = 2000000, but the air has 1000000"),
        ({"carrier_hz": 2.4e9}, "carrier_hz = 2400000000, but the air has 915000000"),
        ({"samples_per_symbol": 8}, "samples_per_symbol = 8, but the air has 16"),
        ({"lead_samples": BLOCK}, "lead of 1000 samples.*lead_slots"),
    ],
)
def test_a_node_that_disagrees_is_refused(bench, difference, message):
    bench.air()
    with pytest.raises(RadioError, match=message):
        bench.radio("a", **difference).receive(PATIENCE_S)


def test_a_second_claim_to_a_name_is_refused_and_the_first_carries_on(bench, monkeypatch):
    monkeypatch.setattr(server, "_PROBE_INTERVAL_S", 0.01)
    bench.air()
    radios, _ = running_radios(bench)
    with pytest.raises(RadioError, match="node b is already on this air"):
        bench.radio("b").receive(PATIENCE_S)
    assert not any(block.gap for _ in range(30) for block in next_blocks(radios))


def test_a_port_in_use_is_named_with_its_mend(bench):
    bench.air().status_where(lambda status: True)
    with pytest.raises(RadioError, match=r"in use.*air\.address"):
        server.serve(bench.settings, ESN0_DB, BLOCK, print, threading.Event())


def test_an_address_without_a_transport_is_named():
    settings = Settings.model_validate({"air": {"address": "127.0.0.1"}})
    with pytest.raises(RadioError, match=r"air\.address"):
        AirRadio(settings, "a", LEAD)
    with pytest.raises(RadioError, match=r"air\.address"):
        server.serve(settings, ESN0_DB, BLOCK, print, threading.Event())


SILENT_NODE = """
import sys, zmq
dealer = zmq.Context().socket(zmq.DEALER)
dealer.connect(sys.argv[1])
dealer.send(bytes.fromhex(sys.argv[2]))
sys.stdin.read()
"""


def test_the_air_outlives_a_killed_node_and_takes_it_back(bench):
    air = bench.air()
    others = [bench.radio("relay", 10 * BLOCK), bench.radio("a", 10 * BLOCK)]
    hello = wire.encode(wire.Hello("b", 0, LEAD, 1e6, 915e6, 16))[0].hex()
    command = [sys.executable, "-c", SILENT_NODE, bench.settings.air.address, hello]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        air.status_where(lambda status: "b joined" in status.events)  # before that, it waits for b to join
        air.status_where(lambda status: status.waiting_for == ["relay", "b"])
        process.kill()
    assert not any(block.gap for _ in range(30) for block in next_blocks(others))
    for _ in range(3):  # each successor arrives on the heels of the one before
        b = bench.radio("b")
        air.status_where(lambda status: "b joined" in status.events)
        while (first := b.receive(0.002)) is None:
            for radio in others:
                radio.receive(0.002)
        assert first.count == 0
        b.close()


def test_the_air_idles_when_every_node_has_left(bench):
    air = bench.air()
    for radio in running_radios(bench)[0]:
        radio.close()
        radio.close()
    idle = air.status_where(lambda status: status.waiting_for == list(NODE_NAMES) and status.air_seconds > 0)
    assert air.status_where(lambda status: True).air_seconds == idle.air_seconds
    assert bench.radio("a").receive(PATIENCE_S).count == 0


def test_radios_rejoin_a_new_air_with_one_gap_and_counts_running_on(bench):
    air = bench.air()
    radios, first = running_radios(bench)
    air.close()
    bench.air()
    with ThreadPoolExecutor(3) as pool:  # 20 blocks are more than the old air can have sent ahead
        later = list(pool.map(lambda radio: receive_then_close(radio, 20), radios))
    for block_before, blocks_after in zip(first, later, strict=True):
        blocks = [block_before, *blocks_after]
        assert sum(block.gap for block in blocks) == 1
        assert [block.count for block in blocks[1:]] == list(np.cumsum([b.samples.size for b in blocks[:-1]]))


def test_a_burst_before_the_horizon_is_late_even_with_no_air(bench):
    radio = bench.radio("a")
    assert radio.receive(0) is None
    radio.transmit(Burst(LEAD - 1, np.ones(10, np.complex64)))
    radio.transmit(Burst(LEAD, np.ones(10, np.complex64)))
    assert radio.late_bursts == 1


def test_bad_messages_are_dropped_and_counted(bench):
    air = bench.air()
    radios, _ = running_radios(bench)
    stranger = bench.stranger()
    bad = [[b""], [b"hello", b"air"], [b"PNCA\x02\x01"], wire.encode(wire.Horizon(5))] * 25
    for frames in bad:
        stranger.send_multipart(frames)
    status = air.status_where(lambda status: status.dropped_messages == len(bad))
    assert 0 < len(status.events) <= lockstep.MAX_EVENTS
    assert not any(block.gap for _ in range(30) for block in next_blocks(radios))


def test_a_members_bad_bursts_are_dropped_and_counted(bench, monkeypatch):
    monkeypatch.setattr(lockstep, "MAX_QUEUED_SAMPLES", 100)
    air, member, ones = bench.air(), bench.stranger(), np.ones(60, np.complex64)
    good = [wire.Hello("a", 0, LEAD, 1e6, 915e6, 16), wire.Horizon(LEAD), Burst(LEAD, ones)]
    bad = [
        Burst(0, ones[:5]),
        Burst(LEAD + 1, ones[:5]),
        Burst(2 * LEAD, 2 * ones[:5]),
        Burst(2 * LEAD, ones),
    ]
    for message in [*good, *bad]:
        member.send_multipart(wire.encode(message))
    events = []
    air.status_where(lambda status: events.extend(status.events) or status.dropped_messages == len(bad))
    for event, cause in zip(events, ["joined", "horizon", "overlap", "magnitude", "queued"], strict=True):
        assert cause in event


def test_pacing_makes_up_jitter_but_not_a_stall():
    pacer = server.Pacer(0.01)
    for now_s in (100.0, 100.013, 100.04, 100.04):
        pacer.sent(now_s)
    assert pacer.due_s == pytest.approx(100.04)
    pacer.sent(103.0)
    assert pacer.due_s == pytest.approx(103.01)
