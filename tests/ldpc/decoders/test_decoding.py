"""The sum-product decoder, against the tanh rule and against published thresholds."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ldpc
from ldpc.kernels.simd import WIDTH
from tests.ldpc.reference import bpsk_frame, check_groups, random_code


def tanh_rule_extrinsics(code, channel_llrs):
    """Layered decoding in float64, from the matrix, with new channel LLRs for each iteration."""
    groups, messages, extrinsic = check_groups(code), {}, np.zeros(code.n)
    for llr in channel_llrs:
        for group in groups:
            before = llr + extrinsic
            for check in group:
                bits, old = list(check), messages.get(check, 0)
                tanh = np.tanh((before[bits] - old) / 2)
                others = np.where(np.eye(len(bits)), 1, tanh).prod(axis=1)
                messages[check] = 2 * np.arctanh(others.clip(-1 + 1e-15, 1 - 1e-15))
                extrinsic[bits] += messages[check] - old
        yield extrinsic


@pytest.mark.parametrize("lanes", [1, 7, 32, 33, 47, 100, "dvbs2-short-3/5"])
def test_iterations_follow_the_tanh_rule_while_the_channel_changes(lanes):
    rng = np.random.default_rng(1)
    if isinstance(lanes, str):
        code = ldpc.load(lanes)
    else:
        code = random_code(lanes, [3, 3, 3, 3, 4, 6] * (8 if lanes == 1 else 1), 40 if lanes == 1 else 4, rng)
    llrs = 0.5 + 1.5 * rng.standard_normal(code.n) + 0.5 * rng.standard_normal((3, code.n))
    decoder = ldpc.make_decoder(code)
    for llr, expected in zip(llrs, tanh_rule_extrinsics(code, llrs), strict=True):
        decoder.channel[decoder.slots] = np.exp(llr)
        assert not decoder.exchange()
        # Checks left with one edge say "certainly 0", which the decoder reports as its limit.
        got = np.log(decoder.extrinsic[decoder.slots])
        np.testing.assert_allclose(got, expected.clip(None, 24 * np.log(2)), atol=1e-4)


@pytest.mark.parametrize("name", ldpc.families.dvbs2.NAMES)
def test_every_code_corrects_noise(name):
    # EN 302 307, table 13: the weakest code, rate 9/10, needs Eb/N0 = 3.9 dB.
    code = ldpc.load(name)
    message, llr = bpsk_frame(code, 4.5, np.random.default_rng(2))
    result = ldpc.decode(code, llr)
    assert result.converged and result.iterations > 0
    assert result.bits.dtype == np.uint8 and np.array_equal(result.bits, message)


def test_threshold_of_the_short_rate_3_5_code():
    # Other sum-product decoders reach FER 1e-2 by 1.4 dB; 4 failures in 60 then have probability 0.003.
    code, rng = ldpc.load("dvbs2-short-3/5"), np.random.default_rng(3)
    frames = [bpsk_frame(code, 1.4, rng) for _ in range(60)]
    assert sum((ldpc.decode(code, llr).bits != message).any() for message, llr in frames) <= 3
    # The capacity of BPSK at this rate needs 0.68 dB.
    result = ldpc.decode(code, bpsk_frame(code, 0.5, rng)[1], max_iterations=30)
    assert (result.converged, result.iterations) == (False, 30)


@pytest.mark.parametrize("confidence", [30.0, 1e30, np.inf])
@pytest.mark.parametrize("name", ["dvbs2-short-3/5", "dvbs2-short-8/9"])
def test_checks_overrule_confident_errors_even_in_the_bit_with_one_check(name, confidence):
    code, rng = ldpc.load(name), np.random.default_rng(4)
    message = rng.integers(0, 2, code.k, np.uint8)
    llr = confidence * (1 - 2.0 * code.encode(message))
    llr[[*rng.choice(code.n - 1, 20, replace=False), -1]] *= -1
    result = ldpc.decode(code, llr)
    assert result.converged and np.array_equal(result.bits, message)


def test_saturated_bits_of_degree_45_hold_steady_under_a_changing_channel():
    rng = np.random.default_rng(5)
    code = random_code(72, [45, 45, *[3] * 28], 30, rng)
    message = rng.integers(0, 2, code.k, np.uint8)
    signs = 1 - 2.0 * code.encode(message)
    decoder = ldpc.make_decoder(code)
    for iteration in range(300):
        llr = signs * rng.uniform(5, 60, code.n)
        llr[rng.choice(code.k, 10)] *= -1
        decoder.set_llr(llr)
        assert decoder.exchange() or iteration < 5
    assert np.array_equal(decoder.message(), message)
    assert np.abs(np.log2(decoder.posterior)).max() == pytest.approx(88, abs=0.01)

    # The posterior must still be the channel value times the messages, or saturation has lost something.
    plan, messages = decoder.schedule, decoder.messages
    lanes = (plan.starts[:, None] + np.arange(WIDTH)).ravel()
    twins = (plan.twins[:, None] + np.arange(WIDTH)).ravel()
    logs = np.log(np.where(messages > 0, messages, 1), dtype=float)
    product = np.log(decoder._absorbed) + sum(np.bincount(at, logs, plan.size) for at in (lanes, twins))
    np.testing.assert_allclose(np.log(decoder.posterior)[plan.slots], product[plan.slots], atol=1e-3)


def test_a_codeword_needs_no_iteration_and_silence_is_no_codeword():
    code = ldpc.load("dvbs2-short-3/5")
    message, llr = bpsk_frame(code, 20, np.random.default_rng(6))
    result = ldpc.decode(code, llr)
    assert (result.converged, result.iterations) == (True, 0) and np.array_equal(result.bits, message)
    assert not ldpc.decode(code, np.zeros(code.n, np.float32)).converged


def test_results_depend_on_neither_earlier_frames_nor_other_threads():
    code, rng = ldpc.load("dvbs2-short-3/5"), np.random.default_rng(7)
    llrs = [bpsk_frame(code, 1.1, rng)[1] for _ in range(8)]
    alone = [ldpc.decode(code, llr).bits for llr in reversed(llrs)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda llr: ldpc.decode(code, llr).bits, llrs))
    assert np.array_equal(alone[::-1], together)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"llr": np.zeros(10)}, r"\(16200,\).*\(10,\)"),
        ({"llr": np.where(np.arange(16200) == 7, np.nan, 1)}, "NaN, first at bit 7"),
        ({"llr": np.zeros(16200, complex)}, "real"),
        ({"algorithm": "viterbi"}, "viterbi.*sum-product"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_input_is_explained(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ldpc.decode(ldpc.load("dvbs2-short-3/5"), **{"llr": np.ones(16200), **arguments})
