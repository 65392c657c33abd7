"""The Pluto's back end against what its drivers do: DMA words, shared buffers, changing addresses and slow USB."""

import errno
import re
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from nodes.emulation import ad9361, iiod
from nodes.emulation.ad9361 import RX, TX
from nodes.protocol.link import Link
from nodes.radios import pluto
from nodes.radios.base import RadioError
from nodes.radios.stream import DeviceLost, SamplesLost
from testbed.config import Override, load_config
from tests.needs import PLUTO
from tests.nodes.radios.test_devices import bench  # noqa: F401 (a fixture)
from tests.nodes.radios.test_pluto_state import CARRIER_HZ, echo, used  # noqa: F401 (a fixture)

pytestmark = PLUTO
INTERACTIVE = ("link.code=qc1920-3/4", "link.waveform=2")


class Counter:
    """In place of a front end, with no air or clock: it hears a count, and keeps what is sent."""

    wall_clock = overflowed = underflowed = False
    online, failure = True, None

    def __init__(self):
        self.depths_samples, self.sent, self.count = {}, [], 0

    def read(self, count, timeout_s):
        self.count += count
        ramp = np.arange(self.count - count, self.count) % 2000 / 2048
        return self.count - count, (ramp + 1j * ramp[::-1]).astype(np.complex64)

    def write(self, samples, timeout_s):
        self.sent.append(samples)
        return True

    def switch_receiver(self, on):
        pass

    def stop_sending(self):
        pass


@pytest.fixture
def desk(monkeypatch):
    """Emulated Plutos on a `Counter`, and a way to open them."""
    monkeypatch.setattr(pluto, "_lost", {}, raising=False)
    with ExitStack() as held:

        def plug():
            server = held.enter_context(closing(iiod.Iiod(Counter(), ["no tracking"])))
            server.chip.refused.add(ad9361.QUADRATURE_TRACKING)  # it would bend the count
            return server

        def link(*assignments):
            return Link.from_settings(load_config("clean", map(Override.parse, assignments)).settings)

        def device(uri, *assignments, transmits=True):
            made = link(*assignments)
            opened = pluto.Pluto(uri, made.settings.link, made.settings.a, made.block_samples, transmits)
            held.callback(lambda: opened._sdr and opened.close())
            return opened

        yield SimpleNamespace(plug=plug, link=link, device=device)


@pytest.fixture
def usb(monkeypatch):
    """What is plugged in, by URI. It stands in for libiio's USB back end, so no real bus is scanned."""
    import iio

    bus, found, connect = {}, {}, iio.Context.__init__

    def open_context(context, uri):
        if uri.startswith("usb:") and uri not in bus:
            context._context = None
            raise OSError(errno.ENODEV, "No such device")
        connect(context, bus[uri].uri if uri in bus else uri)

    def scan(backends, _flags):
        assert backends == b"usb"

    def listed(_scan, _pointer):
        found.clear()
        found.update(enumerate(bus))
        return len(bus)

    def described(uri):  # usb_fill_context_info
        return f"0456:b673 (Analog Devices Inc. PlutoSDR (ADALM-PLUTO)), serial={bus[uri].serial}".encode()

    monkeypatch.setattr(iio.Context, "__init__", open_context)
    monkeypatch.setattr(iio, "_create_scan_context", scan)
    monkeypatch.setattr(iio, "_get_context_info_list", listed)
    monkeypatch.setattr(iio, "_context_info_get_uri", str.encode)
    monkeypatch.setattr(iio, "_context_info_get_description", described)
    for name in ("_context_info_list_free", "_destroy_scan_context"):
        monkeypatch.setattr(iio, name, lambda _: None)
    pointers = SimpleNamespace(POINTER=lambda _: lambda: found, byref=lambda _: None)
    monkeypatch.setattr("nodes.radios.pluto_address.ctypes", pointers)
    return bus


def send_zeros(device, blocks=1):
    for _ in range(blocks):
        device.write(np.zeros(device.block_samples, np.complex64), 0)


def lose(device, server):
    server.front_end.online = False
    with pytest.raises(DeviceLost):
        device.read()
    device.close()
    server.front_end.online = True


def test_the_emulator_loses_every_other_block_of_odd_length_with_no_flag(desk):
    server = desk.plug()
    sdr = pluto.import_adi().Pluto(server.uri)
    try:
        sdr.rx_buffer_size = 101
        first, second = sdr.rx().real, sdr.rx().real
        sdr.tx(np.ones(101, np.complex64))
    finally:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()
    assert (first.tolist(), second[0], len(server.front_end.sent[0])) == (list(range(101)), 200, 100)


@pytest.mark.parametrize("scheme", ["dnc", "lnc"])
def test_no_sample_is_lost_where_the_links_block_is_odd(desk, scheme):
    assert desk.link(f"link.scheme={scheme}").block_samples % 2
    server = desk.plug()
    device = desk.device(server.uri, f"link.scheme={scheme}")
    device.start_receiving()
    heard = np.concatenate([device.read() for _ in range(3)]).real * 2048
    send_zeros(device, 3)
    assert np.array_equal(heard, np.arange(len(heard)) % 2000)
    assert sum(map(len, server.front_end.sent)) == 3 * device.block_samples


def test_one_calibration_tone_is_sent_and_owned_up_to(desk):
    server = desk.plug()
    device = desk.device(server.uri, "link.carrier_hz=915e6")
    assert server.chip.emissions == [ad9361.StrayEmission("calibration tone", CARRIER_HZ, 0)]
    assert "full power" in device.notes[0]


def test_a_gain_that_will_be_refused_costs_no_tone(desk):
    server = desk.plug()
    with pytest.raises(RadioError, match="tx_gain_db"):
        desk.device(server.uri, "a.tx_gain_db=3")
    assert not server.chip.emissions


@pytest.mark.parametrize(("lost_power", "tones"), [(False, 0), (True, 1)])
def test_a_reopened_pluto_is_calibrated_again_only_if_it_lost_its_power(desk, lost_power, tones):
    server = desk.plug()
    lose(desk.device(server.uri), server)
    if lost_power:
        server.attributes.update(ad9361.Transceiver([]).attributes)
    server.chip.emissions.clear()
    desk.device(server.uri)
    assert len(server.chip.emissions) == tones


def test_firmware_that_boots_with_its_tones_off_keeps_them_off(desk):
    server = desk.plug()
    server.chip.write(ad9361.CALIBRATION, "manual_tx_quad")
    desk.device(server.uri, transmits=False).close()
    assert server.attributes[ad9361.CALIBRATION].startswith("manual_tx_quad")


def test_firmware_with_libiio_1_may_only_listen(desk):
    server = desk.plug()
    server.version = "1.0"
    with pytest.raises(RadioError, match=r"libiio 1\.x.*install firmware"):
        desk.device(server.uri)
    desk.device(server.uri, transmits=False)
    assert not server.chip.emissions


def test_the_emulator_lets_two_programs_share_a_stream(desk):
    server = desk.plug()
    first, second = (pluto.import_adi().Pluto(server.uri) for _ in range(2))
    try:
        assert [sdr.rx().real[0] for sdr in (first, second, first)] == [0, 1024, 48]
    finally:
        first.rx_destroy_buffer()
        second.rx_destroy_buffer()


@pytest.mark.parametrize("way", ["rx", "tx"])
def test_a_pluto_that_another_program_streams_with_is_refused_untouched(desk, way):
    server = desk.plug()
    other = pluto.import_adi().Pluto(server.uri)
    try:
        other.rx() if way == "rx" else other.tx(np.zeros(1024, np.complex64))
        before = dict(server.attributes)
        with pytest.raises(RadioError) as refusal:
            desk.device(server.uri)
        assert server.attributes == before and not server.chip.emissions
        refusal.match(r"another program or node is streaming.*stop it")
    finally:
        other.rx_destroy_buffer()
        other.tx_destroy_buffer()
    desk.device(server.uri)


def test_a_program_that_begins_between_opening_and_streaming_is_noticed(desk):
    server = desk.plug()
    device, other = desk.device(server.uri), pluto.import_adi().Pluto(server.uri)
    try:
        other.rx()
        with pytest.raises(DeviceLost, match="another program"):
            device.start_receiving()
    finally:
        other.rx_destroy_buffer()


def test_two_uris_that_reach_one_serial_are_refused_before_either_streams(desk):
    one, same = desk.plug(), desk.plug()
    same.serial = one.serial
    first, before = desk.device(one.uri), dict(same.attributes)
    with pytest.raises(RadioError, match=f"another node.*{one.serial}"):
        desk.device(same.uri)
    assert same.attributes == before
    first.close()
    desk.device(same.uri)


@pytest.mark.parametrize("serial", ["", "tezukafw"])
def test_clones_with_no_serial_are_told_apart_by_address(desk, serial):
    one, other = desk.plug(), desk.plug()
    one.serial = other.serial = serial
    for server in (one, other):
        desk.device(server.uri)
    with pytest.raises(RadioError, match="another node"):
        desk.device(one.uri)


def test_a_usb_pluto_is_found_at_its_new_address_and_a_stranger_is_left_alone(desk, usb):
    ours, stranger = desk.plug(), desk.plug()
    usb["usb:1.5.5"] = ours
    lose(desk.device("usb:1.5.5"), ours)
    usb["usb:1.5.5"] = stranger
    with pytest.raises(DeviceLost, match=f"no Pluto on USB has serial {ours.serial}"):
        desk.device("usb:1.5.5")
    for uri in ("usb:1.6.5", "usb:2.9.5"):
        usb[uri] = ours
        device = desk.device("usb:1.5.5")
        assert uri in device.notes[0]
        lose(device, usb.pop(uri))
    assert stranger.round_trips == 0


def test_another_pluto_at_a_lost_ones_address_is_refused_untouched(desk):
    server = desk.plug()
    lose(desk.device(server.uri), server)
    ours, server.serial, before = server.serial, "another", dict(server.attributes)
    with pytest.raises(RadioError, match=f"has serial another.*lost had {ours}"):
        desk.device(server.uri)
    assert server.attributes == before
    server.serial = ours
    desk.device(server.uri).close()
    server.serial = "another"
    desk.device(server.uri)  # after a proper close, the address may be anyone's


@pytest.mark.parametrize("lead_slots", [1.5, 8])
@pytest.mark.parametrize("link", [(), INTERACTIVE], ids=["default", "interactive"])
def test_the_plutos_queues_hold_the_whole_lead(desk, link, lead_slots):
    server, assignments = desk.plug(), (*link, f"link.lead_slots={lead_slots}")
    device = desk.device(server.uri, *assignments)
    device.start_receiving()
    device.read()
    send_zeros(device)
    assert min(server.front_end.depths_samples.values()) >= desk.link(*assignments).lead_samples


def test_short_slots_leave_usb_idle_for_most_of_the_time(desk):
    """Counted, not timed: the round trips of both streams, as if none overlapped."""
    server = desk.plug()
    device = desk.device(server.uri, *INTERACTIVE, "link.lead_slots=1.5")
    device.start_receiving()
    before, blocks = server.round_trips, 40
    for _ in range(blocks):
        device.read()
        send_zeros(device)
    assert (server.round_trips - before) * iiod.ROUND_TRIP_S < 0.6 * blocks * device.block_samples / 1e6


def test_too_short_a_lead_is_told_with_one_that_will_do(desk):
    server = desk.plug()
    device = desk.device(server.uri, *INTERACTIVE, "link.lead_slots=0.25")
    device.close()
    advised = re.search(r"ms of slack.*link.lead_slots = (\S+)", device.notes[-1])[1]
    assert "slack" not in desk.device(server.uri, *INTERACTIVE, f"link.lead_slots={advised}").notes[-1]


def test_both_buffers_are_open_before_the_first_block_is_sent(desk):
    """Otherwise the time that each takes to open would be lost from the lead, or added to the latency."""
    server = desk.plug()
    desk.device(server.uri).start_receiving()
    assert server.buffers[RX].block_samples and server.buffers[TX].block_samples and not server.front_end.sent


def test_underflows_while_the_first_lead_of_zeros_is_queued_are_no_loss(desk):
    server = desk.plug()
    device = desk.device(server.uri)
    for _ in range(desk.link().lead_samples // device.block_samples):
        server.front_end.underflowed = True
        send_zeros(device)
    send_zeros(device, 3)
    server.front_end.underflowed = True
    with pytest.raises(SamplesLost, match="underflowed"):
        send_zeros(device, 3)


def test_an_underflow_that_lasts_is_not_taken_for_a_stuck_flag(desk):
    server = desk.plug()
    device = desk.device(server.uri)
    send_zeros(device, 15)
    server.underflow_stuck = True  # as it reads for as long as the queue is empty
    with pytest.raises(SamplesLost, match="underflowed"):
        send_zeros(device, 10)


@pytest.mark.parametrize("wall_clock", [False, True])
def test_usb_takes_time_only_on_the_wall_clock(desk, monkeypatch, wall_clock):
    server, waits_s = desk.plug(), []
    device = desk.device(server.uri)
    device.start_receiving()
    server.front_end.wall_clock = wall_clock
    monkeypatch.setattr(iiod, "time", SimpleNamespace(monotonic=lambda: 1e9 + sum(waits_s), sleep=waits_s.append))
    send_zeros(device)
    expected_s = 2 * iiod.ROUND_TRIP_S + 4 * device.block_samples / iiod.USB_BYTES_PER_S
    assert sum(waits_s) == pytest.approx(wall_clock * expected_s, rel=0.01)


def test_a_mirrored_tone_is_not_cancelled_and_tracking_is_handed_back(used):  # noqa: F811
    """Two terminals on mirrored tones look like one tone and its image."""
    rig, turns = used(), 0.3 * np.arange(5000)
    wave = (0.7 * np.exp(1j * turns) + 0.2 * np.exp(-1j * turns)).astype(np.complex64)
    with closing(rig.device()) as device:
        heard = echo(device, wave)
    spectrum = [abs(np.vdot(np.exp(sign * 0.3j * np.arange(len(heard))), heard)) for sign in (1, -1)]
    assert spectrum[1] / spectrum[0] == pytest.approx(0.2 / 0.7, rel=0.02)
    assert rig.chip.number(ad9361.QUADRATURE_TRACKING) == 1
