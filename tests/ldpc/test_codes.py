"""Code construction and encoding.

`dvbs2_vectors.npz` holds two random messages per code, packed with `numpy.packbits`, and the SHA-256 of the
two packed codewords that the gr-dtv encoder of GNU Radio 3.10.5 made from them.
"""

import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ldpc
from ldpc.encoders.accumulator import accumulator_code
from ldpc.graph import Graph

VECTORS = Path(__file__).parents[1] / "data" / "dvbs2_vectors.npz"


@pytest.mark.parametrize("name", ldpc.families.dvbs2.NAMES)
def test_dvbs2_encoder_matches_gnu_radio_and_satisfies_the_checks(name):
    code = ldpc.load(name)
    key = name.removeprefix("dvbs2-").replace("-", "_").replace("/", "_")
    with np.load(VECTORS) as vectors:
        words = code.encode(np.unpackbits(vectors[f"{key}_message"], axis=-1))
        assert hashlib.sha256(np.packbits(words, axis=-1)).digest() == vectors[f"{key}_sha256"].tobytes()
    assert code.parity_check.shape == (code.n - code.k, code.n)
    assert not (code.parity_check @ words.T % 2).any()


def test_there_are_21_codes_and_short_ones_have_their_true_rates():
    assert len(set(ldpc.families.dvbs2.NAMES)) == 21
    assert ldpc.load("dvbs2-short-4/5").rate == 7 / 9


def test_parity_part_is_the_standards_staircase():
    code = ldpc.load("dvbs2-short-3/5")
    staircase = code.parity_check[:, code.k :]
    assert staircase.nnz == 2 * (code.n - code.k) - 1
    assert (staircase.diagonal(0) == 1).all() and (staircase.diagonal(-1) == 1).all()


@pytest.mark.parametrize("lanes", [1, 7, 45])
def test_other_lane_counts_encode_to_codewords(lanes):
    circulants = [(0, 0, 0), (0, 1, 3 % lanes), (2, 1, 5 % lanes), (2, 2, 0), (2, 3, 1 % lanes)]
    code = accumulator_code("small", 7 * lanes, 4 * lanes, lanes, circulants)
    words = code.encode(np.eye(code.k, dtype=np.uint8))
    assert not (code.parity_check @ words.T % 2).any()


def test_batch_axes_are_kept():
    code = ldpc.load("dvbs2-short-1/2")
    messages = np.random.default_rng(0).integers(0, 2, (2, 3, code.k), np.uint8)
    words = code.encode(messages)
    assert words.shape == (2, 3, code.n) and words.dtype == np.uint8
    assert np.array_equal(words[1, 2], code.encode(messages[1, 2]))


def test_loading_is_cached_and_imports_neither_numba_nor_scipy():
    assert ldpc.load("dvbs2-short-1/2") is ldpc.load("dvbs2-short-1/2")
    script = "import sys, ldpc, dsp.waveform.snr; ldpc.load('dvbs2-short-1/2'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "scipy"} & set(modules)


def test_bad_names_and_messages_are_explained():
    with pytest.raises(ldpc.CodeError, match=r"dvbs2-short-9/10.*dvbs2-short-8/9"):
        ldpc.load("dvbs2-short-9/10")
    code = ldpc.load("dvbs2-short-3/5")
    with pytest.raises(ValueError, match=r"9720.*\(5,\)"):
        code.encode(np.zeros(5, np.uint8))
    with pytest.raises(ValueError, match="0 or 1, got 255"):
        code.encode(np.full(code.k, 255, np.uint8))


@pytest.mark.parametrize(
    ("circulants", "cause"),
    [([(0, 0, 4)], "shift from 0 to 3"), ([(0, 2, 0)], "column from 0 to 1"), ([(0, 1, 2)] * 2, "twice")],
)
def test_inconsistent_graphs_are_refused(circulants, cause):
    with pytest.raises(ldpc.CodeError, match=cause):
        Graph(np.arange(8).reshape(2, 4), np.array(circulants))


@pytest.mark.parametrize(
    ("name", "k", "degrees"),
    [("paper-lnc-2/3", 5400, {13: 540, 3: 4860, 2: 2699, 1: 1}), ("paper-lnc-4/5", 6480, {3: 6480, 2: 1619, 1: 1})],
)
def test_the_papers_lnc_codes_have_its_lengths_and_even_rows(name, k, degrees):
    code = ldpc.load(name)
    matrix = code.parity_check.astype(int)
    assert (code.n, code.k) == (8100, k) and matrix.max() == 1
    assert dict(zip(*np.unique(matrix.sum(axis=0), return_counts=True), strict=True)) == degrees
    assert np.ptp(matrix.sum(axis=1)) <= 1
    assert not (matrix @ code.encode(np.random.default_rng(0).integers(0, 2, k)) % 2).any()
