"""Breaking the tie between two equally strong senders."""

import itertools

import numpy as np
import pytest

import ldpc
from dsp.channel.ideal import transmit
from dsp.detection import CodedModulation, joint_likelihoods
from dsp.detection.symmetry import SymmetryBreaker
from dsp.trials import Trial

TINY = ldpc.accumulator_code("tiny", 12, 4, 1, [(layer, layer * 3 % 4, 0) for layer in range(8)])
MESSAGES = np.array(list(itertools.product((0, 1), repeat=TINY.k)), np.uint8)


def likelihoods_of(modulation, levels_db, channel, csi):
    tones = modulation.encode(MESSAGES[[5, 14]])
    heard = transmit(tones, modulation.order, levels_db, channel, np.random.default_rng(1))
    return joint_likelihoods(heard.observations, heard.state(csi))


@pytest.mark.parametrize("order", [2, 4, 8, 16])
@pytest.mark.parametrize(("channel", "csi"), [("awgn", "partial"), ("rayleigh", "none")])
def test_every_xor_keeps_its_likelihood_while_one_order_is_ruled_out(order, channel, csi):
    modulation = CodedModulation(TINY, order)
    given, tones = likelihoods_of(modulation, [3, 3], channel, csi), modulation.encode(MESSAGES)
    kept, numbers = given.copy(), np.arange(len(MESSAGES))
    before, after = (
        likelihoods[tones[:, None], tones, np.arange(modulation.n_symbols)].prod(axis=2, dtype=float)
        for likelihoods in (given, SymmetryBreaker(modulation)(given))
    )
    by_xor = [np.bincount((numbers[:, None] ^ numbers).ravel(), pairs.ravel()) for pairs in (before, after)]
    np.testing.assert_allclose(*by_xor, rtol=1e-3)
    assert before.all() and np.count_nonzero(after == 0) >= after.size / 4 and np.array_equal(given, kept)


@pytest.mark.parametrize(("levels_db", "channel"), [([9, 8.9], "awgn"), ([9, 9], "rayleigh"), ([40, 30], "awgn")])
def test_senders_that_can_be_told_apart_are_left_alone(levels_db, channel):
    modulation = CodedModulation(TINY, 4)
    given = likelihoods_of(modulation, levels_db, channel, "partial")
    assert SymmetryBreaker(modulation)(given) is given


def test_it_saves_iterations_below_the_limit_of_decoding_the_xor_alone(monkeypatch):
    trial = Trial(ldpc.load("opt-none-m4-2/5"), csi="none", channel="rayleigh")
    errors, broken = trial.run(10.0, range(8))  # the paper's limit is 10.4 dB
    monkeypatch.setattr(SymmetryBreaker, "__call__", lambda _, likelihoods: likelihoods)
    assert not errors.any() and (broken < trial.run(10.0, range(8))[1]).all()
