import math

import pytest

from testbed.config import Override, load_config
from testbed.diagnosis.conditions import assess


def conditions(name, *assignments):
    config = load_config(name, map(Override.parse, assignments))
    return assess(config.settings, config.build_link())


def test_the_papers_worked_example():
    found = conditions("paper-example")
    assert round(found.coherence.min_symbol_rate_hz) == 133
    assert found.timing.min_symbol_seconds == pytest.approx(2e-6, rel=1e-3)
    assert found.timing.offset_symbols == pytest.approx(0.25, rel=1e-3)  # 1 µs at 250 ksymbol/s


def test_the_default_config_needs_the_closed_loop():
    found = conditions("loopback")
    assert not found.frequency.open_loop
    assert found.mends() == []


def test_half_a_tone_off_splits_evenly_for_a_noncoherent_correlator():
    # 31.25 ppm of 1 GHz is half of 62.5 kHz, where the paper's coherent sinc(2x) would be zero.
    found = conditions("clean", "link.carrier_hz=1e9", "air.b.ppm=-31.25", "air.b.speed_kmh=0").frequency
    assert found.offset_tones == pytest.approx(0.5)
    assert (found.wanted_tone_gain, found.next_tone_gain) == pytest.approx((2 / math.pi, 2 / math.pi))


@pytest.mark.parametrize(("profile", "rms_ns"), [("flat", 0), ("epa", 43), ("eva", 357), ("etu", 991)])
def test_delay_spreads_are_the_known_ones(profile, rms_ns):
    found = conditions("clean", f"air.profile={profile}").delay_spread
    assert found.rms_seconds * 1e9 == pytest.approx(rms_ns, abs=0.6)


def test_two_equal_taps_decorrelate_the_outer_tones_by_a_cosine():
    found = conditions("clean", "air.taps=[{delay_ns=0}, {delay_ns=1000}]").delay_spread
    assert found.tone_correlation == pytest.approx(math.cos(math.pi * 250e3 * 1e-6))
    assert (found.open_loop, found.closed_loop) == (False, True)


def test_a_taps_own_doppler_sets_the_coherence_time():
    found = conditions("clean", "air.taps={delay_ns=0, fading='rayleigh', doppler_hz=700}")
    assert found.coherence.min_symbol_rate_hz == 700


@pytest.mark.parametrize(
    ("assignments", "mend"),
    [
        (["air.b.distance_m=400 km"], "round trip"),
        (["air.a.ppm=80"], "tolerance_ppm"),
        (["link.sample_rate_hz=1600", "link.tolerance_ppm=0.2", "air.a.speed_kmh=200"], "within a symbol"),
        (["air.a.carrier_error_hz=60 kHz"], "tolerance_ppm"),
        (["air.profile=ht6", "link.sample_rate_hz=4e6"], "echoes outlast"),
    ],
)
def test_each_condition_can_fail_alone(assignments, mend):
    (found,) = conditions("clean", *assignments).mends()
    assert mend in found
