import numpy as np
import pytest
from scipy.integrate import quad

from dsp.channel.oscillator import Oscillator, error_at, reading_at, time_of, trace
from dsp.waveform.carrier import KNOT_SAMPLES

WANDERING = Oscillator(-173e-6, 20e-6, 2 * np.pi / 120e6, 1.1, 12345.6)


@pytest.mark.parametrize("time_samples", [12345.6, 1e6, 77e6, 3e8])
def test_the_reading_is_the_integral_of_the_rate(time_samples):
    gained, _ = quad(lambda t: error_at(WANDERING, t), 12345.6, time_samples)
    assert reading_at(WANDERING, time_samples) == pytest.approx(time_samples - 12345.6 + gained, abs=1e-6)


@pytest.mark.parametrize("time_samples", [0.0, 4.4e7, 3e9, 1e11])
def test_time_is_recovered_from_a_reading(time_samples):
    assert time_of(WANDERING, reading_at(WANDERING, time_samples)) == pytest.approx(time_samples, abs=1e-4)


def test_clock_and_carrier_keep_their_rates_after_a_day():
    readings, phases_cycles = trace(Oscillator(25e-6), Oscillator(-25e-6), 3.3, 915.0, 86_400_000_000, 8192)
    ratio = (1 + 25e-6) / (1 - 25e-6)
    np.testing.assert_allclose(np.diff(readings), ratio * KNOT_SAMPLES, rtol=0, atol=1e-4)
    np.testing.assert_allclose(np.diff(phases_cycles), 915 * (ratio - 1) * KNOT_SAMPLES, rtol=0, atol=1e-5)
