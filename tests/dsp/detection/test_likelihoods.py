"""Likelihoods, against the paper's densities in float64."""

import numpy as np
import pytest
from scipy.special import i0e, logsumexp

from dsp.channel.ideal import transmit
from dsp.detection import ChannelState, paper_likelihoods, single_likelihoods

CSI = ["none", "partial", "full"]
N_SYMBOLS = 301  # More than one chunk, and no whole number of vectors.


def log_density(y, gain, state):
    """Of one correlator output that holds a signal of this gain; a gain of 0 is noise alone."""
    n0 = state.noise_power
    if state.csi == "full":
        return -(abs(y - gain) ** 2) / n0 - np.log(np.pi * n0)
    if state.csi == "partial":  # Rice
        return -((abs(y) - gain) ** 2) / n0 + np.log(i0e(2 * abs(y) * gain / n0) / (np.pi * n0))
    return -(abs(y) ** 2) / (n0 + gain**2) - np.log(np.pi * (n0 + gain**2))


def slow_log_likelihoods(observations, state):
    y = observations.astype(complex)
    order = y.shape[1]
    gains = [np.asarray(gain) * np.float64(1) for gain in state.gains]

    def hypothesis(gain_by_tone):
        return sum(log_density(y[:, tone], gain_by_tone.get(tone, 0), state) for tone in range(order))

    if len(gains) == 1:
        return np.array([hypothesis({q: gains[0]}) for q in range(order)])
    shared = gains[0] + gains[1] if state.csi == "full" else np.hypot(*gains)
    pairs = [
        [hypothesis({q: gains[0], q ^ xor: gains[1]} if xor else {q: shared}) for q in range(order)]
        for xor in range(order)
    ]
    return logsumexp(pairs, axis=1)


def likelihoods(observations, state):
    return (single_likelihoods if len(state.gains) == 1 else paper_likelihoods)(observations, state)


def assert_matches_slow_version(observations, state, tolerance):
    fast = likelihoods(observations, state)
    assert fast.dtype == np.float32 and fast.shape == observations.shape[::-1]
    slow = slow_log_likelihoods(observations, state)
    got, expected = (np.maximum(x - x.max(axis=0), -60) for x in (np.log(fast), slow))
    np.testing.assert_allclose(got, expected, atol=tolerance)


def receive(order, levels_db, seed=0):
    rng = np.random.default_rng(seed)
    return transmit(rng.integers(0, order, (len(levels_db), N_SYMBOLS)), order, levels_db, "rayleigh", rng)


@pytest.mark.parametrize("csi", CSI)
@pytest.mark.parametrize("order", [2, 4, 8, 16])
@pytest.mark.parametrize("offsets_db", [[0], [0, -3.7], [0, -np.inf], [-40, 0]])
def test_likelihoods_match_the_densities_from_minus_10_to_60_db(order, csi, offsets_db):
    for esn0_db in (-10, 11.3, 60):
        heard = receive(order, np.add(offsets_db, esn0_db))
        # |y| is rounded to float32, by up to 2e-4 at 60 dB, and then multiplied by a difference of gains.
        assert_matches_slow_version(heard.observations, heard.state(csi), 2e-4 if esn0_db < 60 else 0.02)


@pytest.mark.parametrize("csi", CSI)
@pytest.mark.parametrize("gains", [(0.0,), (1000.0,), (0.0, 0.0), (1000.0, 0.0), (2.0, 0.5), (1000.0, 1000.0)])
def test_all_zero_observations(csi, gains):
    assert_matches_slow_version(np.zeros((5, 4), np.complex64), ChannelState(csi, 1.0, gains), 2e-4)


@pytest.mark.parametrize("csi", CSI)
@pytest.mark.parametrize("scale", [1e-25, 3e4, 1e25])
def test_overall_scale_does_not_matter(csi, scale):
    heard = receive(4, [8, 5])
    state = heard.state(csi)
    scaled = ChannelState(csi, scale**2, tuple(gain * scale for gain in state.gains))
    np.testing.assert_allclose(
        paper_likelihoods(heard.observations * scale, scaled),
        paper_likelihoods(heard.observations, state),
        1e-3,
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("some", 1.0, (1.0,)), "csi must be one of"),
        (("none", 0.0, (1.0,)), "noise_power"),
        (("none", np.nan, (1.0,)), "noise_power"),
        (("none", 1.0, 1.0), "one entry per sender"),
        (("partial", 1.0, (1.0, 1j)), r"gains\[1\] must be real"),
        (("full", 1.0, (np.nan,)), "finite"),
    ],
)
def test_bad_channel_states_are_explained(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ChannelState(*arguments)


@pytest.mark.parametrize(
    ("observations", "gains", "cause"),
    [
        (np.ones((5, 3)), (1, 1), "power of two"),
        (np.full((5, 4), np.nan), (1, 1), "NaN"),
        (np.ones((5, 4)), (1,), "2 sender"),
        (np.ones((5, 4)), (1, np.ones(6)), "6 values for 5 symbols"),
        (np.ones((5, 4)), (1, 1e20), "300 dB"),
    ],
)
def test_bad_frames_are_explained(observations, gains, cause):
    with pytest.raises(ValueError, match=cause):
        paper_likelihoods(observations, ChannelState("partial", 1.0, gains))
