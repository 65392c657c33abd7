"""A survey of the channel, on signals of known frequency and level."""

import numpy as np
import pytest

from dsp.frontend.occupancy import Occupancy, survey

SYMBOLS = 32_768


def noise(seed, step=16):
    """Of power 1 in one tone's bandwidth."""
    parts = np.random.default_rng(seed).standard_normal(2 * SYMBOLS * step)
    return parts.view(complex) * np.sqrt(step / 2)


def carrier(frequency_tones, level_db):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency_tones / 16 * np.arange(SYMBOLS * 16))


def between(low_tones, high_tones, level_db):
    tones = np.fft.fftfreq(SYMBOLS * 16, 1 / 16)
    return np.fft.ifft(np.fft.fft(noise(9)) * ((low_tones < tones) & (tones < high_tones))) * 10 ** (level_db / 20)


def gate(length_symbols, period_symbols):
    return np.arange(SYMBOLS * 16) / 16 % period_symbols < length_symbols


def surveyed(samples, step=16, order=4):
    return survey((1e-3 * samples).astype(np.complex64), step, order)


@pytest.mark.parametrize(("step", "order"), [(4, 2), (16, 2), (8, 4), (16, 4), (32, 16)])
def test_noise_dc_and_a_filters_edges_are_no_occupants(step, order):
    rolled_off = np.fft.ifft(np.fft.fft(noise(order, step)) / np.hypot(1, (np.fft.fftfreq(SYMBOLS * step) / 0.42) ** 6))
    assert surveyed(rolled_off + 30, step, order) == Occupancy([], None, None)


def test_silence_is_no_occupant():
    assert surveyed(np.zeros(SYMBOLS * 16)) == Occupancy([], None, None)


@pytest.mark.parametrize(("frequency_tones", "level_db"), [(1.0, 5), (-0.32, 25), (4.8, 35), (-1.507, 55)])
def test_a_carrier_is_only_a_carrier(frequency_tones, level_db):
    found = surveyed(noise(1) + carrier(frequency_tones, level_db))
    (only,) = found.carriers
    assert only.low_tones == pytest.approx(frequency_tones, abs=0.002)
    assert only.level_db == pytest.approx(level_db, abs=1) and only.time_share == 1
    assert found.bursts is found.raised_floor is None


@pytest.mark.parametrize(("length", "period", "level_db"), [(62, 3001, 23), (125, 2503, 10), (313, 701, 13)])
def test_bursts_are_measured_beside_a_carrier(length, period, level_db):
    on = gate(length, period)
    found = surveyed(noise(2) + carrier(0.7, 30) + on * noise(3) * 10 ** (level_db / 20))
    assert found.bursts.time_share == pytest.approx(on.mean(), rel=32 / length)  # one piece for each burst
    assert found.bursts.level_db == pytest.approx(level_db, abs=1)
    assert (found.bursts.low_tones, found.bursts.high_tones) == (-3, 3)
    assert len(found.carriers) == 1 and found.raised_floor is None


def test_a_wide_signal_raises_the_floor_where_it_is():
    found = surveyed(noise(4) + between(0.5, 2.5, 8))
    assert (found.raised_floor.low_tones, found.raised_floor.high_tones) == pytest.approx((0.5, 2.5), abs=0.1)
    assert found.raised_floor.level_db == pytest.approx(8, abs=0.7) and found.bursts is None


def test_a_wide_signal_beside_the_band_leaves_it_clear():
    found = surveyed(noise(5) + between(3.5, 5.5, 20) * gate(300, 1000) + between(-6, -4, 20))
    assert found.bursts is found.raised_floor is None
