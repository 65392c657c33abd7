"""The estimator on correlator outputs made from its model's equation, against closed forms and slow versions."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import ldpc
from dsp.detection import CodedModulation
from dsp.detection.hypotheses import Hypotheses
from dsp.estimation.channel import ChannelEstimate, KnownSender, planar
from dsp.estimation.gaussian import gaussian_metrics
from dsp.estimation.receiver import EstimatingReceiver
from dsp.estimation.settling import settle
from dsp.estimation.smoother import smooth
from dsp.frontend.noise_bursts import tone_burst_levels

MODULATION = CodedModulation(ldpc.load("dvbs2-short-3/5"), 4)
LENGTH = MODULATION.n_symbols
TIME = np.arange(LENGTH)
SPLITS = (0.005, -0.005)


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def clarke(rng, cycles_per_symbol, length=LENGTH):
    shifts, phases = cycles_per_symbol * np.cos(2 * np.pi * rng.random(32)), rng.random(32)
    return np.exp(2j * np.pi * (np.outer(np.arange(length), shifts) + phases)).sum(axis=1) / np.sqrt(32)


def frame(rng, gains, echoes=(0, 0), noise=1.0):
    """Outputs, the senders as a sync header would give them, and the XOR. An echo is one symbol late."""
    messages = rng.integers(0, 2, (2, MODULATION.code.k), np.uint8)
    outputs, senders = gaussian(rng, LENGTH, 4) * np.sqrt(noise), []
    for tones, gain, echo, split in zip(MODULATION.encode(messages), gains, echoes, SPLITS, strict=True):
        gain, sent = np.broadcast_to(gain, (LENGTH, 4)), np.eye(4)[tones]
        outputs += (gain * sent + echo * np.roll(sent, 1, axis=0)) * np.exp(2j * np.pi * split * TIME)[:, None]
        means = np.array([gain[0] + echo / 4, np.full(4, echo / 4)]) if echo else None
        senders.append(KnownSender(np.mean(np.abs(gain) ** 2, axis=0), split, means))
    return outputs, senders, messages[0] ^ messages[1]


def receive(outputs, senders, csi="auto", kind="joint", decoder="sum-product", max_iterations=50):
    return EstimatingReceiver(MODULATION, csi, kind, decoder, max_iterations, True).decode(outputs, senders, np.ones(4))


def test_metric_is_the_ratio_of_two_gaussian_densities():
    rng = np.random.default_rng(1)
    outputs, means = 3 * gaussian(rng, 4, 50), 3 * gaussian(rng, 4, 50)
    noise, variances = rng.uniform(0.5, 3, (4, 50)).astype(np.float32), np.float32([[0, 0.3, 2, 50]])

    def density(values, variance):
        return sum(stats.norm.logpdf(part, scale=np.sqrt(variance / 2)) for part in (values.real, values.imag))

    expected = density(outputs - means, noise + variances.T) - density(outputs, noise)
    assert gaussian_metrics(planar(outputs), planar(means)[None], variances, noise)[0] == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize("order", [2, 4, 16])
def test_pairs_are_weighed_as_by_enumeration(order):
    rng = np.random.default_rng(order)
    metrics, priors = rng.normal(0, 3, (3, order, 600)), rng.dirichlet(np.ones(order**2), 600).T
    pairs = list(itertools.product(range(order), repeat=2))
    joint = np.log(priors) + [metrics[2, a] if a == b else metrics[0, a] + metrics[1, b] for a, b in pairs]
    occupancy, xors = np.zeros_like(metrics), np.zeros((order, 600))
    for (a, b), chance in zip(pairs, special.softmax(joint, axis=0), strict=True):
        xors[a ^ b] += chance
        for place in [(2, a)] if a == b else [(0, a), (1, b)]:
            occupancy[place] += chance
    found = Hypotheses.weigh(metrics.astype(np.float32), np.ascontiguousarray(priors, np.float32))
    assert found.occupancy == pytest.approx(occupancy, abs=1e-4)
    assert found.evidence_nats == pytest.approx(special.logsumexp(joint, axis=0).mean(), abs=1e-4)
    assert found.information_bits == pytest.approx(np.log2(order) - stats.entropy(xors, base=2).mean(), abs=1e-4)


@pytest.mark.parametrize("doppler", [0.004, 0.03])
def test_smoother_is_near_the_wiener_filter_that_knows_the_bandwidth_and_the_tones_are_alike(doppler):
    rng = np.random.default_rng(2)
    gains = np.outer([1, 1j, -1, 0.5], clarke(rng, doppler, 4000))
    estimate, variances = smooth((gains + gaussian(rng, 4, 4000)).astype(np.complex64), np.ones(4))
    # One mode holds all the signal, so the ideal filter passes one tone's worth of noise in a band of 2·f_d.
    error = np.sum(np.abs(estimate - gains) ** 2, axis=0).mean()
    # Half-octave bands overshoot it by up to √2, and the ends and the bands that noise opens add about 40 coefficients.
    assert 0.7 * 2 * doppler < error < 1.5 * 2 * doppler + 40 / 4000
    assert variances.sum() == pytest.approx(error, rel=0.5)


def test_smoother_follows_nothing_in_a_gain_that_is_new_each_time():
    measured = gaussian(np.random.default_rng(3), 4, 4000)
    estimate, _ = smooth(measured, np.ones(4))
    assert np.mean(np.abs(estimate) ** 2) < 0.02


def test_bursts_are_found_on_all_tones_or_on_one_and_not_in_noise():
    truth = np.ones((4, 4000))
    truth[:, 500:520], truth[:, 1000:1300], truth[2, 2000:2100] = 100, 3, 30
    energies = (truth * np.random.default_rng(4).gamma(4, 1 / 4, truth.shape)).astype(np.float32)
    levels = tone_burst_levels(energies, 4)
    assert np.mean(levels[:, 2500:] > 1) < 0.005
    assert np.median(levels[:, 500:520]) == pytest.approx(100, rel=0.3)
    assert np.median(levels[:, 1000:1300]) == pytest.approx(3, rel=0.3)
    assert np.median(levels[:, 2000:2100], axis=1) == pytest.approx([1, 1, 30, 1], rel=0.5)


def test_each_senders_gain_and_each_tones_noise_are_found_through_the_overlap():
    rng, floor = np.random.default_rng(5), np.array([1, 1, 4, 1.0])
    gains = [3 * np.stack([clarke(rng, 0.0016) for _ in range(4)], axis=1) for _ in range(2)]
    outputs, senders, _ = frame(rng, gains, noise=floor)
    estimate = ChannelEstimate(outputs, senders, np.ones(4))
    settle(estimate, np.inf, echoes=True)
    assert estimate.floor == pytest.approx(floor, rel=0.1)
    for found, gain in zip(estimate.gains, gains, strict=True):
        assert np.mean(np.abs(found - gain[2::4].T) ** 2) < 0.03 * 9


# With the true gains the threshold is Es/N0 4.06 dB with phases and 7.36 dB without, and each waterfall is 0.3 dB wide.
@pytest.mark.parametrize(
    ("csi", "esn0_db", "decodes"),
    [("auto", 4.5, True), ("full", 4.5, True), ("partial", 6.5, False), ("partial", 7.8, True), ("none", 7, False)],
)
def test_only_auto_and_full_gain_from_phases(csi, esn0_db, decodes):
    rng, amplitude = np.random.default_rng(6), 10 ** (esn0_db / 20)
    for _ in range(2):
        outputs, senders, xor = frame(rng, [amplitude, 1j * amplitude])
        outcome = receive(outputs, senders, csi)
        assert np.array_equal(outcome.decoded.bits, xor) == decodes
        assert outcome.csi == csi.replace("auto", "full")


@pytest.mark.parametrize("csi", ["auto", "full", "partial"])
@pytest.mark.parametrize(("steady", "esn0_db", "used"), [(True, 7.8, "partial"), (False, 15, "none")])
def test_the_papers_channels_get_the_papers_likelihoods(csi, steady, esn0_db, used):
    rng = np.random.default_rng(7)
    fading = gaussian(rng, 2, LENGTH, 1)
    outputs, senders, xor = frame(rng, 10 ** (esn0_db / 20) * (fading / np.abs(fading) if steady else fading))
    outcome = receive(outputs, senders, csi)
    assert np.array_equal(outcome.decoded.bits, xor) and (outcome.csi, outcome.attempts) == (used, 1)


@pytest.mark.parametrize("echo", [5, 5j, -4])
def test_an_echo_as_strong_as_the_direct_path_is_cancelled(echo):
    outputs, senders, xor = frame(np.random.default_rng(8), [5, 5], echoes=(echo, 0))
    outcome = receive(outputs, senders)
    assert np.array_equal(outcome.decoded.bits, xor)
    assert outcome.estimate.floor == pytest.approx(np.ones(4), rel=0.3)


def test_senders_that_change_places_in_mid_frame_still_give_their_xor():
    swap = [np.exp(-4j * np.pi * split * np.maximum(TIME - 4000, 0))[:, None] for split in SPLITS]
    outputs, senders, xor = frame(np.random.default_rng(9), [2.5 * gain for gain in swap])
    assert np.array_equal(receive(outputs, senders).decoded.bits, xor)


@pytest.mark.parametrize(
    ("kind", "decoder"), [("joint", "sum-product"), ("exact", "sum-product"), ("exact", "min-sum")]
)
def test_a_failed_decoding_still_teaches_the_symbols(kind, decoder):
    outputs, senders, xor = frame(np.random.default_rng(10), [2.0, 2.0])
    receiver = EstimatingReceiver(MODULATION, "partial", kind, decoder, 1, False)._receiver
    hypotheses = ChannelEstimate(outputs, senders, np.ones(4)).hypotheses
    receiver.max_iterations = 2
    receiver.decode_likelihoods(hypotheses.of_pairs() if kind == "joint" else hypotheses.of_xor())
    priors, tones = receiver.symbol_priors(kind == "joint"), MODULATION.encode(xor)
    right = sum(priors[a, a ^ tones, TIME] for a in range(4)) if kind == "joint" else priors[tones, TIME]
    assert priors.reshape(-1, LENGTH).sum(axis=0) == pytest.approx(np.ones(LENGTH), abs=1e-3)
    assert right.mean() > 0.35  # guessing gives 0.25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("csi", ["auto", "partial"])
@pytest.mark.parametrize("damage", ["silence", "constant", "dropout", "dead tone", "spike", "huge", "tiny"])
def test_damaged_outputs_give_finite_estimates(csi, damage):
    outputs, senders, _ = frame(np.random.default_rng(11), [6, 6])
    scale = {"silence": 0, "constant": 0, "huge": 1e9, "tiny": 1e-12}.get(damage, 1)
    outputs = outputs * np.float32(scale) + np.float32(damage == "constant")
    place, value = {"dropout": (np.s_[3000:], 0), "dead tone": (np.s_[:, 2], 0), "spike": (100, 1e8)}.get(
        damage, ([], 0)
    )
    outputs[place] = value
    estimate = receive(outputs, senders, csi, max_iterations=2).estimate
    assert all(np.isfinite(values).all() for values in (estimate.powers, estimate.floor, estimate.levels))
