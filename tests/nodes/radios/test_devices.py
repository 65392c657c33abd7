"""The Pluto and SoapySDR back ends through the real libraries. Each test names the field fault that it rules out."""

import socket
import sys
import threading
import time
import types
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from nodes.air.client import AirRadio
from nodes.air.server import serve
from nodes.emulation import iiod
from nodes.emulation.front_end import FrontEnd
from nodes.emulation.soapy_server import MTU_SAMPLES, SoapyServer
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.radios import pluto, soapy
from nodes.radios import soapy_library as codes
from nodes.radios.base import RadioError
from nodes.radios.gnuradio import Flowgraph
from nodes.radios.soapy import Soapy, check_arguments
from nodes.radios.stream import DeviceLost, SamplesLost, StreamRadio
from testbed.config import Override, load_config
from tests.needs import PLUTO, SOAPY

BOTH = [pytest.param("pluto", marks=PLUTO), pytest.param("soapy", marks=SOAPY)]
TONE = np.exp(0.3j * np.arange(5000)).astype(np.complex64)


@pytest.fixture
def bench(addresses):
    """One emulated radio that hears itself on a quiet air."""
    with ExitStack() as held:

        def build(kind, *assignments, traits=""):
            fixed = [f"air.address={addresses['air.address']}", "air.pace=false", "air.ebn0_db=60", "link.lead_slots=2"]
            fixed += ["air.a.leakage_db=0", "a.tx_gain_db=20" if kind == "soapy" else "a.tx_gain_db=none"]
            link = Link.from_settings(load_config("clean", map(Override.parse, [*fixed, *assignments])).settings)
            stop, node = threading.Event(), link.settings.a

            def idle(name):
                with closing(AirRadio(link.settings, name, link.lead_samples)) as radio:
                    while not stop.is_set():
                        radio.receive(0.05)

            air = (link.settings, link.esn0_db, link.block_samples, lambda _: None, stop)
            for target, arguments in ((serve, air), (idle, ["relay"]), (idle, ["b"])):
                thread = threading.Thread(target=target, args=arguments)
                thread.start()
                held.callback(thread.join)
            held.callback(stop.set)
            front_end = held.enter_context(closing(FrontEnd(link, "a")))
            server = held.enter_context(
                closing(iiod.Iiod(front_end) if kind == "pluto" else SoapyServer(front_end, traits))
            )

            def device(transmits=True):
                arguments = (link.settings.link, node, link.block_samples, transmits)
                return pluto.Pluto(server.uri, *arguments) if kind == "pluto" else Soapy(server.arguments, *arguments)

            def radio(transmits=True):
                return held.enter_context(closing(StreamRadio(lambda: device(transmits), link.lead_samples, transmits)))

            return SimpleNamespace(link=link, front_end=front_end, server=server, device=device, radio=radio)

        yield build


def blocks(radio):
    deadline = time.monotonic() + 600
    while time.monotonic() < deadline:
        if block := radio.receive(0.1):
            yield block
    pytest.fail("no samples came")


def echoes(radio, link, bursts=1):
    """Sends short bursts, and returns each one's delay, its samples as heard, and whether the stream broke."""
    stream = blocks(radio)
    heard = [next(stream)]
    counts = [heard[0].count + link.lead_samples + 1000 + 50_000 * i for i in range(bursts)]
    for count in counts:
        radio.transmit(Burst(count, TONE))
    while sum(np.count_nonzero(np.abs(b.samples) > 0.05) for b in heard[-80:]) < (bursts - 0.01) * len(TONE):
        heard.append(next(stream))
    samples = np.concatenate([block.samples for block in [*heard, next(stream)]])
    starts = np.flatnonzero(np.diff((np.abs(samples) > 0.05).astype(int)) == 1) + 1
    return starts + heard[0].count - counts, [samples[s : s + len(TONE)] for s in starts], any(b.gap for b in heard[1:])


@pytest.mark.parametrize("kind", BOTH)
def test_short_bursts_go_out_whole_at_a_fixed_delay_and_the_right_scale(bench, kind):
    """Sent as they are, they would be cast to zero, or wait for a full buffer, or for a powered-down LO."""
    rig = bench(kind)
    delays, heard, broke = echoes(rig.radio(), rig.link, bursts=3)
    assert len(set(delays)) == 1 and not broke
    for samples in heard:
        gain = np.vdot(TONE, samples) / len(TONE)
        assert 20 * np.log10(abs(gain)) == pytest.approx(-18, abs=0.05)  # the air's level for a 0 dB path
        assert np.abs(samples - gain * TONE)[20:-20].max() < 0.02 * abs(gain)


@pytest.mark.parametrize("fault", ["overflow", "underflow", "disconnect"])
@pytest.mark.parametrize("kind", BOTH)
def test_a_fault_is_named_and_marked_as_a_gap(bench, kind, fault):
    rig = bench(kind)
    radio = rig.radio()
    stream = blocks(radio)
    before = [next(stream) for _ in range(20)]
    rig.front_end.inject(fault)
    while not (block := next(stream)).gap:
        before.append(block)
    assert block.count == sum(len(b.samples) for b in before) and not any(b.gap for b in before)
    assert any(fault.replace("disconnect", "lost") in event for event in radio.take_events())
    assert not echoes(radio, rig.link)[2]


@SOAPY
def test_an_injected_fault_ends_with_its_stream(bench):
    """What was left of it would break the next stream too, whenever a host restarts quickly."""
    front_end = bench("soapy").front_end
    for fault in ("overflow", "underflow"):
        front_end.inject(fault)
    front_end.stop_sending()
    front_end.switch_receiver(False)
    front_end.write(np.zeros(100 * front_end.link.block_samples, np.complex64), 600)
    front_end.switch_receiver(True)
    first_count, samples = front_end.read(1000, 600)
    assert (first_count, len(samples), front_end.overflowed, front_end.underflowed) == (0, 1000, False, False)


@PLUTO
def test_pluto_is_set_up_once_and_left_silent(bench):
    """Too few kernel buffers and a rebuilt transmit buffer lose samples, and the LO outlives the program."""
    rig = bench("pluto")
    radio, attributes = rig.radio(), rig.server.attributes
    echoes(radio, rig.link, bursts=2)
    assert (attributes[iiod.TX_GAIN], attributes[iiod.RX_GAIN]) == ("-40.000000 dB", "30.000000 dB")
    assert {(buffer.blocks, buffer.openings) for buffer in rig.server.buffers.values()} == {(64, 1)}
    radio.close()
    assert (attributes[iiod.TX_GAIN], attributes[iiod.TX_POWERDOWN]) == ("-89.750000 dB", "1")


@PLUTO
def test_a_stuck_underflow_flag_is_named_and_ignored(bench):
    rig = bench("pluto")
    rig.server.underflow_stuck = True
    radio = rig.radio()
    assert not echoes(radio, rig.link)[2]
    assert any("stuck" in event for event in radio.take_events())


@SOAPY
def test_soapy_ends_on_zeros_and_unmakes_the_device(bench):
    """Some devices hold the last sample as a carrier, and send until they are unmade."""
    rig = bench("soapy")
    with closing(rig.device()) as device:
        assert device.block_samples % MTU_SAMPLES == 0 and not device.timed  # it claims a clock, but stamps nothing
        device.write(np.ones(device.block_samples, np.complex64), 0)
        device.stop_sending()
    assert rig.server.last_sample == 0 and not rig.server.is_open and rig.server.values["0", "PAD"] == 0


@SOAPY
@pytest.mark.parametrize("traits", ["timed", "timed,half_duplex"])
def test_timed_bursts_leave_at_their_time(bench, traits):
    rig = bench("soapy", traits=traits)
    assert echoes(rig.radio(), rig.link, bursts=2)[0].tolist() == [0, 0]


@SOAPY
@pytest.mark.parametrize("call", ["READ", "WRITE"])
@pytest.mark.parametrize(
    ("code", "error", "cause"),
    [
        (codes.TIMEOUT, None, ""),
        (0, None, ""),
        (codes.STREAM_ERROR, DeviceLost, "stream error"),
        (codes.CORRUPTION, SamplesLost, "corrupted"),
        (codes.OVERFLOW, SamplesLost, "overflowed"),
        (codes.NOT_SUPPORTED, RadioError, "does not support"),
        (codes.TIME_ERROR, SamplesLost, "timed = false"),
        (codes.UNDERFLOW, SamplesLost, "underflowed"),
    ],
)
def test_every_result_code_has_its_meaning(bench, call, code, error, cause):
    rig = bench("soapy")
    with closing(rig.device()) as device:
        device.start_receiving()
        rig.server.results[call].append(code)
        attempt = device.read if call == "READ" else lambda: device.write(TONE, 0)
        if error:
            with pytest.raises(error, match=cause):
                attempt()
        else:
            attempt()
        assert not rig.server.results[call]


@pytest.mark.parametrize(
    ("kind", "assignment", "traits", "cause"),
    [
        pytest.param("pluto", "link.sample_rate_hz=30.72e6", "", "7.5 MS/s", marks=PLUTO),
        pytest.param("pluto", "link.carrier_hz=100e6", "", "refused rx_lo.*link.carrier_hz", marks=PLUTO),
        pytest.param("pluto", "a.tx_gain_db=10", "", "tx_gain_db", marks=PLUTO),
        pytest.param("soapy", "a.timed=true", "receive_only", "can only receive", marks=SOAPY),
        pytest.param("soapy", "a.timed=true", "half_duplex", "half-duplex", marks=SOAPY),
        pytest.param("soapy", "a.timed=true", "coarse_rate", "reads back as 979591", marks=SOAPY),
        pytest.param("soapy", "a.rx_gains=MIX=3", "", "LNA, VGA", marks=SOAPY),
        pytest.param("soapy", "a.tx_gain_db=70", "", "0 to 52", marks=SOAPY),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_sent(bench, kind, assignment, traits, cause):
    rig = bench(kind, assignment, traits=traits)
    with pytest.raises(RadioError, match=cause):
        rig.device()
    assert rig.front_end.tx_gain == 0


@SOAPY
def test_a_receive_only_device_can_listen_with_named_gains(bench):
    rig = bench("soapy", "a.rx_gains=LNA=12,VGA=7.5", traits="receive_only")
    radio = rig.radio(transmits=False)
    assert len(next(blocks(radio)).samples) == rig.link.block_samples
    assert "19.5 dB (LNA 12 + VGA 7.5)" in radio.take_events()[0]


@SOAPY
def test_a_device_tells_its_gain_range_without_sending(bench):
    rig = bench("soapy")
    about, span_db = soapy.inspect(rig.server.arguments)
    assert about["driver"] == "pnctest" and span_db == (0, 52) and rig.front_end.count == 0 and not rig.server.is_open


@pytest.mark.parametrize("uri", ["", "ip:", "ip::30431", "usb:", "192.168.2.1"])
def test_a_uri_that_would_start_a_scan_is_refused(uri):
    with pytest.raises(RadioError, match="whole URI"):
        pluto.check_uri(uri)


@pytest.mark.parametrize("arguments", ["", "serial=1", "driver=plutosdr", "driver=remote"])
def test_arguments_that_would_start_a_scan_are_refused(arguments):
    with pytest.raises(RadioError, match=r"needs its driver|would scan"):
        check_arguments(arguments)


@PLUTO
def test_an_absent_pluto_is_named_with_the_real_reason():
    settings = load_config().settings
    with socket.socket() as unheard, pytest.raises(RadioError, match=r"no Pluto answers.*refused"):
        unheard.bind(("127.0.0.1", 0))
        pluto.Pluto(f"ip:127.0.0.1:{unheard.getsockname()[1]}", settings.link, settings.a, 4096, True)


def test_mismatched_libraries_are_named(monkeypatch):
    binding = types.ModuleType("iio")
    monkeypatch.setitem(sys.modules, "iio", binding)
    with pytest.raises(RadioError, match="does not match libiio"):  # as an undefined symbol is: an AttributeError
        pluto.import_adi()
    binding.version = (1, 0, "")
    with pytest.raises(RadioError, match="half of each block"):
        pluto.import_adi()


def test_a_flowgraph_that_sends_tags_is_named(addresses):
    tx_address, rx_address, *_ = addresses.values()
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sink,
        closing(Flowgraph(tx_address, rx_address, 8)) as graph,
    ):
        sink.bind(rx_address)
        sink.send(b"\xf0\x5f\x01" + bytes(16) + TONE.tobytes())
        with pytest.raises(RadioError, match="no tags"):
            while not len(graph.read()):
                pass
