"""Whole testbeds on emulated radios and on GNU Radio, through the real command."""

import signal
import socket
import subprocess
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from nodes.emulation import iiod
from nodes.emulation.front_end import FrontEnd
from nodes.protocol.link import Link
from nodes.runtime.process import Traffic, run_node
from nodes.telemetry.reports import Subscriber
from nodes.telemetry.status import NodeStatus
from testbed.config import Override, load_config
from testbed.config.addresses import TELEMETRY_KEYS
from tests.needs import GNURADIO, PLUTO, SOAPY, SYSTEM_PYTHON


def exchange(pnc, tmp_path, size, *options):
    """Starts a run, and returns it with a check that both files arrived intact."""
    files = {name: np.random.default_rng(ord(name)).bytes(size) for name in "ab"}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    run = pnc("run", "--json", "--no-pace", "--send-a", "a", "--send-b", "b", "--output", "out", *options)

    def check():
        result = run.result()
        assert [(tmp_path / "out" / other / name).read_bytes() for name, other in ("ab", "ba")] == list(files.values())
        return result

    return run, check


@pytest.mark.parametrize(
    ("config", "faults"),
    [
        pytest.param("pluto-emulated", ("a.overflow", "relay.underflow", "b.disconnect"), marks=PLUTO),
        pytest.param("soapy-emulated", ("relay.overflow", "a.underflow", "relay.disconnect"), marks=SOAPY),
    ],
)
def test_the_link_is_back_within_ten_slots_of_each_fault(pnc, tmp_path, ports, addresses, config, faults):
    injected = [f"--set=air.{fault}_at_s={6.6 + 3.8 * i}" for i, fault in enumerate(faults)]
    with closing(Subscriber(addresses[key] for key in TELEMETRY_KEYS)) as subscriber:
        # The files must outlast the third fault, or the delay would be that of an idle sender.
        run, check = exchange(pnc, tmp_path, 42_000, "--config", config, *injected, *ports)
        # Terminal A loses no whole slot in either run, so its ticks serve as the clock.
        now, gaps, returns, good, arrivals = 0, {}, [], {}, {"a": [], "b": []}
        while run.process.poll() is None:
            if isinstance(status := getattr(subscriber.receive(0.1), "status", None), NodeStatus):
                now = status.tick if status.node == "a" else now
                returns += [now] * (status.gaps > gaps.get(status.node, 0))
                count = status.received.frames - status.received.frame_errors
                if status.node != "relay" and count > good.get(status.node, 0):
                    arrivals[status.node].append(now)
                gaps[status.node], good[status.node] = status.gaps, count
    check()
    # A frame that arrives within 4 slots may have been on its way already.
    delays = [max(min(t for t in ticks if t > at + 4) - at for ticks in arrivals.values()) for at in returns]
    print("slots until both terminals decode again:", delays)
    assert len(delays) == 3 and max(delays) <= 10


@PLUTO
@SOAPY
def test_radios_of_three_kinds_share_one_testbed(pnc, tmp_path, ports):
    mixed = ["--set=relay.device=timed", "--set=a.radio=pluto-emulated", "--set=a.tx_gain_db=none", "--set=b.radio=air"]
    exchange(pnc, tmp_path, 2000, "--config", "soapy-emulated", *mixed, "--set=link.lead_slots=1.5", *ports)[1]()


@GNURADIO
def test_a_gnu_radio_flowgraph_is_the_channel_and_can_watch(pnc, tmp_path, ports):
    with ExitStack() as held:
        spare = [held.enter_context(socket.socket()) for _ in range(7)]
        for reserved in spare:
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reserved.bind(("127.0.0.1", 0))
        *ends, watched = (f"tcp://127.0.0.1:{reserved.getsockname()[1]}" for reserved in spare)
        example = Path(__file__).parents[2] / "tools" / "gnuradio" / "channel.py"
        graph = subprocess.Popen([SYSTEM_PYTHON, example, "--tx", *ends[:3], "--rx", *ends[3:], "--no-throttle"])
        held.callback(graph.wait)
        held.callback(graph.kill)
        watcher = held.enter_context(held.enter_context(zmq.Context()).socket(zmq.SUB))
        watcher.subscribe(b"")
        watcher.connect(watched)
        keys = [f"{node}.{way}_address" for way in ("tx", "rx") for node in ("relay", "a", "b")]
        options = [f"--set={key}={end}" for key, end in zip([*keys, "relay.watch"], [*ends, watched], strict=True)]
        exchange(pnc, tmp_path, 2000, "--config", "gnuradio", *options, *ports)[1]()
        # The relay's first samples are the flowgraph's noise alone.
        noise = np.frombuffer(watcher.recv(zmq.DONTWAIT), "<c8")
        assert np.var(noise) == pytest.approx(0.1**2 * 16 / 10**1.2, rel=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--config", "pluto"), "relay.uri"),
        (("--config", "soapy"), "relay.device"),
        ([f"--set={n}.{k}" for n in ("relay", "a", "b") for k in ("radio=pluto", "uri=ip:127.0.0.1:9")], "carrier_hz"),
        (("--set", "a.radio=pluto"), "all three"),
        (("--config", "pluto-emulated", "--channel", "rayleigh"), "awgn or doppler"),
    ],
)
def test_nothing_starts_without_an_explicit_radio_and_frequency(pnc, options, cause):
    run = pnc("run", *options)
    assert run.wait() == 2 and cause in run.stderr


@pytest.fixture
def lone_pluto(addresses):
    """A Pluto that answers but, with no air behind it, never streams."""
    settings = load_config("clean", [Override.parse(f"air.address={addresses['air.address']}")]).settings
    with closing(FrontEnd(Link.from_settings(settings), "a")) as front_end, closing(iiod.Iiod(front_end)) as server:
        yield server


@PLUTO
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_silences_the_transmitter(pnc, ports, lone_pluto, ending):
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup the node would rightly ignore a hang-up
    node = pnc("node", "a", "--config=pluto", f"--set=a.uri={lone_pluto.uri}", "--set=link.carrier_hz=868e6", *ports)
    signal.signal(signal.SIGHUP, inherited)
    node.wait_until(lambda: lone_pluto.front_end.tx_gain == 1)
    node.process.send_signal(ending)
    assert node.wait() == 0 and lone_pluto.front_end.tx_gain == 0


@PLUTO
def test_an_exception_silences_the_transmitter(lone_pluto):
    def report(_):
        raise ZeroDivisionError(lone_pluto.attributes[iiod.TX_GAIN])

    settings = load_config("pluto", [Override.parse(f"a.uri={lone_pluto.uri}")]).settings
    with pytest.raises(ZeroDivisionError, match="-40"):
        run_node("a", settings, Traffic(), report, threading.Event())
    assert lone_pluto.attributes[iiod.TX_POWERDOWN] == "1"


@PLUTO
@pytest.mark.fresh_commands
def test_doctor_measures_each_radio_and_names_the_mends(pnc, ports):
    faults = ["--set=air.b.ppm=-60", "--set=a.rx_gain_db=50"]
    result = pnc("doctor", "--json", "--config", "pluto-emulated", *faults, *ports).result(exit_status=1)
    found = {(finding["subject"], finding["check"]): finding for finding in result["findings"]}
    failed = {key for key, finding in found.items() if finding["verdict"] == "fail"}
    assert failed == {("a", "clipping"), ("a", "noise_floor"), ("b", "oscillator")}
    assert [found[name, "oscillator"]["value"] for name in "ab"] == pytest.approx([18, -67], abs=0.3)
    assert "tolerance_ppm" in found["b", "oscillator"]["mend"] and "a.rx_gain_db" in found["a", "clipping"]["mend"]
    noise = 16 / (10**0.9 * 1.2)
    assert found["b", "noise_floor"]["value"] == pytest.approx(-18 + 10 * np.log10(noise / (noise + 1)), abs=0.3)
    assert [found[name, "channel"]["verdict"] for name in ("relay", "b")] == ["ok", "ok"]


@PLUTO
def test_doctor_finds_who_else_is_in_the_channel(pnc, tmp_path, ports):
    (tmp_path / "busy.toml").write_text(
        """
        relay.radio = "pluto-emulated"
        a.radio = "pluto-emulated"
        b.radio = "pluto-emulated"
        air.interferers = [
            {kind = "carrier", frequency_hz = -40e3, level_db = 0, reaches = ["relay"]},
            {kind = "bursts", level_db = 12, duty = 0.1, duration_s = 2e-3, reaches = ["a"]},
        ]
        """
    )
    result = pnc("doctor", "--json", "--config", "busy.toml", *ports).result()
    found = {(finding["subject"], finding["check"]): finding for finding in result["findings"]}
    others = {key for key in found if key[1] in ("carrier", "bursts", "raised_floor")}
    assert others == {("relay", "carrier"), ("a", "bursts")}
    assert [found[name, "channel"]["verdict"] for name in ("relay", "a", "b")] == ["note", "note", "ok"]
    esn0_db = 9 + 10 * np.log10(1.2)
    assert found["relay", "carrier"]["frequency_hz"] == pytest.approx(-40e3, abs=100)
    assert found["relay", "carrier"]["value"] == pytest.approx(esn0_db, abs=1)
    # White bursts put a sixteenth of their power into one tone's bandwidth.
    assert found["a", "bursts"]["value"] == pytest.approx(esn0_db + 12 - 10 * np.log10(16), abs=1)


@PLUTO
def test_two_nodes_cannot_name_one_pluto(pnc, addresses):
    one, other = (addresses[key].replace("tcp://", "ip:") for key in ("a.telemetry", "b.telemetry"))
    uris = {"relay": one, "a": other, "b": one}
    run = pnc("run", "--config=pluto", "--set=link.carrier_hz=868e6", *(f"--set={n}.uri={u}" for n, u in uris.items()))
    assert run.wait() == 2 and "relay.uri and b.uri name the same radio" in run.stderr
