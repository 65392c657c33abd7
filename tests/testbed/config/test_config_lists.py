import re

import numpy as np
import pytest

from testbed.config import Override, load_config
from testbed.errors import InputError


def load(*assignments, config="loopback"):
    return load_config(config, map(Override.parse, assignments))


def test_a_list_means_the_same_in_a_file_and_after_set(tmp_path):
    path = tmp_path / "room.toml"
    path.write_text('[[air.taps]]\ndelay_ns = 0\n[[air.taps]]\nDelay-ns = "1.5 µs"\nfading = "Rician"\nk_db = "6 dB"\n')
    taps = load(config=str(path)).settings.air.taps
    assert [(tap.delay_ns, tap.fading, tap.k_db) for tap in taps] == [(0, None, None), (1500, "rician", 6)]
    assert load('air.taps=[{delay_ns=0}, {delay_ns=1500, fading="rician", k_db=6}]').settings.air.taps == taps


def test_set_replaces_a_list_whole():
    assert load("air.interferers=none", config="busy-band").settings.air.interferers == ()
    one = 'air.interferers={kind="carrier", level_db=1, frequency_hz="-2 kHz", reaches="A, relay"}'
    (found,) = load(one, config="busy-band").settings.air.interferers
    assert (found.frequency_hz, found.reaches) == (-2000, ("a", "relay"))


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["air.profile=tu7"], "must be one of flat, ra6, tu6"),
        (["air.profile=tu6", "air.taps={delay_ns=0}"], "set air.profile=flat or air.taps=none"),
        (["air.taps=[0, 200]"], "must be a list of tables"),
        (["air.taps.0.delay_ns=5"], "is set whole"),
        (["air.taps=[{delay_ns=0}, {power_db=-3}]"], "entry 2: delay_ns is missing"),
        (["air.taps={delay_us=1}"], "unknown key delay_us; the keys are delay_ns"),
        (["air.taps={delay_ns=-1}"], "delay_ns must be greater than or equal to 0, not -1"),
        (["air.taps={delay_ns='3 kHz'}"], "delay_ns must be a delay"),
        (["air.taps={delay_ns=0, doppler_hz=5}"], "tap 1 is still, which takes no doppler_hz"),
        (["air.taps={delay_ns=0, fading='rician'}"], "needs k_db"),
        (["air.taps=[{delay_ns=0, phase_deg=0}, {delay_ns=0, phase_deg=180}]"], "cancel on every tone"),
        (["air.taps={delay_ns=0, fading='block'}", "a.radio=pluto-emulated"], "where symbols start"),
        (["air.interferers={kind=carrier}"], "must be a list of tables"),
        (["air.interferers={kind='carrier', level_db=0}"], "needs frequency_hz"),
        (["air.interferers={kind='carrier', level_db=0, frequency_hz='915 MHz'}"], "counts from link.carrier_hz"),
        (["air.interferers={kind='carrier', level_db=0, frequency_hz=0, duty=0.5}"], "give both or neither"),
        (["air.interferers={kind='carrier', level_db=0, frequency_hz=0, reaches=[]}"], "reaches must have at least 1"),
        (["air.interferers={kind='bursts', level_db=0, duty=5, duration_s=1}"], "duty must be less than or equal to 1"),
        (["air.interferers={kind='bursts', level_db=0, duty=0.1, duration_s=1, frequency_hz=5}"], "no frequency_hz"),
        (["air.interferers={kind='recording', level_db=0, path='nowhere.cf32'}"], "nowhere.cf32"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(assignments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(*assignments).build_link()


@pytest.mark.parametrize(
    ("samples", "keys", "message"),
    [
        ([1] * 100, "", "give sample_rate_hz"),
        ([], ", sample_rate_hz=1e6", "holds no samples"),
        ([0] * 100, ", sample_rate_hz=1e6", "no power in the link's band"),
        ([1] * 100, ", sample_rate_hz=1e6, frequency_hz='915 MHz'", "no power in the link's band"),
        ([1, np.nan], ", sample_rate_hz=1e6", "NaN"),
        ([1] * 100, ", sample_rate_hz=2", "cut it"),
    ],
)
def test_a_recording_that_cannot_be_played_is_refused(tmp_path, samples, keys, message):
    np.array(samples, np.complex64).tofile(path := tmp_path / "other.cf32")
    with pytest.raises(InputError, match=re.escape(message)):
        load(f"air.interferers={{kind='recording', level_db=0, path='{path}'{keys}}}").build_link()
