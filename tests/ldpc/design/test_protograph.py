"""Density evolution in 16 numbers, and the protograph search on top of it."""

import numpy as np
import pytest
from scipy.stats import norm

import ldpc
from dsp.analysis.demapper_model import DemapperModel
from dsp.analysis.information import Stage
from dsp.trials import Trial
from ldpc.design import protograph
from ldpc.design.construction import deal, lift
from ldpc.design.densities import density, maps
from ldpc.design.ensemble import Ensemble
from tests.ldpc.reference import four_cycles

QUANTILES = (np.arange(100_000) + 0.5) / 100_000
CHANNELS = {
    "erasure": lambda share: np.where(share > QUANTILES, 0, np.inf),
    "flip": lambda share: np.log(1 / share - 1),
    "gauss": lambda sigma: 2 / sigma**2 + 2 / sigma * norm.ppf(QUANTILES),
}


@pytest.mark.parametrize(
    ("channel", "threshold", "margin"),
    # Richardson and Urbanke's thresholds. A flip's one LLR is rounded to 0.025, which moves it by up to 0.001.
    [("erasure", 0.4294, 0.0005), ("gauss", 0.8809, 0.0005), ("flip", 0.084, 0.0015)],
)
def test_the_regular_3_6_ensemble_has_its_published_thresholds(channel, threshold, margin):
    to_check, check_offset, to_bit, bit_offset, to_entropy = np.split(maps().reshape(-1, 16), [16, 17, 33, 34])

    def decodes(noise):
        message = own = density(CHANNELS[channel](noise))
        for _ in range(1000):
            message = own * ((message @ to_check + check_offset) ** 5 @ to_bit + bit_offset) ** 2
            if (message * to_entropy).sum() < 0.002:
                return True
        return False

    assert decodes(threshold - margin) and not decodes(threshold + margin)


def erasure_cost(base, share):
    """The same sum, from the closed form for erasures, with one row for each edge."""
    stairs = np.eye(len(base), dtype=int)
    whole = np.hstack([base, stairs + np.roll(stairs, 1, axis=0)])
    layer, column = np.repeat(np.nonzero(whole), whole[whole > 0], axis=1)
    others = ~np.eye(len(layer), dtype=bool)
    to_bits, cost, left = np.ones(len(layer)), 1.15, 1
    while left > 0.0005 and cost < 100:
        cost += left + 0.15
        to_checks = share * np.where((column[:, None] == column) & others, to_bits, 1).prod(axis=1)
        to_bits = 1 - np.where((layer[:, None] == layer) & others, 1 - to_checks, 1).prod(axis=1)
        left = np.mean([to_bits[column == c].prod() for c in range(whole.shape[1])])
    return min(cost, 100)


@pytest.mark.parametrize("share", [0.2, 0.33, 0.34, 0.41])
def test_the_cost_of_decoding_follows_the_closed_form_for_erasures(share):
    base = deal(Ensemble(16200, {3: 6480, 12: 3240}), 360, 1)
    table = np.tile(density(CHANNELS["erasure"](share)), (2, 1))
    expected = erasure_cost(base, share)
    assert (expected == 100) == (share > 0.4)  # the capacity
    assert protograph.decoding_cost(base, table, maps(), 100.0) == pytest.approx(expected, rel=0.01, abs=0.16)


def test_the_search_finds_a_code_that_decodes_where_its_start_does_not():
    tables = np.array([DemapperModel(Stage(4), "exact", x).densities() for x in (6.6, 7.2, 7.8, 8.4)])
    start = deal(Ensemble(16200, {6: 9720}), 360, 1)
    found = protograph.refine(start, tables, 28, 4000, 20, 0, 1)
    codes = [ldpc.accumulator_code("made", 16200, 9720, 360, lift(base, 360, 1)) for base in (start, found)]
    degrees = found.sum(axis=0)
    assert [four_cycles(code) for code in codes] == [0, 0] and 3 <= degrees.min() <= degrees.max() <= 20
    assert [np.count_nonzero(Trial(code, receiver="exact").run(6.6, range(5))[0]) for code in codes] == [5, 0]
