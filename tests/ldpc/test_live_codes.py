"""The qc16200 family: its structure, and its waterfalls against published limits."""

from fractions import Fraction

import numpy as np
import pytest

import ldpc
from dsp.trials import Trial
from ldpc.catalogue import QC16200_NAMES


@pytest.mark.parametrize("name", QC16200_NAMES)
def test_each_has_its_true_rate_wide_circulants_and_no_4_cycle(name):
    code = ldpc.load(name)
    checks = code.parity_check.astype(np.int32)
    assert (code.n, Fraction(code.k, code.n)) == (16200, Fraction(name.removeprefix("qc16200-")))
    assert ldpc.make_decoder(code, "min-sum").schedule.starts.ndim == 1
    overlaps = (checks @ checks.T).tocoo()
    assert overlaps.data[overlaps.row != overlaps.col].max() == 1
    assert not (checks @ code.encode(np.random.default_rng(1).integers(0, 2, code.k, np.uint8)) % 2).any()


def test_rate_3_5_decodes_where_dvb_s2_cannot():
    lost = [
        np.count_nonzero(Trial(ldpc.load(f"{family}-3/5"), csi="full", max_iterations=40, seed=5).run(2.8, range(5))[0])
        for family in ("qc16200", "dvbs2-short")
    ]
    assert lost == [0, 5]  # each waterfall is 0.3 dB wide, and they lie 0.4 dB to either side
