import numpy as np
import pytest

import ldpc
from dsp.detection.stall import StallWatch
from ldpc.decoders.joint import JointDecoder

CODE = ldpc.load("qc1920-1/2")


def llrs(ebn0_db, frames, seed):
    """Of the all-zero word, in BPSK."""
    mean = 4 * CODE.rate * 10 ** (ebn0_db / 10)
    return np.random.default_rng(seed).normal(mean, np.sqrt(2 * mean), (frames, CODE.n)).astype(np.float32)


@pytest.mark.parametrize(("algorithm", "tolerance"), [("sum-product", 1e-4), ("min-sum", 0.01)])
def test_doubt_is_the_mean_chance_that_two_draws_differ(algorithm, tolerance):
    decoder, (llr,) = ldpc.make_decoder(CODE, algorithm), llrs(1, 1, 1)
    decoder.start_from(llr)
    one = 1 / (1 + np.exp(llr.astype(float)))
    assert decoder.doubt() == pytest.approx(np.mean(2 * one * (1 - one)), tolerance)


def test_the_joint_decoders_doubt_is_the_geometric_mean_of_the_pairs_and_the_xors():
    decoder, pairs = JointDecoder(CODE), np.random.default_rng(2).dirichlet([0.5] * 4, CODE.n)
    decoder.channel[decoder.slots] = pairs
    decoder.start()
    xor = pairs[:, 1] + pairs[:, 2]
    expected = np.sqrt(np.mean(1 - (pairs**2).sum(axis=1)) * np.mean(2 * xor * (1 - xor)))
    assert decoder.doubt() == pytest.approx(expected, 1e-3)


def decode(decoder, llr):
    """Whether it converges in 100 iterations, and after how many the watch would have ended it."""
    watch, ended, converged = StallWatch(100), None, decoder.start_from(llr)
    for iterations in range(100):
        if converged:
            break
        if ended is None and watch.has_stalled(decoder, iterations):
            ended = iterations
        converged = decoder.iterate()
    return converged, ended


def test_hopeless_frames_end_early_and_few_good_ones_do():
    decoder = ldpc.make_decoder(CODE)
    assert np.mean([decode(decoder, llr)[1] for llr in llrs(-1, 30, 3)]) < 12
    outcomes = [decode(decoder, llr) for llr in llrs(0.9, 400, 4)]
    failed = [ended or 100 for converged, ended in outcomes if not converged]
    assert 60 < len(failed) < 340 and np.mean(failed) < 45
    # The FER falls tenfold in about 0.4 dB, so a sixth more failures would be 0.03 dB.
    assert sum(converged and ended is not None for converged, ended in outcomes) < len(failed) / 6
