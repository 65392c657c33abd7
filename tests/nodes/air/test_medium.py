import numpy as np
import pytest
from scipy import special, stats

from nodes.air.medium import NODE_NAMES, Medium
from nodes.protocol.streams import Burst, SymbolGrid
from nodes.settings import Settings

BLOCK = 4096
LEVEL = 10 ** (-18 / 20)
METRES_PER_SAMPLE = 299.792458


def medium_with(esn0_db=150.0, block_samples=BLOCK, **air):
    medium = Medium(Settings.model_validate({"air": {"adc_bits": 24, **air}}), esn0_db, block_samples)
    for name in NODE_NAMES:
        medium.attach(name)
    return medium


def tone(length, cycles_per_sample=0.0):
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(length)).astype(np.complex64)


def listen(medium, blocks):
    steps = [medium.advance() for _ in range(blocks)]
    return {name: np.concatenate([s[name].samples for s in steps if name in s]) for name in steps[-1]}


def power(samples):
    return np.mean(np.abs(samples.astype(complex)) ** 2)


def test_an_oscillator_moves_clock_and_carrier_together():
    a = {"ppm": 20, "start_s": 0.0003, "latency_samples": 41.3, "distance_m": 2.5 * METRES_PER_SAMPLE}
    medium = medium_with(a=a, relay={"ppm": -15, "start_s": 0.0001})
    medium.transmit("a", Burst(1000, tone(30_000, 0.2)))
    n = np.arange(2000, 30_000)
    time_s = 0.0001 + n / (1e6 * (1 - 15e-6))
    sent_count = (time_s - 2.5e-6 - 0.0003) * 1e6 * (1 + 20e-6) - 41.3
    expected = np.exp(2j * np.pi * (0.2 * sent_count + 915e6 * 35e-6 * time_s))
    ratio = listen(medium, 8)["relay"][n] / expected
    np.testing.assert_allclose(ratio / ratio.mean(), 1, atol=0.006)
    assert medium.arrival_count("a", "relay", sent_count[-1]) == pytest.approx(n[-1], abs=1e-6)
    assert medium.carrier_offset_hz("a", "relay") == pytest.approx(915 * 35)


def test_a_pulse_arrives_after_latency_and_distance():
    medium = medium_with(relay={"latency_samples": 100.25}, b={"distance_m": 7.5 * METRES_PER_SAMPLE})
    pulse = np.exp(-(((np.arange(81) - 40) / 8) ** 2)).astype(np.complex64)
    medium.transmit("relay", Burst(3950, pulse))  # it straddles two blocks
    energy = np.abs(listen(medium, 2)["b"]) ** 2
    assert np.average(np.arange(energy.size), weights=energy) == pytest.approx(3990 + 107.75, abs=0.003)


def test_drift_swings_the_carrier_without_steps():
    medium = medium_with(a={"drift_ppm": 0.5, "drift_period_s": 50 * BLOCK / 1e6})
    medium.transmit("a", Burst(0, tone(52 * BLOCK)))
    blocks, truth_hz = [], []
    for _ in range(51):
        blocks.append(medium.advance()["relay"].samples)
        truth_hz.append(medium.carrier_offset_hz("a", "relay"))
    measured_hz = np.diff(np.unwrap(np.angle(np.concatenate(blocks).astype(complex)))) * 1e6 / (2 * np.pi)
    assert np.abs(np.diff(measured_hz[BLOCK:])).max() < 10
    assert np.ptp(measured_hz[BLOCK:]) == pytest.approx(2 * 915 * 0.5, rel=0.01)
    np.testing.assert_allclose(measured_hz[BLOCK::BLOCK], truth_hz[:50], atol=5)


def test_block_lengths_follow_each_clock():
    medium = medium_with(block_samples=1000, a={"ppm": 200, "start_s": 0.0025}, b={"ppm": -137})
    counts = dict.fromkeys(NODE_NAMES, 0)
    for step in range(500):
        blocks = medium.advance()
        assert ("a" in blocks) == (step >= 2)
        for name, block in blocks.items():
            assert block.count == counts[name]
            counts[name] += block.samples.size
    assert medium.air_seconds == 0.5
    assert counts == pytest.approx({"relay": 500_000, "a": 497_500 * 1.0002, "b": 499_931.5}, abs=1)


@pytest.mark.parametrize(("sender", "receiver", "gain_db"), [("a", "relay", -3), ("relay", "a", 2)])
def test_correlator_outputs_have_the_stated_esn0(sender, receiver, gain_db):
    medium = medium_with(9.0, adc_bits=12, a={"uplink_gain_db": -3, "downlink_gain_db": 2})
    medium.transmit(sender, Burst(0, tone(50 * BLOCK, 3 / 16)))
    outputs = np.fft.fft(listen(medium, 50)[receiver].reshape(-1, 16))[:, 3]
    esn0 = 10 ** ((9 + gain_db) / 10)
    sigma = np.sqrt((1 + 2 / esn0) / outputs.size)
    assert abs(outputs.mean()) ** 2 / outputs.var() == pytest.approx(esn0, rel=4 * sigma)


def test_signals_plus_noise_are_at_the_set_level():
    medium = medium_with(12.0, level_dbfs=-25, b={"uplink_gain_db": 4})
    medium.transmit("a", Burst(0, tone(20 * BLOCK, 1 / 16)))
    medium.transmit("b", Burst(0, tone(20 * BLOCK, 2 / 16)))
    assert power(listen(medium, 20)["relay"]) == pytest.approx(10**-2.5, rel=4 / np.sqrt(20 * BLOCK))


def test_a_new_esn0_changes_only_the_noise():
    heard = []
    for esn0_db in (20.0, 40.0, 200.0):
        medium = medium_with(20.0)
        medium.esn0_db = esn0_db
        medium.transmit("relay", Burst(0, tone(BLOCK)))
        heard.append(listen(medium, 1)["a"])
    np.testing.assert_allclose(heard[0] - heard[2], 10 * (heard[1] - heard[2]), atol=1e-5)
    assert power(heard[2]) / power(heard[0] - heard[2]) == pytest.approx(100 / 16, rel=4 / np.sqrt(BLOCK))


def test_the_converter_has_dc_steps_and_rails():
    medium = medium_with(adc_bits=6, level_dbfs=6, a={"dc_offset": 0.25})
    medium.transmit("relay", Burst(2000, tone(2000, 0.01)))
    heard = listen(medium, 1)["a"]
    codes = heard.view(np.float32) * 32
    assert abs(heard[:1900].mean()) == pytest.approx(0.25, abs=1 / 32)
    assert (codes.min(), codes.max()) == (-32, 31)
    np.testing.assert_array_equal(codes, np.rint(codes))


def test_terminals_do_not_hear_each_other():
    medium = medium_with()
    medium.transmit("a", Burst(0, tone(BLOCK)))
    heard = listen(medium, 1)
    assert power(heard["relay"]) == pytest.approx(LEVEL**2 / 2, rel=1e-3)
    assert power(heard["b"]) < 1e-12


@pytest.mark.parametrize(("leakage_db", "amplitude"), [(None, 0.0), (-20.0, 0.1)])
def test_a_sender_hears_only_its_own_leakage(leakage_db, amplitude):
    medium = medium_with(a={"ppm": 9, "latency_samples": 300, "leakage_db": leakage_db})
    medium.transmit("relay", Burst(0, tone(BLOCK)))
    medium.transmit("a", Burst(1000, tone(500, 0.1)))
    heard = listen(medium, 1)["a"] / LEVEL
    np.testing.assert_allclose(np.abs(heard[np.r_[100:1300, 1800:4000]]), 1, atol=0.003)
    own = heard[1300:1800] / tone(500, 0.1)
    np.testing.assert_allclose(own, amplitude * np.exp(1j * np.angle(own.mean())), atol=1e-4)


def test_rayleigh_gains_change_on_symbol_boundaries_and_keep_tones_orthogonal():
    medium = medium_with(channel="rayleigh", b={"latency_samples": 5.25})
    medium.transmit("b", Burst(0, tone(41 * BLOCK, 3 / 16), SymbolGrid(-5.75, 16.0)))
    outputs = np.fft.fft(listen(medium, 40)["relay"][32:].reshape(-1, 16)) / (16 * LEVEL / np.sqrt(2))
    gains = outputs[:, 3]
    assert np.abs(np.delete(outputs, 3, axis=1)).max() < 1e-4
    assert stats.kstest(np.abs(gains) ** 2, "expon").pvalue > 1e-4
    for lag in (1, BLOCK // 16):
        assert abs(np.vdot(gains[:-lag], gains[lag:])) / gains.size < 4 / np.sqrt(gains.size)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "block", "doppler"])
def test_the_seed_sets_the_samples_and_the_block_size_does_not(channel):
    def heard(seed, block_samples):
        a = {"ppm": 23, "drift_ppm": 1, "latency_samples": 7.7, "speed_kmh": 90}
        medium = medium_with(30.0, block_samples, channel=channel, seed=seed, a=a)
        medium.transmit("a", Burst(123, tone(9000, 0.1)))
        return listen(medium, 12_000 // block_samples)["relay"]

    np.testing.assert_array_equal(heard(1, 3000), heard(1, 3000))
    np.testing.assert_allclose(heard(1, 3000), heard(1, 250), atol=0.01 * LEVEL)
    assert power(heard(1, 3000) - heard(2, 3000)) > 1e-3 * LEVEL**2


def test_block_fading_draws_one_gain_for_each_slot_and_path():
    medium, slots = medium_with(channel="block"), 1024
    for start in range(0, 128 * slots, 128):
        for offset in (0, 64):
            medium.transmit("relay", Burst(start + offset, tone(32), SymbolGrid(start - 0.5, 16.0)))
    heard = listen(medium, 128 * slots // BLOCK)
    a, b = (heard[name].reshape(slots, 128) / LEVEL for name in ("a", "b"))
    np.testing.assert_allclose(a[:, 16], a[:, 80], atol=1e-4)
    assert stats.kstest(np.abs(a[:, 16]) ** 2, "expon").pvalue > 1e-4
    assert abs(np.vdot(a[1:, 16], a[:-1, 16])) / slots < 4 / np.sqrt(slots)
    assert abs(np.vdot(a[:, 16], b[:, 16])) / slots < 4 / np.sqrt(slots)


def test_doppler_spread_follows_speed_and_carrier():
    medium = medium_with(channel="doppler", a={"speed_kmh": 3600})
    medium.transmit("relay", Burst(0, tone(100 * BLOCK)))
    gains = listen(medium, 100)["a"].astype(complex) / LEVEL
    doppler = 1000 / 299_792_458 * 915
    for lag in (0, 60, 125, 200, 370):
        measured = np.vdot(gains[: gains.size - lag], gains[lag:]) / gains.size
        assert abs(measured - special.j0(2 * np.pi * doppler * lag)) < 3 / np.sqrt(doppler * gains.size)


def test_a_late_burst_is_dropped_whole():
    medium = medium_with()
    horizon = medium.needed_horizon("a")
    medium.advance()
    assert not medium.transmit("a", Burst(horizon - 1, tone(BLOCK)))
    assert medium.transmit("b", Burst(horizon, tone(100)))
    assert power(listen(medium, 1)["relay"][200:]) < 1e-12


def test_rejoining_renumbers_both_streams_and_voids_queued_bursts():
    medium = medium_with()
    medium.transmit("a", Burst(0, tone(9 * BLOCK)))
    medium.detach("b")
    assert set(medium.advance()) == {"relay", "a"}
    medium.attach("a", 70)
    medium.transmit("a", Burst(1070, tone(10)))
    blocks = medium.advance()
    assert blocks["a"].count == 70
    assert list(np.flatnonzero(np.abs(blocks["relay"].samples) > 0.01)) == list(range(1000, 1010))
    assert medium.arrival_count("a", "relay", 1070) == pytest.approx(BLOCK + 1000)
    assert medium.queued_samples("a") == 0


@pytest.mark.parametrize(
    ("burst", "cause"),
    [
        (Burst(99, tone(5)), "overlap"),
        (Burst(100, 2 * tone(5)), "magnitude"),
        (Burst(100, np.full(5, np.nan, np.complex64)), "magnitude"),
        (Burst(100, tone(6).reshape(2, 3)), "shape"),
        (Burst(100, tone(5), SymbolGrid(0.0, 0.0)), "step"),
    ],
)
def test_an_impossible_burst_is_named(burst, cause):
    medium = medium_with()
    medium.transmit("a", Burst(0, tone(100)))
    with pytest.raises(ValueError, match=cause):
        medium.transmit("a", burst)
