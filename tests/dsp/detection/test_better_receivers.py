"""The exact and joint receivers, against float64 versions written from their equations."""

import itertools

import numpy as np
import pytest
from scipy.special import i0e, logsumexp

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import ChannelState, exact_likelihoods, joint_likelihoods, paper_likelihoods
from dsp.detection.joint_mapper import JointMapper
from dsp.detection.shared_tone import shared_tone_metric
from dsp.trials import Trial
from ldpc.decoders.joint import JointDecoder
from tests.ldpc.reference import check_groups, random_code


def rice(y, gain):
    return 2 * y * gain - gain**2 + np.log(i0e(2 * y * gain))


def slow_shared(y, first, second):
    """The mean over evenly spaced phase differences, as many as the SNR needs."""
    count = 64 + 8 * int(min(np.max(first), np.max(second)))
    turns = np.exp(1j * np.pi * (np.arange(count) + 0.5) / count)
    amplitudes = np.abs(np.asarray(first)[..., None] + np.asarray(second)[..., None] * turns)
    return logsumexp(rice(y[..., None], amplitudes), axis=-1) - np.log(count)


def slow_pairs(heard):
    y, (first, second) = np.abs(heard.observations.T.astype(complex)), np.abs(heard.gains).astype(float)
    pairs = rice(y, first)[:, None] + rice(y, second)[None]
    pairs[np.arange(len(y)), np.arange(len(y))] = slow_shared(y, first, second)
    return pairs


def relative(logs):
    flat = logs.reshape(-1, logs.shape[-1])
    return np.maximum(flat - flat.max(axis=0), -25)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize("offset_db", [0, -3, -30, -np.inf])
@pytest.mark.parametrize(("order", "esn0_db"), [(2, -10), (4, 4), (8, 11), (16, 25), (4, 40), (2, 60)])
def test_likelihoods_match_the_integral(order, esn0_db, offset_db, channel):
    rng = np.random.default_rng(0)
    heard = transmit(rng.integers(0, order, (2, 37)), order, [esn0_db, esn0_db + offset_db], channel, rng)
    slow, tones, state = slow_pairs(heard), np.arange(order), heard.state("partial")
    by_xor = np.array([logsumexp(slow[tones, tones ^ xor], axis=0) for xor in tones])
    for fast, expected in ((joint_likelihoods, slow), (exact_likelihoods, by_xor)):
        got = fast(heard.observations, state)
        assert got.shape == expected.shape
        np.testing.assert_allclose(relative(np.log(got)), relative(expected), atol=0.01)


@pytest.mark.parametrize("gains", [(2.5, 2.5), (9.0, 3.0), (0.0, 4.0), (0.0, 0.0)])
def test_the_table_for_steady_gains_matches_the_integral(gains):
    y = np.random.default_rng(1).uniform(0, 15, (2, 5000))
    np.testing.assert_allclose(shared_tone_metric(y, *np.array(gains)), slow_shared(y, *gains), atol=0.01)


@pytest.mark.parametrize("csi", ["none", "full"])
def test_exact_is_the_papers_receiver_unless_only_amplitudes_are_known(csi):
    heard = transmit([[0, 1, 2], [0, 3, 2]], 4, 9, "rayleigh", np.random.default_rng(2))
    arguments = heard.observations, heard.state(csi)
    assert np.array_equal(exact_likelihoods(*arguments), paper_likelihoods(*arguments))


@pytest.mark.parametrize("gains", [(1000.0, 1000.0), (1000.0, 0.0), (0.0, 0.0), (1e-9, 1e9)])
@pytest.mark.parametrize("level", [0.0, 1.0, 1e9])
def test_likelihoods_stay_finite_when_the_state_is_quite_wrong(gains, level):
    got = joint_likelihoods(np.full((20, 4), level, np.complex64), ChannelState("partial", 1.0, gains))
    assert np.isfinite(got).all() and got.max() == pytest.approx(1)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_joint_mapper_is_the_sum_over_pairs(width):
    rng, order, n = np.random.default_rng(width), 2**width, 21
    slots = rng.permutation(width * n).reshape(width, n)
    likelihoods = rng.random((order, order, n), np.float32) ** 6
    priors, outputs = rng.random((4, width * n + 1), np.float32) ** 3 + 1e-6, np.zeros((width * n + 1, 4), np.float32)
    mapper = JointMapper(slots, width * n)
    likeliest = mapper.start(likelihoods)
    mapper.demap(priors.T.copy(), outputs)

    expected, by_xor = np.zeros((4, width, n)), np.zeros((order, n))
    for q1, q2 in itertools.product(range(order), repeat=2):
        pairs = [2 * (q1 >> shift & 1) + (q2 >> shift & 1) for shift in range(width)[::-1]]
        by_xor[q1 ^ q2] += likelihoods[q1, q2]
        for bit in range(width):
            others = [priors[pairs[j], slots[j]] for j in range(width) if j != bit]
            expected[pairs[bit], bit] += likelihoods[q1, q2] * np.prod(others, axis=0)
    got = outputs.T[:, slots]
    np.testing.assert_allclose(got / got.sum(axis=0), expected / expected.sum(axis=0), rtol=1e-4)
    assert np.array_equal(likeliest, by_xor.argmax(axis=0))


@pytest.mark.parametrize("lanes", [7, 33, 48])
def test_joint_decoder_convolves_over_bit_pairs(lanes):
    rng = np.random.default_rng(3)
    code = random_code(lanes, [3, 3, 3, 4, 6], 4, rng)
    decoder, messages, extrinsic = JointDecoder(code), {}, np.ones((code.n, 4))
    decoder.start()
    xor = np.bitwise_xor.outer(np.arange(4), np.arange(4))
    for _ in range(3):
        channel = np.exp(1.5 * rng.standard_normal((code.n, 4)))
        for group in check_groups(code):
            before = channel * extrinsic
            for bits in group:
                incoming = {bit: before[bit] / messages.get((bits, bit), 1) for bit in bits}
                for bit in bits:
                    new = np.array([1.0, 0, 0, 0])
                    for other in set(bits) - {bit}:
                        new = new[xor] @ incoming[other] / incoming[other].sum()
                    extrinsic[bit] *= new / messages.get((bits, bit), 1)
                    messages[bits, bit] = new
        decoder.channel[decoder.slots] = channel
        assert not decoder.exchange()
        got = decoder.extrinsic[decoder.slots]
        np.testing.assert_allclose(
            got / got.sum(1, keepdims=True), extrinsic / extrinsic.sum(1, keepdims=True), atol=1e-4
        )


@pytest.mark.parametrize(
    ("receiver", "order", "works_db", "fails_db"),
    # Where an independent simulator was nearly free of errors, and each receiver's limit.
    [("exact", 2, 14.9, 13.6), ("exact", 4, 12.0, 10.5), ("joint", 4, 10.6, 8.2), ("joint", 8, 9.0, 6.3)],
)
def test_thresholds_in_rayleigh_fading(receiver, order, works_db, fails_db):
    trial = Trial(ldpc.load("dvbs2-short-3/5"), order, receiver=receiver, channel="rayleigh")
    assert np.count_nonzero(trial.run(works_db, range(20))[0]) <= 1
    assert trial.run(fails_db, range(2))[0].all()


@pytest.mark.parametrize("csi", ["none", "partial", "full"])
@pytest.mark.parametrize("gains_db", [(0, 0), (0, -40)])
def test_joint_receiver_is_error_free_at_60_db(csi, gains_db):
    trial = Trial(ldpc.load("dvbs2-short-2/5"), 8, csi=csi, channel="rayleigh", gains_db=gains_db)
    assert not trial.run(60, range(2))[0].any()


def test_a_stalled_frame_does_not_collapse_in_the_joint_decoder():
    """These linger with a few wrong bits while the heavy bits saturate. `exact` shares no decoder with `joint`."""
    code = ldpc.load("opt-none-m4-3/5")
    joint, exact = (
        Trial(code, receiver=receiver, csi="none", channel="rayleigh", seed=77).run(12.9, [253, 461, 970, 1892])[0]
        for receiver in ("joint", "exact")
    )
    assert max(*joint, *exact) < code.k / 100


def test_feedback_to_the_demapper_gains():
    code = ldpc.load("dvbs2-short-3/5")
    with_it, without = (Trial(code, 8, receiver="exact", feedback=f).run(5.45, range(6))[1] for f in (True, False))
    assert with_it.max() < without.min()  # iterations
