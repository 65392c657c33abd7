"""The doctor names the cause that it can know, before it blames the cables."""

import pytest

from nodes.emulation import ad9361
from nodes.protocol.link import Link
from nodes.runtime.warmup import warm_up
from testbed.config import Override, load_config
from testbed.diagnosis import channel_survey, doctor
from tests.needs import PLUTO


@pytest.fixture
def examine(addresses, monkeypatch):
    monkeypatch.setattr(doctor, "SLOTS", 5)
    monkeypatch.setattr(channel_survey, "_SYMBOLS", 1 << 13)

    def run(config, *assignments, beacon=True):
        fixed = [f"air.address={addresses['air.address']}", "air.pace=false"]
        link = Link.from_settings(load_config(config, map(Override.parse, [*fixed, *assignments])).settings)
        warm_up(link.settings, lambda: None)  # a node that compiles would look stalled
        return {(f.subject, f.check): f for f in doctor.radios(link, ["relay", "a", "b"], beacon)}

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
