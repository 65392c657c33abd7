"""A Pluto that other programs have used, through the real pyadi-iio and libiio."""

from contextlib import closing

import numpy as np
import pytest

from nodes.emulation import ad9361, iiod
from nodes.radios import pluto
from nodes.radios.base import RadioError
from tests.needs import PLUTO
from tests.nodes.radios.test_devices import TONE, bench  # noqa: F401 (a fixture)

pytestmark = PLUTO
CARRIER_HZ = 915_000_000 - 2  # as the synthesiser makes it


@pytest.fixture
def used(bench, monkeypatch):  # noqa: F811
    """An emulated Pluto that hears itself, after programs that left those things."""
    # These tests use the device with no restarts, and the air's first block can be slow to come.
    monkeypatch.setattr(iiod, "_BUFFER_TIMEOUT_S", 600)
    monkeypatch.setattr(pluto, "_TIMEOUT_MS", 600_000)

    def build(*leftovers):
        rig = bench("pluto")
        rig.chip = rig.server.chip = ad9361.Transceiver(leftovers)
        rig.server.attributes = rig.chip.attributes
        return rig

    return build


def echo(device, wave=TONE):
    """Sends a wave among zeros, and returns all that is heard until it is over."""
    size = device.block_samples
    sent = np.zeros((200, size), np.complex64)
    sent.reshape(-1)[size : size + len(wave)] = wave
    device.start_receiving()
    heard, loud = [], []
    for index, block in enumerate(sent):
        device.write(block, 0)
        if index >= 8:
            heard.append(device.read())
            loud.append(np.abs(heard[-1]).max() > 0.05)
            if any(loud) and not loud[-1]:
                break
    return np.concatenate(heard)


@pytest.mark.parametrize("leftovers", [[], *([name] for name in ad9361.LEFTOVERS), list(ad9361.LEFTOVERS)], ids=str)
def test_a_tone_crosses_whole_whatever_was_left(used, leftovers):
    rig = used(*leftovers)
    with closing(rig.device()) as device:
        heard = echo(device)
        settings = [rig.chip.attributes[key] for key in (*ad9361.TRACKING, ad9361.GOVERNOR, ad9361.CALIBRATION)]
    loud = heard[np.abs(heard) > 0.05]
    assert len(loud) == len(TONE)
    gain = np.vdot(TONE, loud) / len(TONE)
    assert 20 * np.log10(abs(gain)) == pytest.approx(-18, abs=0.05)  # the air's level for a 0 dB path
    assert np.abs(loud - gain * TONE)[20:-20].max() < 0.02 * abs(gain)
    assert settings == ["1", "1", "0", "nominal", "auto"]


@pytest.mark.parametrize("leftovers", [[], ["test tone"], ["self-test of the transmitter", "sleep"]], ids=str)
def test_a_sender_emits_nothing_unasked_but_one_calibration_on_its_own_carrier(used, leftovers):
    """An old test tone would sound before the first block, and again whenever the buffer closes."""
    rig = used(*leftovers)
    with closing(rig.device()) as device:
        device.write(np.zeros(device.block_samples, np.complex64), 0)
        device.stop_sending()
    assert rig.chip.emissions == [ad9361.StrayEmission("calibration tone", CARRIER_HZ, 0)]
    assert "full power" in device.notes[0]


def test_a_sender_is_calibrated_on_its_carrier_even_after_a_short_move(used):
    rig = used()
    rig.chip.write(ad9361.TX_LO, "868000000")
    rig.chip.emissions.clear()
    rig.device().close()
    assert [emission.lo_hz for emission in rig.chip.emissions] == [CARRIER_HZ]


@pytest.mark.parametrize("leftovers", [[], ["manual calibration", "TX LO off"], list(ad9361.LEFTOVERS)], ids=str)
def test_a_listener_emits_nothing_at_all(used, leftovers):
    rig = used(*leftovers)
    rig.device(transmits=False).close()
    assert rig.chip.emissions == [] and rig.chip.attributes[ad9361.CALIBRATION] == "auto"


def test_the_digital_loopback_returns_what_is_sent_radiates_nothing_and_is_undone(used):
    rig = used(*ad9361.LEFTOVERS)
    settings = rig.link.settings
    with closing(pluto.Pluto(rig.server.uri, settings.link, settings.a, 18_000, True, loopback=True)) as device:
        heard = echo(device)
        assert (rig.chip.number(iiod.TX_GAIN), rig.chip.number(iiod.TX_POWERDOWN)) == (-89.75, 1)
    assert np.abs(heard[heard != 0] - pluto.LOOPBACK_GAIN * TONE).max() < 2 / pluto.RX_FULL_SCALE
    assert not rig.chip.emissions and rig.chip.number(ad9361.LOOPBACK) == 0 and not rig.front_end.loopback


def test_firmware_that_cannot_hold_its_calibration_back_is_named(used, monkeypatch):
    rig = used()
    write = rig.chip.write
    monkeypatch.setattr(rig.chip, "write", lambda key, value: 0 if value == "manual_tx_quad" else write(key, value))
    with closing(rig.device(transmits=False)) as device:
        assert rig.chip.emissions and "calibration tones" in device.notes[-1]


def test_a_second_transmitter_is_turned_down(used):
    rig, second = used(), (ad9361.PHY, "OUTPUT", "voltage1", "hardwaregain")
    rig.chip.attributes[second] = "-10.000000 dB"
    with closing(rig.device()):
        assert (rig.chip.number(second), rig.chip.number(iiod.TX_GAIN)) == (-89.75, -40)


def test_what_was_undone_is_told_once_and_our_own_exit_leaves_nothing(used):
    rig = used("decimation", "RX LO off", "sleep")
    for expected in (["the chip in its sleep state, the RX LO powered down, the FPGA decimating by 8"], []):
        with closing(rig.device()) as device:
            assert [note.partition(": ")[2] for note in device.notes[1:]] == expected


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [(ad9361.RX_POWERDOWN, "1", "RX LO powered down"), (("iio-axi-tdd-0", "enable"), "1", "TDD engine")],
)
def test_what_cannot_be_undone_is_named_and_nothing_is_sent(used, key, value, cause):
    rig = used()
    rig.chip.attributes[key] = value
    rig.chip.refused.add(key)
    with pytest.raises(RadioError, match=f"{cause}.*; unplug it"):
        rig.device()
    assert rig.front_end.tx_gain == 0 and not rig.chip.emissions


def test_a_locked_port_and_an_odd_crystal_are_kept_and_told(used):
    rig = used("other ports")
    rig.chip.refused.add(ad9361.RX_PORT)
    rig.chip.write(ad9361.XO, "40006000")
    with closing(rig.device()) as device:
        assert "could not undo: another RF port" in device.notes and "+150 ppm" in device.notes[-1]
    assert rig.chip.attributes[ad9361.XO] == "40006000"


def test_pyadi_iio_alone_does_not_stop_a_test_tone_for_good(used):
    """The emulator's side of it: the tones are switched off at the first block, and return with the buffer's end."""
    rig = used("test tone")
    sdr = pluto.import_adi().Pluto(rig.server.uri)
    try:
        sdr.tx(np.zeros(1024, np.complex64))
        assert not rig.chip.emissions
    finally:
        sdr.tx_destroy_buffer()
    assert rig.chip.emissions == [ad9361.StrayEmission("test tone", 2_450_000_000, -10)]
