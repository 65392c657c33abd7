"""The soft mapper, against its defining sum."""

import numpy as np
import pytest

from dsp.detection.soft_mapper import LEAST_LIKELIHOOD, SoftMapper


@pytest.mark.parametrize("bits_per_symbol", [1, 2, 3, 4])
@pytest.mark.parametrize("spread", [0.1, 1.0])
def test_ratios_match_the_defining_sum_up_to_the_limits(bits_per_symbol, spread):
    rng = np.random.default_rng(0)
    order, n_symbols = 2**bits_per_symbol, 203
    slots = rng.permutation(bits_per_symbol * n_symbols).reshape(bits_per_symbol, -1)
    likelihoods = 1e7 * 2 ** (spread * rng.uniform(-100, 0, (order, n_symbols)))
    priors = (2 ** (spread * rng.uniform(-60, 60, slots.size + 1)).clip(-24, 24)).astype(np.float32)
    ratios = np.empty_like(priors)

    mapper = SoftMapper(slots, spare_slot=slots.size)
    assert np.array_equal(mapper.start(likelihoods), likelihoods.argmax(axis=0))
    mapper.demap(priors, ratios)

    bits = np.array([[int(digit) for digit in f"{q:0{bits_per_symbol}b}"] for q in range(order)])
    odds = priors[slots].astype(float)
    chances = np.where(bits[:, :, None], 1, odds) / (1 + odds)
    floored = np.maximum(likelihoods, LEAST_LIKELIHOOD * likelihoods.max(axis=0))
    for k in range(bits_per_symbol):
        terms = floored * np.delete(chances, k, axis=1).prod(axis=1)
        expected = terms[bits[:, k] == 0].sum(axis=0) / terms[bits[:, k] == 1].sum(axis=0)
        np.testing.assert_allclose(ratios[slots[k]], expected, rtol=1e-5)


def test_a_symbol_with_no_likely_tone_is_an_erasure():
    mapper, ratios = SoftMapper(np.array([[0], [1]]), spare_slot=2), np.empty(3, np.float32)
    mapper.start(np.zeros((4, 1)))
    mapper.demap(np.float32([5, 0.1, 1]), ratios)
    np.testing.assert_allclose(ratios[:2], 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("likelihoods", "cause"),
    [(np.ones((1, 4)), r"\(4, 1\)"), (-np.ones((4, 1)), "logarithms"), (np.full((4, 1), np.nan), "finite")],
)
def test_bad_likelihoods_are_explained(likelihoods, cause):
    with pytest.raises(ValueError, match=cause):
        SoftMapper(np.array([[0], [1]]), spare_slot=2).start(likelihoods)
