import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from dsp.detection.combining import carried_bits, certain, given_xor, of_sender, of_xor, tempered, xored


def receive(rng, tones, esn0, order):
    """Likelihoods of orthogonal tones with a known phase: log p(y | q) = 2 √(Es/N0) Re y_q, with N0 = 1."""
    outputs = np.sqrt(esn0) * certain(tones, order) + rng.normal(0, np.sqrt(0.5), (order, len(tones)))
    return np.exp(2 * np.sqrt(esn0) * outputs).astype(np.float32)


def binary_capacity(esn0):
    """Two orthogonal tones are BPSK with half the energy, whose LLR is N(2 Es/N0, 4 Es/N0)."""
    llr = stats.norm(2 * esn0, 2 * np.sqrt(esn0))
    return 1 - integrate.quad(lambda x: llr.pdf(x) * np.logaddexp2(0, -x / np.log(2)), -40, 60)[0]


@pytest.mark.parametrize("esn0", [0.3, 1.0, 2.5])
def test_two_receptions_carry_what_one_of_twice_the_energy_does(esn0):
    rng = np.random.default_rng(5)
    tones = rng.integers(0, 2, 40_000).astype(np.uint8)
    first, second = (receive(rng, tones, esn0, 2) for _ in range(2))
    margin = 4 * 0.5 / np.sqrt(len(tones))  # an entropy of one bit has a deviation under 0.5
    assert carried_bits(first) == pytest.approx(binary_capacity(esn0), abs=margin)
    assert carried_bits(tempered(first) * second) == pytest.approx(binary_capacity(2 * esn0), abs=margin)


def test_senders_that_do_not_disturb_each_other_are_held_to_the_weaker_one():
    rng = np.random.default_rng(6)
    strong, weak = (receive(rng, rng.integers(0, 2, 40_000).astype(np.uint8), esn0, 2) for esn0 in (3.0, 0.8))
    pairs = strong[:, None] * weak
    assert carried_bits(pairs) == pytest.approx(binary_capacity(0.8), abs=0.01)
    assert carried_bits(pairs, joint=False) < binary_capacity(0.8) - 0.01


def test_the_parts_of_a_pair_match_their_sums():
    rng = np.random.default_rng(7)
    pairs, other = rng.random((4, 4, 9), np.float32), rng.random((4, 9), np.float32)
    known = rng.integers(0, 4, 9).astype(np.uint8)
    for q, i in itertools.product(range(4), range(9)):
        assert of_xor(pairs)[q, i] == pytest.approx(sum(pairs[p, p ^ q, i] for p in range(4)))
        assert of_sender(pairs, 1, other)[q, i] == pytest.approx(sum(pairs[p, q, i] * other[p, i] for p in range(4)))
        assert of_sender(pairs, 0, certain(known, 4))[q, i] == pairs[q, known[i], i]
        assert given_xor(pairs, known)[q, i] == pairs[q, q ^ known[i], i]
        assert xored(other, known)[q, i] == other[q ^ known[i], i]
