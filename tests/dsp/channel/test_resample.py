import numpy as np
import pytest

from dsp.channel.resample import REACH_SAMPLES, resample
from dsp.waveform.carrier import KNOT_SAMPLES, add_rotated


def knots(first, step, length):
    return first + step * KNOT_SAMPLES * np.arange(length // KNOT_SAMPLES + 2)


@pytest.mark.parametrize("cycles_per_sample", [0.0, 0.031, -0.2, 0.37, 0.42, -0.42])
@pytest.mark.parametrize("ppm", [0, 13, -50, 440])
@pytest.mark.parametrize("first", [20.0, 20.37, 20.5, 20.9999])
def test_a_tone_comes_out_as_the_analytic_tone(cycles_per_sample, ppm, first):
    tone = np.exp(2j * np.pi * cycles_per_sample * np.arange(3000)).astype(np.complex64)
    step = 1 + ppm * 1e-6
    out = resample(tone, knots(first, step, 2900), 2900)
    ratio = out / np.exp(2j * np.pi * cycles_per_sample * (first + step * np.arange(2900)))
    assert np.abs(np.abs(ratio) - 1).max() < 0.003
    assert np.abs(np.angle(ratio)).max() < 1e-6 + 2 * np.pi * abs(cycles_per_sample) * 0.005


def test_the_source_is_zero_beyond_its_ends():
    burst = np.exp(2j * np.pi * np.random.default_rng(1).random(100)).astype(np.complex64)
    out = resample(burst, knots(-300.25, 1, 700), 700)
    np.testing.assert_allclose(out, resample(np.pad(burst, 400), knots(99.75, 1, 700), 700), atol=1e-6)
    assert not out[: 301 - REACH_SAMPLES].any()
    assert not out[400 + REACH_SAMPLES :].any()


def test_too_few_knots_are_refused():
    with pytest.raises(ValueError, match="knot"):
        resample(np.ones(600, np.complex64), np.array([0.0, KNOT_SAMPLES]), KNOT_SAMPLES + 1)


@pytest.mark.parametrize("cycles_per_sample", [0.0, 0.046, -0.31])
def test_rotation_matches_the_exponential_after_many_cycles(cycles_per_sample):
    rng = np.random.default_rng(2)
    samples, before = np.exp(2j * np.pi * rng.random((2, 1001))).astype(np.complex64)
    out = before.copy()
    add_rotated(out, samples, knots(-7e7 + 0.3, cycles_per_sample, 1001), 0.3 - 0.4j)
    turned = (0.3 - 0.4j) * samples * np.exp(2j * np.pi * (0.3 + cycles_per_sample * np.arange(1001)))
    np.testing.assert_allclose(out, before + turned, atol=5e-5)
