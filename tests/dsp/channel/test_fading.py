import numpy as np
import pytest
from scipy import special, stats

from dsp.channel.fading import ClarkeFading, apply_symbol_gains, rayleigh_gains


def test_rayleigh_power_is_exponential():
    assert stats.kstest(np.abs(rayleigh_gains(9, -500, 50_000)) ** 2, "expon").pvalue > 1e-4


@pytest.mark.parametrize(("origin", "step"), [(-0.5, 16.0), (-7.3, 16.0004), (-3.0, 4.0), (-20.1, 7.77)])
def test_each_sample_gets_the_mean_gain_over_its_interval(origin, step):
    gains = rayleigh_gains(1, 0, 100)
    samples = np.full(300, 1j, np.complex64)
    apply_symbol_gains(samples, gains, origin, step)
    edges, n = origin + step * np.arange(101), np.arange(300)[:, None]
    shares = np.clip(np.minimum(edges[1:], n + 0.5) - np.maximum(edges[:-1], n - 0.5), 0, None)
    np.testing.assert_allclose(samples, 1j * shares @ gains, atol=1e-5)


def clarke_gains(fading, first_index, length):
    gains = np.ones(length, np.complex64)
    fading.apply(gains, first_index)
    return gains


def test_clarke_fading_has_the_jakes_correlation_and_a_rayleigh_envelope():
    rng, draws, doppler = np.random.default_rng(4), 4000, 1.3e-3
    gains = np.array([clarke_gains(ClarkeFading.draw(doppler, rng), 10**9, 1000) for _ in range(draws)])
    correlation = np.mean(gains * gains[:, :1].conj(), axis=0)
    assert np.abs(correlation - special.j0(2 * np.pi * doppler * np.arange(1000))).max() < 4 / np.sqrt(draws)
    assert stats.kstest(np.abs(gains[:, 0]) ** 2, "expon").pvalue > 1e-4


@pytest.mark.parametrize("doppler", [0.0, 2.5e-6, 1.33e-4, 0.03])
def test_clarke_fading_is_the_sum_of_its_rays(doppler):
    fading = ClarkeFading.draw(doppler, np.random.default_rng(5))
    cycles = np.outer(3e9 + np.arange(9000), fading.shifts_cycles_per_sample) + fading.phases_cycles
    expected = np.exp(2j * np.pi * cycles).sum(axis=1) / np.sqrt(cycles.shape[1])
    np.testing.assert_allclose(clarke_gains(fading, 3 * 10**9, 9000), expected, atol=2e-3)
