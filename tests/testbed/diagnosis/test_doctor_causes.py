"""The doctor names the cause that it can know, before it blames the cables."""

import ctypes
import os
import sys
import threading
import time

import numpy as np
import pytest

from nodes.emulation import ad9361
from nodes.protocol.link import Link
from nodes.radios.backend import Backend, streaming
from nodes.radios.stream import SamplesLost
from nodes.runtime import backends
from nodes.runtime.warmup import warm_up
from testbed.config import Override, load_config
from testbed.diagnosis import bounded, channel_survey, doctor, self_test, trial
from tests.needs import PLUTO, SOAPY

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only a forked process inherits the patches")


@pytest.fixture
def examine(addresses, monkeypatch):
    monkeypatch.setattr(trial, "SLOTS", 5)
    monkeypatch.setattr(self_test, "OPENING_S", 300)  # for a loaded machine
    monkeypatch.setattr(channel_survey, "_SYMBOLS", 1 << 13)

    def run(config, *assignments, beacon=True, names=("relay", "a", "b")):
        fixed = [f"air.address={addresses['air.address']}", "air.pace=false"]
        link = Link.from_settings(load_config(config, map(Override.parse, [*fixed, *assignments])).settings)
        warm_up(link.settings, lambda: None)  # a node that compiles would look stalled
        return {(f.subject, f.check): f for f in doctor.radios(link, names, beacon)}

    return run


def test_the_beacon_is_heard_in_a_busy_band(examine):
    found = examine("busy-band")
    assert [found[name, "oscillator"].value for name in "ab"] == pytest.approx([22 - 7, -19 - 7], abs=0.3)


def test_a_beacon_that_was_not_sent_is_not_missed(examine):
    found = examine("clean", beacon=False)
    assert [(found[name, "oscillator"].verdict, found[name, "oscillator"].mend) for name in "ab"] == [("note", "")] * 2


def test_the_cables_are_blamed_when_nothing_else_is_known(examine):
    assert "cables" in examine("clean", "air.a.downlink_gain_db=-100")["a", "oscillator"].mend


@PLUTO
@pytest.mark.parametrize(("relay_ppm", "measured"), [(0, True), (200, False)])
def test_a_wrong_crystal_correction_is_blamed_and_not_the_cables(examine, monkeypatch, relay_ppm, measured):
    # Told that its crystal is 190 ppm fast, a radio runs that much too slow. The air supplies the error.
    monkeypatch.setitem(ad9361._POWER_ON, ad9361.XO, "40007600")
    errors = "air.a.ppm=-190", f"air.relay.ppm={relay_ppm}"
    found = examine("clean", "a.radio=pluto-emulated", "link.lead_slots=1.5", *errors)
    assert "RX LO powered down" in found["a", "leftovers"].detail and "+190 ppm" in found["a", "xo_correction"].detail
    oscillator = found["a", "oscillator"]
    assert oscillator.verdict == "fail" and (oscillator.value is not None) == measured
    assert "xo_correction" in oscillator.mend and "cables" not in oscillator.mend


def failed(found):
    return {key for key, finding in found.items() if finding.verdict == "fail"}


@PLUTO
def test_one_refill_in_seven_dropped_unreported_is_named(examine):
    fault = "air.relay.fault=rx-lost", "air.relay.fault_samples=18048", "air.relay.fault_interval_s=0.126336"
    found = examine("clean", "relay.radio=pluto-emulated", "air.pace=true", *fault)
    assert ("relay", "lost_samples") in failed(found)
    assert not any("cables" in finding.mend for finding in found.values())


@PLUTO
def test_a_mute_relay_is_blamed_and_not_the_cables(examine):
    found = examine("clean", "relay.radio=pluto-emulated", "air.relay.fault=tx-mute")
    assert failed(found) == {("relay", "mute_transmitter"), ("a", "oscillator"), ("b", "oscillator")}
    assert {found[name, "oscillator"].mend for name in "ab"} == {"mend the relay's mute transmitter first"}


@SOAPY
def test_a_terminals_receiver_is_blamed_and_never_made_to_send(examine, capfd):
    found = examine("clean", "a.radio=lime-emulated", "link.lead_slots=1.5", "air.a.fault=rx-mirrored")
    assert {name for name, _ in failed(found)} == {"a"} and "a's receiver swaps" in found["a", "oscillator"].mend
    assert "sending" not in capfd.readouterr().out


@SOAPY
def test_radios_that_waited_for_another_are_not_blamed(examine):
    found = examine("clean", "b.radio=lime-emulated", "b.rx_gain_db=500", "link.lead_slots=1.5")
    assert failed(found) == {("b", "reach")} and "wait for b" in found["a", "reach"].detail


def forever(*_):
    threading.Event().wait()


class Noisy:
    """A user's device, as docs/extending.md describes one."""

    timed = False

    def __init__(self, link, node, transmits):
        self.block_samples, self.notes, self.reads, self.rng = link.block_samples, [], 0, np.random.default_rng(0)
        self.block_s, self.due_s = link.block_samples / link.settings.link.sample_rate_hz, 0.0

    def start_receiving(self, *_):
        self.due_s = time.monotonic()

    def read(self):
        self.due_s += self.block_s  # a crystal keeps its rate on a loaded machine, as a row of sleeps would not
        time.sleep(max(self.due_s - time.monotonic(), 0))
        self.reads += 1
        return (0.01 * self.rng.standard_normal(2 * self.block_samples, np.float32)).view(np.complex64)

    def close(self, *_):
        pass

    stop_receiving = stop_sending = silence = write = close


def restarting(self):
    """Too seldom for a node to give up."""
    if self.reads % 30 == 29:
        self.reads += 1
        raise SamplesLost("it overflowed")
    return Noisy.read(self)


def holding_the_interpreter(*_):
    ctypes.PyDLL(None).pause()


@pytest.mark.parametrize(
    ("method", "fault", "check", "detail"),
    [
        ("__init__", forever, "driver", "hung while the radio was being opened"),
        ("__init__", holding_the_interpreter, "driver", "hung while the radio was being opened"),
        ("read", forever, "driver", "hung"),
        ("close", forever, "driver", "hung"),
        ("read", lambda _: os._exit(7), "driver", "crashed with status 7 while the radio was being streamed"),
        ("read", lambda _: 1 / 0, "software", "ZeroDivisionError"),
        ("read", restarting, "sample_rate", "with 5 gaps"),
    ],
)
def test_there_is_a_verdict_whatever_a_driver_does(examine, monkeypatch, method, fault, check, detail):
    monkeypatch.setattr(backends, "SOAPY", Backend(streaming(type("Faulty", (Noisy,), {method: fault}))))
    monkeypatch.setattr(trial, "SLOTS", 100)
    if "hung" in detail:
        monkeypatch.setattr(doctor, "_trial_s", lambda _: 1.0)
        monkeypatch.setattr(trial, "CLOSING_S", 0.5)
        monkeypatch.setattr(bounded, "GRACE_S", 3.0)
    found = examine("soapy", names=["relay"])
    assert failed(found) == {("relay", check)} and detail in found["relay", check].detail
