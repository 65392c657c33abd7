"""Echoes, the radios' flaws and interferers, each against its closed form."""

import numpy as np
import pytest
from scipy import signal, special, stats

from nodes.air.medium import NODE_NAMES, Medium
from nodes.protocol.streams import Burst
from nodes.settings import Settings

RATE = 1e6
LEVEL = 10 ** (-18 / 20)
TONES_HZ = 62_500 * np.array([-2, -1, 1, 2])
DEVIATION = 4  # margins are this many standard errors


def hear(length, sent=None, sender="relay", esn0_db=150.0, block=8192, link=None, **air):
    """What each node hears, in units of a terminal's amplitude if nothing else is on the air."""
    medium = Medium(Settings.model_validate({"link": link or {}, "air": {"adc_bits": 24, **air}}), esn0_db, block)
    for name in NODE_NAMES:
        medium.attach(name)
    if sent is not None:
        assert medium.transmit(sender, Burst(0, sent.astype(np.complex64)))
    steps = [medium.advance() for _ in range(length // block + 2)]
    heard = {name: np.concatenate([step[name].samples for step in steps])[:length] for name in NODE_NAMES}
    return {name: x.astype(complex) / LEVEL * (2**0.5 if name == "relay" else 1) for name, x in heard.items()}


def tone(length, frequency_hz=0.0):
    return np.exp(2j * np.pi * frequency_hz / RATE * np.arange(length))


def line(samples, frequency_hz):
    return np.mean(samples * tone(samples.size, -frequency_hz))


def power(samples):
    return np.mean(abs(samples) ** 2)


def response(frequencies_hz, **air):
    sent = sum(tone(4200, f) for f in frequencies_hz) / len(frequencies_hz)
    heard = hear(4200, sent, **air)
    return {n: np.array([line(heard[n][160:4160], f) / line(sent[160:4160], f) for f in frequencies_hz]) for n in "ab"}


def test_two_still_taps_have_the_two_ray_response():
    frequencies_hz = 12_500 * np.arange(-20, 21)
    taps = [{"delay_ns": 0, "phase_deg": 0}, {"delay_ns": 2300, "power_db": -6, "phase_deg": 90}]

    def expected(f):
        return 1 + 1j * 10 ** (-6 / 20) * np.exp(-2j * np.pi * f * 2.3e-6)

    found = response(frequencies_hz, taps=taps)["a"]
    np.testing.assert_allclose(found, expected(frequencies_hz) / power(expected(TONES_HZ)) ** 0.5, atol=0.005)


@pytest.mark.parametrize("profile", ["ra6", "tu6", "ht6", "epa", "eva", "etu"])
def test_every_still_room_has_the_stated_power_over_the_tones(profile):
    rooms = [h for seed in range(3) for h in response(TONES_HZ, profile=profile, seed=seed).values()]
    np.testing.assert_allclose([power(h) for h in rooms], 1, atol=0.02)
    assert len({round(abs(h[0]), 4) for h in rooms}) == len(rooms)


def test_a_late_echo_outlasts_its_burst_and_its_block():
    taps = [{"delay_ns": 0, "power_db": -100}, {"delay_ns": 700_000}]
    heard = hear(1000, tone(100), block=64, taps=taps)["a"]
    np.testing.assert_allclose(abs(heard), (np.arange(1000) // 100) == 7, atol=1e-3)


def test_moving_taps_have_clarkes_correlation_in_time_and_their_profiles_in_frequency():
    length, taps = 1_000_000, [{"delay_ns": 0}, {"delay_ns": 2000, "power_db": -3}, {"delay_ns": 5000, "power_db": -6}]
    speed_kmh = 1000 * 299_792_458 / 915e6 * 3.6
    sent = (tone(length, -62_500) + tone(length, 62_500)) / 2
    heard = hear(length, sent, channel="doppler", taps=taps, a={"speed_kmh": speed_kmh})["a"]
    low, high = (2 * (heard * tone(length, -f)).reshape(-1, 16).mean(axis=1) for f in (-62_500, 62_500))
    margin = DEVIATION / 2000**0.5  # two independent gains in each cycle of the Doppler
    for lag in (0, 12, 24, 38):
        assert abs(np.mean(low * np.roll(low, lag).conj()) - special.j0(2 * np.pi * 1000 * lag * 16e-6)) < margin
    shares = 10 ** (np.array([0, -3, -6]) / 10)
    expected = shares @ np.exp(-2j * np.pi * 125_000 * np.array([0, 2e-6, 5e-6])) / shares.sum()
    assert abs(np.mean(high * low.conj()) - expected) < margin


@pytest.mark.parametrize("los_hz", [0, 700])
def test_a_rician_tap_has_its_line_of_sight_and_rices_distribution(los_hz):
    k, taps = 10**0.6, [{"delay_ns": 0, "fading": "rician", "k_db": 6, "doppler_hz": 2000, "los_doppler_hz": los_hz}]
    heard = hear(500_000, tone(500_000), taps=taps)["a"]
    assert abs(line(heard, los_hz)) ** 2 == pytest.approx(k / (k + 1), abs=0.1)  # one ray of 64 may lie on it
    rice = stats.rice((2 * k) ** 0.5, scale=(2 * k + 2) ** -0.5)
    assert stats.kstest(abs(heard[100::500]), rice.cdf).pvalue > 1e-3


@pytest.mark.parametrize("radio", ["relay", "a"])
def test_phase_noise_is_a_wiener_process_of_the_stated_linewidth(radio):
    heard = hear(1_000_000, tone(1_000_100), **{radio: {"linewidth_hz": 300}})["a"][50:]
    phase = np.unwrap(np.angle(heard))
    for lag in (1, 100, 3000, 10_000):
        steps = np.diff(phase[::lag])
        expected = pytest.approx(2 * np.pi * 300 * lag / RATE, rel=DEVIATION * (2 / steps.size) ** 0.5)
        assert np.mean(steps**2) == expected


def test_a_radios_own_echo_is_free_of_its_phase_noise():
    heard = hear(20_000, tone(20_100), relay={"linewidth_hz": 1000, "leakage_db": 0})["relay"][50:]
    np.testing.assert_allclose(heard / heard[0], 1, atol=1e-3)


def test_each_mixer_mirrors_about_its_own_carrier():
    relay, a = {"iq_image_db": -20, "carrier_error_hz": 5000}, {"iq_image_db": -30}
    heard = hear(10_100, tone(10_200, 100_000), relay=relay, a=a)["a"][100:]
    levels_db = [20 * np.log10(abs(line(heard, f))) for f in (105_000, -95_000, -105_000)]
    np.testing.assert_allclose(levels_db, [0, -20, -30], atol=0.05)


def test_a_carrier_leaks_during_bursts_and_between_them():
    heard = hear(40_000, tone(20_000, 100_000), relay={"carrier_leak_db": -15, "carrier_error_hz": -3000})["a"]
    for part in (heard[5000:15_000], heard[25_000:35_000]):
        assert 20 * np.log10(abs(line(part, -3000))) == pytest.approx(-15, abs=0.05)


def test_a_carrier_error_leaves_the_sample_clock_alone():
    medium = Medium(Settings.model_validate({"air": {"a": {"carrier_error_hz": 5000}}}), 10, 100)
    assert (medium.carrier_offset_hz("a", "relay"), medium.arrival_count("a", "relay", 1e9)) == (5000, 1e9)


def test_a_crystal_jumps_by_its_size_at_its_rate_with_carrier_and_clock_together():
    relay, length = {"jump_ppm": 0.5, "jump_interval_s": 0.02}, 2_000_000
    cycles = np.unwrap(np.angle(hear(length, tone(length + 100), relay=relay)["a"][256::256])) / (2 * np.pi)
    steps = np.diff(cycles) / 256e-6 / (0.5 * 915)
    assert np.mean(abs(steps - np.rint(steps)) < 0.01) > 0.98  # all but the stretches that hold a jump
    assert abs(steps).max() == pytest.approx(3, abs=0.01)
    assert abs(np.diff(steps)).sum() == pytest.approx(100, abs=DEVIATION * 10)

    medium = Medium(Settings.model_validate({"air": {"relay": relay}}), 10, 100)
    counts = np.arange(256, length, 256)
    early_samples = counts - np.array([medium.arrival_count("relay", "a", count) for count in counts])
    np.testing.assert_allclose(915 * (early_samples - early_samples[0]), cycles - cycles[0], atol=0.01)
    far = np.linspace(0, 1e11, 1000)  # a day, and many periods of the pattern
    rates = [
        medium.arrival_count("relay", "a", count + 1e5) - medium.arrival_count("relay", "a", count) for count in far
    ]
    assert 1e-6 < np.abs(np.array(rates) / 1e5 - 1).max() < 1.51e-6


def test_a_carrier_has_its_level_and_frequency_and_the_gain_allows_for_it():
    carrier = {"kind": "carrier", "level_db": 20, "frequency_hz": 300_000, "reaches": ["a"]}
    heard = hear(10_100, tone(10_200), interferers=[carrier], a={"ppm": 20}, relay={"ppm": 20})
    theirs, ours = line(heard["a"][100:], (300_000 - 18_300) / (1 + 20e-6)), line(heard["a"][100:], 0)
    assert 20 * np.log10(abs(theirs / ours)) == pytest.approx(20, abs=0.2)
    assert power(heard["a"]) == pytest.approx(1, rel=0.01)
    np.testing.assert_allclose(abs(heard["b"][100:]), 1, atol=0.01)


def test_bursts_have_their_duty_length_and_level_and_reach_every_node_at_once():
    heard = hear(1_000_000, interferers=[{"kind": "bursts", "level_db": 3, "duty": 0.1, "duration_s": 2e-4}])
    on = abs(heard["a"]) > 1e-5
    assert on.mean() == pytest.approx(0.1, abs=DEVIATION * (0.09 / 5000) ** 0.5)
    edges = np.flatnonzero(np.diff(on))
    assert set(np.diff(edges) % 200) == {0}
    for samples in heard.values():
        assert np.array_equal(abs(samples) > 1e-5, on)
        assert power(samples[on]) == pytest.approx(10**0.3, rel=DEVIATION / on.sum() ** 0.5)
    assert stats.kstest(abs(heard["a"][on]) ** 2 / 10**0.3, "expon").pvalue > 1e-3


@pytest.mark.parametrize("rate_hz", [48_000, 1_000_000, 2_400_000])
def test_a_recording_is_looped_at_its_own_rate_and_the_stated_level(tmp_path, rate_hz):
    times_s = np.arange(rate_hz // 100) / rate_hz
    recorded = 2 * np.exp(2j * np.pi * 5000 * times_s) + np.exp(-2j * np.pi * 12_000 * times_s)
    if rate_hz > 2e6:
        recorded += 5 * np.exp(2j * np.pi * 800_000 * times_s)  # out of the band, so it must not fold into it
    (0.01 * recorded).astype(np.complex64).tofile(path := tmp_path / "other.cf32")
    played = {"kind": "recording", "path": str(path), "sample_rate_hz": rate_hz, "level_db": 10, "frequency_hz": 70_025}
    heard = hear(40_000, interferers=[played])["a"] * 11**0.5
    assert power(heard) == pytest.approx(10, rel=0.01)
    np.testing.assert_allclose([abs(line(heard, f)) ** 2 for f in (75_025, 58_025)], [8, 2], rtol=0.01)


def test_the_samples_do_not_depend_on_the_block_size(tmp_path):
    rng = np.random.default_rng(0)
    signal.resample(rng.normal(size=3000), 9001).astype(np.complex64).tofile(path := tmp_path / "other.cf32")
    flaws = {"linewidth_hz": 500, "iq_image_db": -20, "carrier_leak_db": -15, "jump_ppm": 1, "jump_interval_s": 2e-3}
    air = {
        "relay": {"ppm": 7, "carrier_error_hz": 900, **flaws},
        "a": {"ppm": -20, "distance_m": 700, **flaws},
        "taps": [
            {"delay_ns": 0, "fading": "rician", "k_db": 3, "doppler_hz": 50, "los_doppler_hz": 20},
            {"delay_ns": 1500, "fading": "rayleigh", "doppler_hz": 100},
            {"delay_ns": 17_000},
        ],
        "interferers": [
            {"kind": "carrier", "level_db": 0, "frequency_hz": 1e5, "duty": 0.5, "duration_s": 1e-3},
            {"kind": "bursts", "level_db": 0, "duty": 0.3, "duration_s": 7e-4},
            {"kind": "recording", "level_db": 0, "path": str(path), "sample_rate_hz": 7e5},
        ],
    }
    one, other = (hear(30_000, tone(25_000, 62_500), esn0_db=20, block=block, **air)["a"] for block in (777, 8192))
    assert abs(one - other).max() < 0.01
