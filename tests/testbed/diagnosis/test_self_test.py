"""One radio proves its own streams, and each fault beneath our code gets its own name."""

import sys
from pathlib import Path

import pytest

from nodes.emulation.front_end import FrontEnd
from nodes.runtime.warmup import warm_up
from testbed.config import Override, load_config
from testbed.diagnosis import self_test
from testbed.diagnosis.bug_report import without_home
from testbed.diagnosis.finding import Finding
from tests.needs import PLUTO, SOAPY

FORKS = pytest.mark.skipif(sys.platform != "linux", reason="only a forked process inherits the patches")
BLOCK = "fault_samples=18047"


def on(radio, *values):
    return pytest.param(radio, *values, marks=PLUTO if radio == "pluto" else SOAPY)


@pytest.fixture
def prove(addresses, monkeypatch):
    monkeypatch.setattr(self_test, "OPENING_S", 300)  # for a loaded machine

    def run(radio, *assignments, radiating="if-needed", say=print):
        given = [f"air.address={addresses['air.address']}", *assignments]
        link = load_config(f"{radio}-emulated", map(Override.parse, given)).build_link()
        warm_up(link.settings, lambda: None)
        return {finding.check: finding for finding in self_test.self_test(link, "relay", radiating, say)}

    return run


def failed(found):
    return [check for check, finding in found.items() if finding.verdict == "fail"]


@pytest.mark.parametrize(
    ("radio", "fault", "check", "detail"),
    [
        on("pluto", "fault=rx-lost", "lost_samples", "1 at a time"),
        on("pluto", f"fault=tx-lost {BLOCK}", "lost_samples", "18,047 at a time"),
        on("pluto", "fault=tx-repeated", "repeated_samples", "1 at a time"),
        on("pluto", "fault=tx-rate fault_ratio=0.125", "sample_rate", "runs at 0.12"),
        on("lime", "fault=tx-mute", "mute_transmitter", "nothing"),
        on("lime", "fault=tx-rate fault_ratio=1.00005", "sample_rate", "runs at 1.00005"),
        on("usrp", f"fault=rx-repeated {BLOCK}", "repeated_samples", "18,047 at a time"),
        on("usrp", "fault=rx-mute", "deaf_receiver", "noise"),
        on("bladerf", "fault=rate fault_ratio=0.5", "sample_rate", "both directions"),
    ],
)
def test_each_fault_is_named_and_no_other(prove, radio, fault, check, detail):
    found = prove(radio, *(f"air.relay.{entry}" for entry in fault.split()))
    assert failed(found) == [check] and detail in found[check].detail


@SOAPY
def test_a_loss_that_was_flagged_is_no_silent_fault(prove):
    found = prove("lime", "air.relay.underflow_at_s=1")
    assert failed(found) == [] and found["streams"].verdict == "note"


@SOAPY
def test_a_probe_too_weak_to_follow_proves_nothing(prove):
    assert failed(prove("lime", "relay.tx_gain_db=3")) == ["weak_probe"]


@pytest.fixture
def log(monkeypatch, tmp_path):
    """A file that gets the peak of each block that leaves the antenna with more in it than the LO."""
    path, radiate = tmp_path / "log", FrontEnd._radiate

    def write(line):
        with path.open("a") as file:
            print(line, file=file)

    def watched(self, count, samples):
        radiate(self, count, samples)
        if samples.any() and self.sent_peak:
            write(self.sent_peak)

    monkeypatch.setattr(FrontEnd, "_radiate", watched)
    return path, write


@FORKS
@pytest.mark.parametrize(
    ("radio", "radiating"),
    [on("pluto", "never"), on("lime", "never"), on("usrp", "unchosen")],
)
def test_nothing_is_radiated_with_a_loopback_or_without_leave(prove, log, radio, radiating):
    found = prove(radio, radiating=radiating)
    assert not log[0].exists() and failed(found) == ["self_test"] * (radiating == "unchosen")
    assert ("lost_samples" in found) == (radio == "pluto")


@FORKS
@pytest.mark.parametrize(("radio", "radiating", "gain_db"), [on("usrp", "if-needed", 17), on("pluto", "always", -43)])
def test_it_says_first_what_it_will_send_and_keeps_to_the_gain(prove, log, radio, radiating, gain_db):
    assert failed(prove(radio, f"relay.tx_gain_db={gain_db}", radiating=radiating, say=log[1])) == []
    notice, *peaks = log[0].read_text().splitlines()
    assert all(part in notice for part in ("915 MHz", "375 kHz wide", f"{gain_db} dB", "at most"))
    assert 0.6 < max(map(float, peaks)) < 1.01 * 10 ** (-3 / 20)  # both gains are 3 dB under the air's level


@SOAPY
@pytest.mark.fresh_commands
def test_the_command_tries_a_config_with_one_radio(pnc, tmp_path, ports):
    (tmp_path / "one.toml").write_text('[a]\nradio = "lime-emulated"\ntx_gain_db = 20\n')
    result = pnc("doctor", "--self-test", "--node=a", "--config=one.toml", "--json", *ports).result()
    found = {(finding["subject"], finding["check"]): finding["verdict"] for finding in result["findings"]}
    assert result["ok"] and found["a", "lost_samples"] == found["host", "platform"] == found["config", "a"] == "ok"


@PLUTO
def test_the_command_exits_with_1_on_a_fault(pnc, ports):
    fault = "--set=air.relay.fault=tx-mirrored"
    run = pnc("doctor", "--self-test", "--node=relay", "--config=pluto-emulated", fault, *ports)
    assert run.wait() == 1 and "FAIL relay     mirrored spectrum" in run.stdout and "verdict comes within" in run.stderr


@PLUTO
@pytest.mark.parametrize(("options", "check"), [((), "reach"), (("--radiate",), "radios")])
def test_one_real_pluto_needs_a_carrier_only_to_radiate(pnc, tmp_path, addresses, options, check):
    uri = addresses["air.address"].replace("tcp://", "ip:")  # ours, and nothing listens there
    (tmp_path / "one.toml").write_text(f'[relay]\nradio = "pluto"\nuri = "{uri}"\n')
    result = pnc("doctor", "--self-test", "--node=relay", "--config=one.toml", "--json", *options).result(exit_status=1)
    assert [finding["check"] for finding in result["findings"] if finding["verdict"] == "fail"] == [check]


@pytest.mark.parametrize("options", [("--radiate",), ("--self-test", "--radiate", "--listen")])
def test_radiate_is_refused_where_it_makes_no_sense(pnc, options):
    run = pnc("doctor", *options)
    assert run.wait() == 2 and "--radiate" in run.stderr


def test_the_report_has_no_home_folder(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ann")
    finding = Finding("config", "link", "ok", f"code={Path.home()}/my.alist, /home/anna/x")
    assert without_home(finding).detail == "code=~/my.alist, /home/anna/x"
