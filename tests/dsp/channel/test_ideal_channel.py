"""The ideal channel's statistics, and the Eb/N0 convention."""

import numpy as np
import pytest
from scipy import stats

from dsp.channel.ideal import transmit
from dsp.waveform.snr import esn0_db

N = 20_000


def follows(samples, distribution):
    return stats.kstest(np.ravel(samples), distribution.cdf).pvalue > 1e-4


@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "block"])
def test_outputs_are_the_gains_on_the_sent_tones_plus_unit_noise(channel):
    rng = np.random.default_rng(0)
    tones = rng.integers(0, 4, (2, N), np.uint8)
    heard = transmit(tones, 4, [13, 7], channel, rng)
    assert heard.observations.dtype == np.complex64
    noise = heard.observations - (np.eye(4)[tones] * heard.gains[:, :, None]).sum(axis=0)
    assert follows([noise.real, noise.imag], stats.norm(scale=0.5**0.5))
    for phasors in (*heard.gains, heard.gains[0] / heard.gains[1], heard.gains[0, 1:] / heard.gains[0, :-1]):
        assert follows(np.angle(phasors), stats.uniform(-np.pi, 2 * np.pi))


def test_amplitudes_of_each_channel():
    rng, tones, energies = np.random.default_rng(1), np.zeros((2, N), np.uint8), np.array([[100], [10]])
    np.testing.assert_allclose(abs(transmit(tones, 2, [20, 10], "awgn", rng).gains) ** 2 / energies, 1, 1e-5)
    assert follows(abs(transmit(tones, 2, [20, 10], "rayleigh", rng).gains) ** 2 / energies, stats.expon())
    blocks = np.array([abs(transmit(tones[:, :3], 2, [20, 10], "block", rng).gains) for _ in range(1000)])
    np.testing.assert_allclose(blocks[..., 0], blocks[..., 2], 1e-5)
    assert follows(blocks[..., :1] ** 2 / energies, stats.expon())


def test_each_csi_case_is_told_only_its_share():
    heard = transmit(np.zeros(9, np.uint8), 2, 20, "rayleigh", np.random.default_rng(2))
    assert heard.state("none").gains == pytest.approx((10,))
    assert np.array_equal(heard.state("partial").gains, abs(heard.gains))
    assert np.array_equal(heard.state("full").gains, heard.gains)


@pytest.mark.parametrize(
    ("tones", "level_db", "channel", "cause"),
    [
        ([0, 4], 10, "awgn", "0 to 3"),
        ([0, 1], 10, "rician", "awgn, rayleigh, block"),
        ([0, 1], [10, 10], "awgn", "one per sender"),
        ([0, 1], np.nan, "awgn", "esn0_db"),
    ],
)
def test_bad_input_is_explained(tones, level_db, channel, cause):
    with pytest.raises(ValueError, match=cause):
        transmit(tones, 4, level_db, channel, np.random.default_rng(0))


def test_es_is_eb_times_message_bits_per_symbol_of_the_stage():
    assert esn0_db(7.0, 1 / 2, 4) == pytest.approx(7.0)
    assert esn0_db(7.0, 1 / 2, 16) == pytest.approx(10.0103)
    assert esn0_db(7.0, 1 / 2, 16, "lnc") == pytest.approx(7.0)


@pytest.mark.parametrize(
    ("arguments", "cause"), [((0, 4), "code_rate"), ((0.5, 3), "order"), ((0.5, 4, "anc"), "dnc, lnc")]
)
def test_bad_snr_arguments_are_explained(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        esn0_db(7.0, *arguments)
