"""The public blocks against closed forms, alone and as a chain."""

import math

import numpy as np
import pytest
from scipy import stats

import dsp
import ldpc
from dsp.channel import Doppler, add_awgn, fading_gains, superpose
from dsp.detection import ChannelState, CodedModulation, PairReceiver
from dsp.waveform import correlate, esn0_db, modulate, tone_frequencies

RNG = np.random.default_rng(0)
SIZES = [(2, 3), (4, 5), (4, 16), (8, 13), (16, 17), (32, 50)]


@pytest.mark.parametrize(("order", "step"), SIZES)
def test_modulator_and_correlator_follow_their_equations(order, step):
    rng, offset = np.random.default_rng(order), -0.137
    tones = rng.integers(0, order, (2, 3, 301))
    t = (np.arange(301 * step) + 0.5) / step
    frequencies = np.array([f for f in range(-order // 2, order // 2 + 1) if f]) + offset
    expected = np.exp(2j * np.pi * np.repeat(frequencies[tones], step, axis=-1) * t)
    np.testing.assert_allclose(modulate(tones, order, step, offset_tones=offset), expected, atol=1e-4)

    samples = rng.standard_normal((2, len(t))) + 1j * rng.standard_normal((2, len(t)))
    products = samples[..., None] * np.exp(-2j * np.pi * t[:, None] * frequencies)
    expected = products.reshape(2, 301, step, order).mean(axis=2)
    np.testing.assert_allclose(correlate(samples, order, step, offset_tones=offset), expected, atol=1e-4)


@pytest.mark.parametrize(("order", "step"), SIZES)
def test_waveforms_give_the_papers_equation_1(order, step):
    rng = np.random.default_rng(step)
    tones = rng.integers(0, order, (2, 200))
    gains = fading_gains("rayleigh", tones.shape, rng)
    outputs = correlate(superpose(modulate(tones, order, step), gains, step), order, step)
    np.testing.assert_allclose(outputs, (np.eye(order)[tones] * gains[..., None]).sum(axis=0), atol=1e-4)


@pytest.mark.parametrize(("order", "step", "level_db"), [(2, 3, 7.3), (4, 16, 8.1), (8, 11, 6.7)])
@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_symbol_error_rate_is_that_of_noncoherent_orthogonal_signals(order, step, level_db, channel):
    rng, count, snr = np.random.default_rng(order), 60_000, 10 ** (level_db / 10)
    tones = rng.integers(0, order, (1, count))
    faded = superpose(modulate(tones, order, step), fading_gains(channel, tones.shape, rng), step)
    errors = np.count_nonzero(abs(correlate(add_awgn(faded, level_db, step, rng), order, step)).argmax(-1) != tones)
    expected = sum(
        (-1) ** (k + 1)
        * math.comb(order - 1, k)
        * (math.exp(-k * snr / (k + 1)) / (k + 1) if channel == "awgn" else 1 / (1 + k + k * snr))
        for k in range(1, order)
    )
    assert abs(errors - count * expected) < 4 * math.sqrt(count * expected)


def test_gains_have_their_distributions():
    rng = np.random.default_rng(2)
    rayleigh, block = fading_gains("rayleigh", (2, 5000), rng), fading_gains("block", (5000, 2), rng)
    for powers in (abs(rayleigh.ravel()) ** 2, abs(block[:, 0]) ** 2):
        assert stats.kstest(powers, "expon").pvalue > 1e-4
    np.testing.assert_allclose(abs(block[:, 0]), abs(block[:, 1]), rtol=1e-4)
    slow = abs(fading_gains(Doppler((1e-4,)), (1, 1000), rng))
    assert abs(np.diff(slow)).max() < 2 * np.pi * 1e-4 * 8  # 64 rays of amplitude 1/8, none turning faster


def test_noise_leaves_its_input_alone_and_is_new_in_each_row_and_call():
    silence, rng = np.zeros((20_000, 2), np.complex64).T, np.random.default_rng(3)
    rows = np.vstack([add_awgn(silence, 3.0, 7, rng) for _ in range(2)])
    assert not silence.any()
    np.testing.assert_allclose(np.cov(rows) / (7 * 10**-0.3), np.eye(4), atol=4 / math.sqrt(20_000))


@pytest.mark.parametrize(("ebn0_db", "decodes"), [(14.5, True), (10.5, False)])
def test_chain_decodes_the_xor_above_the_papers_threshold_and_not_below_its_limit(ebn0_db, decodes):
    """Table II, M = 4, rate 3/5, partial CSI: 13.8 dB with the standard code, and a limit of 11.7 dB."""
    rng, code = np.random.default_rng(4), ldpc.load("dvbs2-short-3/5")
    messages, modulation = rng.integers(0, 2, (2, code.k)), CodedModulation(code, 4)
    tones, level_db = modulation.encode(messages), esn0_db(ebn0_db, code.rate, 4)
    gains = fading_gains("rayleigh", tones.shape, rng)
    outputs = correlate(add_awgn(superpose(modulate(tones, 4, 8), gains, 8), level_db, 8, rng), 4, 8)
    state = ChannelState("partial", 10 ** (-level_db / 10), tuple(abs(gains)))
    decoded = PairReceiver(modulation, "paper").decode(outputs, state)
    assert decoded.converged == np.array_equal(decoded.bits, messages[0] ^ messages[1]) == decodes


@pytest.mark.parametrize("shape", [(0,), (0, 5), (2, 0)])
def test_empty_arrays_keep_their_shape(shape):
    assert correlate(add_awgn(modulate(np.zeros(shape, int), 4, 8), 5, 8, RNG), 4, 8).shape == (*shape, 4)


@pytest.mark.parametrize(
    ("block", "arguments", "message"),
    [
        (tone_frequencies, (6,), "power of two"),
        (tone_frequencies, (512,), "power of two"),
        (modulate, ([0], 4.0, 8), "order must be an integer"),
        (modulate, ([0], 4, 4), "samples_per_symbol must be an integer from 5 up"),
        (modulate, ([0], 4, 8.5), "samples_per_symbol"),
        (modulate, ([256], 4, 8), "from 0 to 3"),
        (modulate, ([-1], 4, 8), "from 0 to 3"),
        (modulate, ([0.5], 4, 8), "integers"),
        (modulate, (1, 4, 8), "n_symbols"),
        (correlate, (np.ones(9), 4, 8), "whole symbols"),
        (correlate, ([np.nan] * 8, 4, 8), "finite"),
        (correlate, ([1e60] * 8, 4, 8), "finite"),
        (correlate, (["1"] * 8, 4, 8), "numbers"),
        (fading_gains, ("rayliegh", (2, 5), RNG), "rayleigh"),
        (fading_gains, ("awgn", 5, RNG), "n_senders, n_symbols"),
        (fading_gains, ("awgn", (2, 5), 1), "Generator"),
        (fading_gains, (lambda shape, rng: np.ones(5), (2, 5), RNG), "shape"),
        (superpose, (np.ones(16), np.ones((1, 2)), 8), "n_senders"),
        (superpose, ([np.ones(16), np.ones(8)], np.ones((2, 2)), 8), "differ in length"),
        (superpose, (np.ones((2, 16)), np.ones(2), 8), "gains must be"),
        (superpose, (np.ones((2, 16)), np.ones((2, 2)), 4), "gains must be"),
        (add_awgn, (np.ones(8), np.nan, 8, RNG), "esn0_db"),
        (add_awgn, (np.ones(8), [3, 4], 8, RNG), "esn0_db"),
        (add_awgn, (np.ones(8), 3, 0, RNG), "samples_per_symbol"),
    ],
)
def test_wrong_arguments_are_named(block, arguments, message):
    with pytest.raises(ValueError, match=message):
        block(*arguments)


@pytest.mark.parametrize("package", [dsp, dsp.waveform, dsp.channel])
def test_lazy_names_are_listed_and_found(package):
    assert all(name in dir(package) and getattr(package, name) for name in package.__all__)
    assert not hasattr(package, "nothing")
