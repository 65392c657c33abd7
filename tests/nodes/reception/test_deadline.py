"""Nodes against a clock that the test owns. It moves with each step of the estimator and of the decoder."""

import pytest

from dsp.estimation.channel import ChannelEstimate
from ldpc.decoders.layered import Decoder
from nodes.reception.deadline import Deadline
from nodes.runtime.simulation import Simulation
from nodes.settings import NODE_NAMES, TERMINALS
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

FRAMES, PAYLOAD_SYMBOLS = 24, 960


class Host:
    """A computer on which each step of work takes `step_blocks` of air time, and blocks wait while it is busy."""

    running = None

    def __init__(self, node):
        self.step_blocks, self.least_spare_samples = 0.0, float("inf")
        self._now, self._link, process = 0.0, node.link, node.process
        node.deadline.clock = lambda: self._now

        def timed(block):
            self._now = max(self._now, block.count + len(block.samples))
            Host.running = self
            bursts = process(block)
            Host.running = None
            for burst in bursts:
                self.least_spare_samples = min(self.least_spare_samples, burst.count - self._now)
            return bursts

        node.process = timed

    def work(self, symbols):
        """A step on a header is as much cheaper as the header is shorter than a payload."""
        self._now += self.step_blocks * self._link.block_samples * min(symbols / PAYLOAD_SYMBOLS, 1)


@pytest.fixture(autouse=True)
def steps_take_time(monkeypatch):
    def timed(step, symbols):
        return lambda part, *more: (Host.running and Host.running.work(symbols(part))) or step(part, *more)

    monkeypatch.setattr(ChannelEstimate, "_weigh", timed(ChannelEstimate._weigh, lambda e: max(e.outputs.shape)))
    monkeypatch.setattr(Decoder, "exchange", timed(Decoder.exchange, lambda _: PAYLOAD_SYMBOLS))


def simulation(*assignments, traffic=None):
    values = ["link.code=qc1920-3/5", "link.samples_per_symbol=8", "air.a.latency_samples=300", *assignments]
    settings = load_config("interactive", map(Override.parse, ["link.lead_slots=1.5", *values])).settings
    return Simulation(settings, traffic or dict.fromkeys(TERMINALS, Traffic(FRAMES)))


def finished(run):
    run.run(400, lambda: run.finished)
    assert run.finished
    return {name: run.statuses[name].received for name in NODE_NAMES}


def aligned(run):
    run.run(40, lambda: all(run.statuses[name].state == "aligned" for name in TERMINALS))


def test_a_fast_host_changes_no_count():
    free, timed = (simulation("air.ebn0_db=3") for _ in range(2))
    for node in timed.nodes.values():
        Host(node).step_blocks = 0.01
    assert finished(timed) == (counts := finished(free))
    assert 0 < counts["relay"].frame_errors < FRAMES


@pytest.mark.parametrize("lead_slots", [0.75, 1.0, 1.5, 4])
@pytest.mark.parametrize(("name", "scheme"), [("relay", "dnc"), ("relay", "lnc"), ("a", "dnc"), ("b", "routing")])
def test_a_slow_host_gives_up_frames_and_makes_no_burst_late(name, scheme, lead_slots):
    ebn0_db = 4.5 if scheme == "dnc" else 7.5
    run = simulation(f"air.ebn0_db={ebn0_db}", f"link.scheme={scheme}", f"link.lead_slots={lead_slots}")
    host = Host(run.nodes[name])
    aligned(run)
    host.step_blocks, events = 3.0 if lead_slots < 1 else 6.0, len(run.events)
    counts = finished(run)[name]
    assert host.least_spare_samples > 0
    assert counts.frames >= FRAMES and FRAMES / 4 < counts.late_frames <= counts.frame_errors
    assert run.statuses[name].late_decodes >= counts.late_frames
    assert not [text for _, _, text in run.events[events:] if "ranging" in text or "lost" in text]


def test_the_frame_after_a_late_one_decodes():
    run = simulation("air.ebn0_db=5")
    host, outcomes = Host(run.nodes["relay"]), []

    def follow(report):
        if report.payload:
            outcomes.append((report.payload.counts.frame_errors, report.payload.counts.late_frames))
            host.step_blocks = 8.0 * (len(outcomes) % 3 == 2)

    run.nodes["relay"].on_slot_report = follow
    finished(run)
    assert outcomes == [(0, 0), (0, 0), (1, 1)] * (FRAMES // 3)
    assert run.statuses["a"].received.frame_errors == FRAMES // 3 and not run.statuses["a"].received.late_frames


def test_a_frame_that_is_never_tried_is_counted_and_spoils_no_raw_ber():
    run = simulation()
    aligned(run)
    run.nodes["relay"].deadline.clock = lambda: 1e15
    counts = finished(run)["relay"]
    assert counts.late_frames == counts.frame_errors == counts.frames > FRAMES / 2
    assert (counts.iterations, counts.raw_bits) == (0, 0) and counts.bit_errors / counts.bits == pytest.approx(
        0.5, 0.03
    )


def test_a_file_crosses_a_relay_too_slow_for_any_first_copy(tmp_path):
    (sent := tmp_path / "sent").write_bytes(bytes(range(256)) * 6)
    traffic = {"a": Traffic(files=(sent,), output_dir=tmp_path / "a"), "b": Traffic(output_dir=tmp_path / "b")}
    for each in traffic.values():
        each.output_dir.mkdir()
    run = simulation("air.ebn0_db=3", traffic=traffic)
    Host(run.nodes["relay"]).step_blocks = 2.0
    counts = finished(run)["relay"]
    assert (tmp_path / "b" / "sent").read_bytes() == sent.read_bytes()
    assert counts.late_frames and counts.combined


def test_a_shared_deadline_leaves_the_second_job_its_half():
    now, deadline = [0.0], Deadline()
    deadline.clock = lambda: now[0]
    deadline.start(100)
    with deadline.shared(2):
        while deadline.in_time():
            now[0] += 1
    assert now[0] == 50 and deadline.in_time()
