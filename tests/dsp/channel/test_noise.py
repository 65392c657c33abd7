import numpy as np
import pytest
from scipy import stats

from dsp.channel.adc import digitise
from dsp.channel.noise import add_box_muller, add_noise, random_word

N = 2**21


def noise(length, key=5, first_index=0, power=2.0):
    out = np.zeros(length, np.complex64)
    add_noise(out, power, key, first_index)
    return out


def test_words_are_the_published_splitmix64_sequence():
    words = [int(random_word(1234567, index)) % 2**64 for index in (1, 2, 3)]
    assert words == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.parametrize("part", [np.real, np.imag])
def test_each_component_follows_the_gaussian_law(part):
    edges = np.concatenate([[-np.inf], np.linspace(-4.25, 4.25, 69), [np.inf]])
    counts, _ = np.histogram(part(noise(N)).astype(np.float64), edges)
    assert stats.chisquare(counts, N * np.diff(stats.norm.cdf(edges))).pvalue > 1e-4


def test_noise_is_white_circular_and_independent_between_keys():
    x, other = noise(N, power=1.0).astype(complex), noise(N, key=6, power=1.0).astype(complex)
    limit = 5 / np.sqrt(N)
    assert np.mean(np.abs(x) ** 2) == pytest.approx(1, abs=limit)
    assert abs(np.mean(x * x)) < limit * np.sqrt(2)
    assert abs(np.vdot(x, other)) / N < limit
    assert max(abs(np.vdot(x[:-lag], x[lag:])) / N for lag in (1, 2, 3, 16, 1024)) < limit


def test_the_transform_is_exact_beyond_seven_sigma():
    uniforms = np.geomspace(2.0**-41, 1, 5000).astype(np.float32)
    cycles = np.random.default_rng(3).uniform(-0.5, 0.5, 5000).astype(np.float32)
    out = np.zeros(5000, np.complex64)
    add_box_muller(out, uniforms, cycles, 2.0)
    expected = stats.rayleigh.isf(uniforms.astype(float)) * np.exp(2j * np.pi * cycles.astype(float))
    np.testing.assert_allclose(out, expected, rtol=1e-5, atol=1e-6)
    assert abs(out[0]) > 7


def test_a_sample_does_not_depend_on_the_blocks_that_it_is_drawn_in():
    pieces = [noise(1237, first_index=-100), noise(1763, first_index=1137)]
    np.testing.assert_allclose(np.concatenate(pieces), noise(3000, first_index=-100), atol=1e-5)


def test_the_converter_adds_dc_rounds_and_clips():
    samples = np.array([0, 0.2 - 0.2j, 5 - 5j, -0.3 + 0.9j], np.complex64)
    digitise(samples, 0.25 + 0j, 3)
    np.testing.assert_array_equal(samples, [0.25, 0.5 - 0.25j, 0.75 - 1j, 0.75j])
