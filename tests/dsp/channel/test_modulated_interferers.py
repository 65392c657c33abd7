"""Each interferer's instantaneous frequency against its definition."""

import numpy as np
import pytest
from scipy import stats

from dsp.channel.interference import Chirps, Gfsk, Listening

LENGTH = 4096


def frequencies(signal, start=0):
    """In cycles a sample, and the times at which they hold."""
    out, knots = np.zeros(LENGTH, np.complex64), start + 256.0 * np.arange(17)
    signal.add_to(out, 2, Listening(0, 0, knots, np.zeros(17)))
    assert np.abs(out) == pytest.approx(2, abs=1e-4)
    return np.angle(out[1:] * out[:-1].conj()) / (2 * np.pi), start + np.arange(LENGTH - 1) + 0.5


@pytest.mark.parametrize("start", [0, 20 * 2**14 - 2000])
def test_gfsk_is_its_bits_through_a_gaussian_filter(start):
    found, times = frequencies(signal := Gfsk(0.1, 1 / 20, 0.025, key=3), start)
    bits, sigma = times / 20, np.sqrt(np.log(2)) / (2 * np.pi * 0.5)
    near = np.floor(bits)[:, None] + np.arange(-3, 4)
    pulses = stats.norm.cdf((bits[:, None] - near) / sigma) - stats.norm.cdf((bits[:, None] - near - 1) / sigma)
    expected = 0.1 + 0.025 * (signal.bits.take(near.astype(int), mode="wrap") * pulses).sum(axis=1)
    assert found == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("starts", [1, 128])
def test_chirps_rise_at_one_slope_from_each_symbols_start_with_no_jump_in_phase(starts):
    found, times = frequencies(signal := Chirps(0.07, 0.125, 1024, starts, key=4))
    shifts = signal.shifts[(times // 1024).astype(int)]
    assert found == pytest.approx(0.07 + 0.125 * ((times / 1024 + shifts) % 1 - 0.5), abs=1e-5)
    assert len(set(shifts)) == min(starts, 4)
