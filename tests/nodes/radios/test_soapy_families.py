"""The SoapySDR back end against emulators that follow each family's driver. Each test names what the driver does."""

import itertools
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from nodes.air.client import AirRadio
from nodes.air.server import serve
from nodes.emulation.bladerf import BladeRf
from nodes.emulation.front_end import FrontEnd
from nodes.emulation.lime import Lime
from nodes.emulation.lime_ng import LimeNg
from nodes.emulation.soapy_server import SoapyServer
from nodes.emulation.usrp import Usrp
from nodes.protocol.link import Link
from nodes.protocol.streams import Burst
from nodes.radios import soapy
from nodes.radios import soapy_library as codes
from nodes.radios.base import RadioError
from nodes.radios.stream import DeviceLost, SamplesLost, StreamRadio
from nodes.runtime.radios import describe_device, tx_gain_range_db
from testbed.config import Override, load_config
from testbed.config.radios import require_radios
from testbed.errors import InputError
from tests.needs import SOAPY
from tests.nodes.radios.test_devices import blocks, echoes

SERVERS = {"soapy": SoapyServer, "lime": Lime, "limesuiteng": LimeNg, "usrp": Usrp, "bladerf": BladeRf}
FAMILIES = ["lime", "limesuiteng", "usrp", "bladerf"]
WALL_CLOCK = ["air.wall_clock=true", *(f"{name}.radio=soapy-emulated" for name in ("relay", "a", "b"))]
LEVEL = 10 ** (-18 / 20)  # the air's, for a 0 dB path


@pytest.fixture
def bench(addresses, monkeypatch):
    """One emulated radio that hears itself on a quiet air."""
    with ExitStack() as held:

        def build(family, *assignments):
            fixed = [f"air.address={addresses['air.address']}", "air.pace=false", "air.ebn0_db=60"]
            fixed += ["link.lead_slots=1.5", "air.a.leakage_db=0", "a.tx_gain_db=20"]
            link = Link.from_settings(load_config("clean", map(Override.parse, [*fixed, *assignments])).settings)
            monkeypatch.setattr(soapy, "_STALL_S", 600)  # a cold start has to compile
            stop = threading.Event()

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
            server = held.enter_context(closing(SERVERS[family](front_end)))

            def device(transmits=True, **options):
                settings = (link.settings.link, link.settings.a, link.block_samples, transmits)
                return soapy.Soapy(server.arguments, *settings, **options)

            def radio(transmits=True):
                return held.enter_context(closing(StreamRadio(lambda: device(transmits), link.lead_samples, transmits)))

            return SimpleNamespace(link=link, front_end=front_end, server=server, device=device, radio=radio)

        yield build


def chirp(length):
    """No stretch of it is like another, so a repeated or a missing sample shows."""
    return np.exp(0.4j * np.arange(length) ** 2 / length).astype(np.complex64)


def check_bursts(radio, link, *bursts, together=False):
    """Each (start, length) must be heard whole at its very sample, with nothing else and no restart.

    Each is queued a lead ahead, as by a node; or all are queued with the first.
    """
    stream = blocks(radio)
    heard = [next(stream)]
    origin = heard[0].count + link.lead_samples + 1000
    waiting = [Burst(origin + start, chirp(length)) for start, length in bursts]
    wanted = np.zeros(origin + sum(bursts[-1]) + 5000 - heard[0].count, np.complex64)
    for burst in waiting:
        wanted[burst.count - heard[0].count :][: len(burst.samples)] = burst.samples
    while (end := heard[-1].count + len(heard[-1].samples)) < heard[0].count + len(wanted):
        while waiting and (together or waiting[0].count < end + link.lead_samples):
            radio.transmit(waiting.pop(0))
        heard.append(next(stream))
        assert not heard[-1].gap, radio.take_events()
    samples = np.concatenate([block.samples for block in heard])[: len(wanted)]
    gain = np.vdot(wanted, samples) / np.vdot(wanted, wanted)
    assert abs(gain) == pytest.approx(LEVEL, rel=0.01)
    assert np.abs(samples - gain * wanted).max() < 0.2 * LEVEL


def until_gap(radio, most_blocks=100):
    assert any(block.gap for block in itertools.islice(blocks(radio), most_blocks))
    return " ".join(radio.take_events())


@SOAPY
def test_silence_between_a_limes_bursts_is_no_loss(bench):
    """LimeSuite counts an underflow whenever its queue has been empty for 100 ms."""
    rig = bench("lime")
    check_bursts(rig.radio(), rig.link, (0, 5000), (200_000, 5000), (400_000, 5000))


@SOAPY
@pytest.mark.parametrize("family", FAMILIES)
def test_a_restarted_stream_begins_with_fresh_samples(bench, family):
    """SoapyUHD and SoapyBladeRF flush nothing when a stream stops."""
    rig = bench(family)
    with closing(rig.device()) as device:
        for _ in range(2):
            stopped_at = rig.front_end.count
            device.start_receiving()
            read_samples = 0
            while read_samples < 6 * device.block_samples:
                read_samples += len(device.read())
            assert rig.front_end.count - stopped_at >= read_samples
            device.stop_receiving()
            stopped_at = rig.front_end.count
            while rig.front_end.count < stopped_at + 100_000:  # more than a bladeRF's own ring holds
                time.sleep(0.01)


@SOAPY
@pytest.mark.parametrize("family", FAMILIES)
def test_bursts_longer_than_the_drivers_own_queue_go_out_whole(bench, family):
    """libbladeRF copies part of a write before it times out, and does not say how much."""
    rig = bench(family)
    check_bursts(rig.radio(), rig.link, (0, 150_000), (290_000, 150_000))


@SOAPY
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_can_send_one_unbroken_stream_instead(bench, family):
    rig = bench(family, "a.timed=false")
    delays, _, broke = echoes(rig.radio(), rig.link, bursts=3)
    assert len(delays) == 3 and len(set(delays)) == 1 and not broke


@SOAPY
def test_stamps_that_never_reach_the_clock_are_named(bench, monkeypatch):
    rig = bench("usrp")
    monkeypatch.setattr(soapy, "_MOST_STALE_S", 0.05)
    monkeypatch.setattr(FrontEnd, "clock_count", 10**12)
    with pytest.raises(RadioError, match="behind its clock"):
        next(blocks(rig.radio()))


@SOAPY
def test_a_bladerfs_write_is_never_tried_again(bench):
    rig = bench("bladerf", "a.timed=false")
    with closing(rig.device()) as device:
        rig.server.results["WRITE"].append(codes.TIMEOUT)
        with pytest.raises(DeviceLost, match="timed out"):
            device.write(chirp(5000), 0)
        assert rig.server.requests["WRITE"] == 1


@SOAPY
@pytest.mark.parametrize("gap", [0, 512, 2048, 4100, 4200])
def test_a_bladerf_sends_bursts_that_are_a_guard_apart(bench, gap):
    """It pads a burst to a whole buffer, and refuses one that starts within the padding, as B's payload does."""
    rig = bench("bladerf")
    length = 2 * 4088 - 63  # with the back end's zeros, one sample into a third buffer
    check_bursts(rig.radio(), rig.link, (0, length), (length + gap, 5000), together=True)


@SOAPY
def test_a_bladerf_takes_a_lead_of_more_than_a_second(bench):
    """Its USB transfers fail after waiting that long."""
    rig = bench("bladerf", "link.lead_slots=4.5")
    check_bursts(rig.radio(), rig.link, (0, 20_000), (60_000, 5000))


@SOAPY
def test_a_rate_that_reads_back_one_short_does_not_drift_into_a_loss(bench):
    rig = bench("bladerf")
    check_bursts(rig.radio(), rig.link, (0, 5000), (1_300_000, 5000))


@SOAPY
@pytest.mark.parametrize("family", FAMILIES)
def test_a_late_burst_is_named_and_none_of_it_is_sent(bench, family):
    """Writes with no time of their own would leave at once, and so would the whole of a bladeRF's burst."""
    rig = bench(family)
    with closing(rig.device()) as device:
        device.start_receiving()
        read_samples = 0
        while read_samples < 30_000:
            read_samples += len(device.read())
        peak = 0.0
        with pytest.raises(SamplesLost, match="missed a burst's time"):
            for _ in range(20):  # a report comes with a later write
                device.write(chirp(10_000), 100)
                peak = max(peak, np.abs(device.read()).max())
        assert max(peak, *(np.abs(device.read()).max() for _ in range(8))) < 0.2 * LEVEL


@SOAPY
@pytest.mark.parametrize("transmits", [True, False])
@pytest.mark.parametrize("family", FAMILIES)
def test_an_overflow_makes_one_gap(bench, family, transmits):
    """A LimeSDR reports none: only its stamps show it. A USRP and a bladeRF keep the bursts that they had taken."""
    rig = bench(family)
    radio = rig.radio(transmits)
    stream = blocks(radio)
    radio.transmit(Burst(next(stream).count + rig.link.lead_samples + 1000, chirp(150_000)))
    assert not any(block.gap for block in itertools.islice(stream, 4))
    rig.front_end.inject("overflow")
    assert "overflowed" in until_gap(radio)
    if transmits:
        check_bursts(radio, rig.link, (0, 5000))


@SOAPY
@pytest.mark.parametrize("family", FAMILIES)
def test_a_pulled_cable_is_waited_out(bench, family, monkeypatch):
    rig = bench(family)
    radio = rig.radio()
    next(blocks(radio))
    monkeypatch.setattr(soapy, "_STALL_S", 3)  # a LimeSDR only goes quiet
    assert not any(block.gap for block in itertools.islice(blocks(radio), 20))  # by when each read has that limit
    rig.front_end.inject("disconnect")
    events = until_gap(radio)
    assert "lost" in events and "the radio is back" in events
    monkeypatch.setattr(soapy, "_STALL_S", 600)
    check_bursts(radio, rig.link, (0, 5000))


def test_a_radio_that_cannot_be_reopened_says_why_once():
    def lose():
        raise DeviceLost("unplugged")

    def open_device():
        if isinstance(answer := answers.pop(0), str):
            raise RadioError(answer)
        return answer

    answers = [SimpleNamespace(start_receiving=lose, close=lambda: None, notes=[], block_samples=8), "busy", "busy"]
    answers.append("no FPGA image")
    radio = StreamRadio(open_device, 100)
    while answers:
        radio.receive(0.01)
    assert [event.split(": ")[-1] for event in radio.take_events()] == ["unplugged", "busy", "no FPGA image"]


@SOAPY
@pytest.mark.parametrize(
    ("family", "rate_hz", "rx_hz", "tx_hz"),
    [("usrp", 1e6, 1e6, 1e6), ("bladerf", 2e6, 2e6, 2e6), ("soapy", 1e6, 1.5e6, 1.5e6), ("lime", 1e6, 1.4001e6, 5e6)],
)
def test_the_analogue_filters_are_as_narrow_as_the_rate_allows(bench, family, rate_hz, rx_hz, tx_hz):
    """A B200 starts at 56 MHz and a bladeRF at 18. Only a LimeSDR's follow the rate by themselves."""
    rig = bench(family, f"link.sample_rate_hz={rate_hz}")
    with closing(rig.device()):
        assert [rig.server.values[str(way), "bandwidth"] for way in (codes.RX, codes.TX)] == [rx_hz, tx_hz]
        assert not rig.server.values[str(codes.RX), "agc"]


@SOAPY
def test_a_lime_calibrates_at_the_gain_that_it_will_send_with(bench):
    rig = bench("lime")
    next(blocks(rig.radio()))
    assert rig.server.calibrated_at_db == 20


@SOAPY
def test_the_transfer_size_is_asked_for_once(bench):
    """A driver may answer only under the lock that its reader holds."""
    rig = bench("soapy")
    with closing(rig.device()) as device:
        device.write(chirp(5000), 0)
        device.write(chirp(5000), 5000)
        assert rig.server.requests["MTU"] == 1


@SOAPY
@pytest.mark.parametrize(
    ("family", "assignment", "cause"),
    [
        ("bladerf", "a.rx_antenna=RX2", "rx_antenna must be RX on"),
        ("lime", "a.tx_gains=IAMP=20", "IAMP must be from -12 to 12"),
        ("usrp", "a.tx_gain_db=-10", "0 to 89.75"),
    ],
)
def test_a_setting_that_the_driver_would_ignore_is_refused(bench, family, assignment, cause):
    rig = bench(family, assignment)
    with pytest.raises(RadioError, match=cause):
        rig.device()
    assert rig.front_end.tx_gain == 0


@SOAPY
@pytest.mark.parametrize(("family", "span_db"), [("lime", (-12, 64)), ("usrp", (0, 89.75)), ("bladerf", (-23.75, 66))])
def test_each_family_tells_its_gain_range_and_name(bench, family, span_db):
    rig = bench(family, f"a.radio={family}-emulated")
    about, asked_db = soapy.inspect(rig.server.arguments)
    assert asked_db == span_db == tx_gain_range_db(rig.link, "a") and tx_gain_range_db(rig.link, "b") is None
    assert family in about["hardware"].lower() and about["hardware"] == describe_device(rig.link, "a")["hardware"]
    assert not rig.server.requests["SET"] and not rig.server.requests["SETUP"]


@pytest.mark.parametrize(
    ("arguments", "uri"),
    [
        ("driver=plutosdr,uri=usb:1.5.5", "usb:1.5.5"),
        ("driver=plutosdr,hostname=127.0.0.1", "ip:127.0.0.1"),
        ("driver=remote,remote=127.0.0.1,remote:driver=plutosdr", "ip:"),
    ],
)
def test_a_pluto_is_sent_to_its_own_back_end(arguments, uri):
    with pytest.raises(RadioError, match=f'radio = "pluto" with uri = "{uri}'):
        soapy.check_arguments(arguments)


@pytest.mark.parametrize(
    "rest", ["", "serial=31", "type=x300,serial=31", "type=usrp2", "type=n3xx", "mgmt_addr=127.0.0.1", "resource=RIO0"]
)
def test_a_usrp_that_would_be_sought_by_broadcast_is_refused(rest):
    with pytest.raises(RadioError, match=r"would scan.*type=b200"):
        soapy.check_arguments(f"driver=uhd,{rest}")


def test_named_usrps_are_accepted_but_not_one_for_two_nodes():
    def config(*devices):
        keys = [f"{n}.device=driver=uhd,{device}" for n, device in zip(("relay", "a", "b"), devices, strict=True)]
        return load_config("soapy", map(Override.parse, [*keys, "link.carrier_hz=868e6"]))

    require_radios(config("type=b200,serial=31", "addr=127.0.0.1", "type=x300,resource=RIO0"), ("relay", "a", "b"))
    same = config("type=n3xx,mgmt_addr=127.0.0.1", "type=b200", "type=b200")
    require_radios(same, ("relay", "a"))  # B may be on another host
    with pytest.raises(InputError, match=r"a\.device and b\.device name the same radio"):
        require_radios(same, ("relay", "a", "b"))


@SOAPY
def test_a_test_driver_from_another_version_is_refused(tmp_path, monkeypatch):
    subprocess.run(["g++", "-shared", "-xc", "/dev/null", "-o", tmp_path / "libpnctest.so"], check=True)
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(tmp_path))
    program = "from nodes.emulation.soapy_server import load_test_driver; load_test_driver()"
    stderr = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "another version" in stderr and "make soapy-driver" in stderr


@SOAPY
def test_a_bladerf_unmutes_each_time_that_it_is_opened(bench):
    """A gain of -23.75 dB, set while it is muted, keeps it mute, though every later gain reads back right."""
    rig = bench("bladerf")
    for _ in range(2):
        with closing(rig.device()) as device:
            assert "TX gain 20 dB" in device.notes[0]
            assert rig.front_end.tx_gain == 1


@SOAPY
@pytest.mark.parametrize("timed", ["true", "false"])
def test_a_bladerf_hears_itself_in_its_digital_loopback_and_radiates_nothing(bench, timed):
    rig = bench("bladerf", f"a.timed={timed}")
    assert soapy.has_digital_loopback(rig.server.arguments)
    with closing(StreamRadio(lambda: rig.device(loopback=True), rig.link.lead_samples)) as radio:
        stream, sent, heard = blocks(radio), chirp(5000), []
        radio.transmit(Burst(next(stream).count + rig.link.lead_samples + 1000, sent))
        while np.count_nonzero(heard) < len(sent):
            block = next(stream)
            assert not block.gap and block.count < 4 * rig.link.lead_samples
            heard += list(block.samples[block.samples != 0])
            assert rig.front_end.sent_peak == 0 and rig.front_end.tx_gain < 0.01
    assert np.allclose(heard, soapy.TX_AMPLITUDE * sent, atol=1e-3)
    assert not rig.front_end.loopback


@SOAPY
@pytest.mark.parametrize("family", ["soapy", "lime", "limesuiteng", "usrp"])
def test_a_loopback_that_the_driver_lacks_is_refused_unopened(bench, family):
    rig = bench(family)
    assert not soapy.has_digital_loopback(rig.server.arguments)
    with pytest.raises(RadioError, match="no digital loopback"):
        rig.device(loopback=True)
    assert not rig.server.requests


@SOAPY
def test_a_loopback_that_does_not_read_back_is_refused(bench, monkeypatch):
    """SoapyBladeRF takes the name for "none" on a bladeRF 1, and gives no error."""
    rig = bench("bladerf")
    monkeypatch.setattr(BladeRf, "_setting", lambda *_: "none")
    with pytest.raises(RadioError, match="no digital loopback"):
        rig.device(loopback=True)
    assert not rig.server.is_open and not rig.server.requests["SETUP"]


def read_for(device, samples):
    """Reads at least that many samples, and returns how many."""
    done = 0
    while done < samples:
        done += len(device.read())
    return done


def pass_time(front_end, count):
    while front_end.clock_count <= count:
        time.sleep(0.005)


@SOAPY
def test_limesuiteng_is_a_trait_of_the_emulated_lime(bench):
    rig = bench("soapy", "a.radio=lime-emulated", "a.device=limesuiteng")
    with closing(Lime(rig.front_end, rig.link.settings.a.device)) as server:
        about, span_db = soapy.inspect(server.arguments)
    assert about["like"] == "limesuiteng" and span_db == (0, 52) == tx_gain_range_db(rig.link, "a")
    with pytest.raises(RadioError, match="no traits but limesuiteng"):
        Lime.inspect("timed")


@SOAPY
def test_limesuiteng_goes_on_after_an_underflow_that_it_never_clears(bench, monkeypatch):
    rig = bench("limesuiteng")
    radio = rig.radio()
    next(blocks(radio))
    monkeypatch.setattr(soapy, "_STALL_S", 20)  # so that a restart fails this test, and does not hang it
    rig.server._underran = True
    check_bursts(radio, rig.link, (0, 30_000), (100_000, 5000))


@SOAPY
def test_limesuiteng_still_receives_once_sending_has_stopped(bench, monkeypatch):
    """Deactivating either of its streams stops both."""
    rig = bench("limesuiteng")
    with closing(rig.device()) as device:
        device.start_receiving()
        device.write(chirp(5000), read_for(device, 1) + rig.link.lead_samples)
        device.stop_sending()
        monkeypatch.setattr(soapy, "_STALL_S", 3)
        assert len(device.read())


def test_limesuiteng_is_refused_through_soapyremote():
    with pytest.raises(RadioError, match=r"remote:driver=lime$"):
        soapy.check_arguments("driver=remote,remote=127.0.0.1,remote:driver=limesuiteng")


@SOAPY
@pytest.mark.parametrize(("family", "spared"), [("bladerf", True), ("usrp", False)])
def test_quadrature_tracking_is_off_where_it_can_be_reached(bench, family, spared):
    """Two tones either side of the carrier, of unequal strength, look to the chip like a tone and its image."""
    rig = bench(family)
    radio, tone = rig.radio(), np.exp(2j * np.pi * np.arange(40_000) / 8)
    stream = blocks(radio)
    heard = [next(stream)]
    start = rig.link.lead_samples + 1000
    radio.transmit(Burst(heard[0].count + start, (0.6 * tone + 0.3 * tone.conj()).astype(np.complex64)))
    while sum(len(block.samples) for block in heard) < start + len(tone):
        heard.append(next(stream))
    samples = np.concatenate([block.samples for block in heard])[start:][: len(tone)]
    ratio = abs(np.dot(tone, samples) / np.vdot(tone, samples))
    assert ratio == pytest.approx(0.5, rel=0.02) if spared else ratio < 0.45


@SOAPY
@pytest.mark.parametrize("family", ["usrp", "bladerf"])
def test_a_device_that_is_open_is_not_opened_again(bench, family):
    """SoapySDR shares it within a process. Under other arguments, as from another process, USB refuses it."""
    rig = bench(family)
    link = rig.link
    with closing(rig.device()):
        with pytest.raises(RadioError, match="already open"):
            rig.device().close()
        with pytest.raises(RadioError, match="no other node or program"):
            soapy.Soapy(f"{rig.server.arguments},serial=1", link.settings.link, link.settings.a, 4096, True)
        assert rig.front_end.tx_gain == 1
    rig.device().close()


@SOAPY
@pytest.mark.parametrize("family", ["limesuiteng", "bladerf"])
def test_a_stall_in_the_middle_of_a_burst_is_named(bench, family, monkeypatch):
    """Neither driver tells of it, and a bladeRF would send all the rest late."""
    rig = bench(family, *WALL_CLOCK)
    write, stalls = rig.server._write, []

    def stalling(samples, count, *rest):
        result = write(samples, count, *rest)
        if not stalls:
            stalls.append(pass_time(rig.front_end, count + 30_000))
        return result

    monkeypatch.setattr(rig.server, "_write", stalling)
    with closing(rig.device()) as device:
        device.start_receiving()
        read_for(device, 1)
        with pytest.raises(SamplesLost, match="underflowed"):
            device.write(chirp(600_000), rig.front_end.clock_count + 600_000)
        assert rig.server.requests["WRITE"] == 1


@SOAPY
@pytest.mark.parametrize("family", SERVERS)
def test_an_unbroken_stream_that_runs_dry_on_the_wall_clock_is_named(bench, family):
    """A bladeRF and LimeSuiteNG give no usable report, so the stream would go on, later by the gap."""
    rig = bench(family, *WALL_CLOCK, "a.timed=false")
    with closing(rig.device()) as device:
        device.start_receiving()
        read_for(device, 1)
        block = chirp(device.block_samples)
        with pytest.raises(SamplesLost, match="underflowed"):
            for index in range(4):
                device.write(block, index * len(block))
            pass_time(rig.front_end, rig.front_end.clock_count + 6 * len(block))
            device.write(block, 4 * len(block))


@SOAPY
@pytest.mark.parametrize(
    ("family", "rx_samples", "tx_samples"),
    [
        ("soapy", 262_144, 262_144),
        ("lime", 4_226_944, 4_226_944),
        ("limesuiteng", 3_133_440, 4_300_320),
        ("usrp", 128 * 2040, 128 * 2040),
        ("bladerf", 240 * 4088, 256 * 4088),
    ],
)
def test_on_the_wall_clock_the_queues_are_the_drivers(bench, family, rx_samples, tx_samples):
    rig = bench(family, *WALL_CLOCK, "a.timed=false")
    with closing(rig.device()) as device:
        device.write(chirp(device.block_samples), 0)
        assert rig.front_end.depths_samples == {"rx": rx_samples, "tx": tx_samples}


@SOAPY
@pytest.mark.parametrize("family", SERVERS)
def test_a_receive_queue_left_unread_on_the_wall_clock_overflows(bench, family, monkeypatch):
    monkeypatch.setattr(SERVERS[family], "_queue_samples", lambda *_: 60_000)
    rig = bench(family, *WALL_CLOCK)
    with closing(rig.device(transmits=False)) as device, pytest.raises(SamplesLost, match="overflowed"):
        device.start_receiving()
        read_for(device, 1)
        pass_time(rig.front_end, rig.front_end.clock_count + 150_000)
        read_for(device, 200_000)


@SOAPY
@pytest.mark.parametrize("family", FAMILIES)
def test_timed_bursts_take_a_lead_of_eight_slots(bench, family):
    """That is more than a USRP's or a bladeRF's queue holds."""
    rig = bench(family, "link.lead_slots=8")
    check_bursts(rig.radio(), rig.link, *((start, 200_000) for start in range(0, 1_500_000, 290_000)))
