import math

import pytest

from testbed.conditions import assess
from testbed.config import Override, load_config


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


@pytest.mark.parametrize(
    ("assignments", "mend"),
    [
        (["air.b.distance_m=400 km"], "round trip"),
        (["air.a.ppm=80"], "tolerance_ppm"),
        (["link.sample_rate_hz=1600", "link.tolerance_ppm=0.2", "air.a.speed_kmh=200"], "within a symbol"),
    ],
)
def test_each_condition_can_fail_alone(assignments, mend):
    (found,) = conditions("clean", *assignments).mends()
    assert mend in found
