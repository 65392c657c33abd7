"""Files whose meaning depends on the program that wrote them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import ldpc
from tests.ldpc.formats.writers import index_lists, octave_text, pchk
from tests.ldpc.standards import alist_text, lift

HAMMING = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
STAIRCASE = np.eye(24, dtype=int) + np.eye(24, k=-1, dtype=int)
# The parity part of IEEE 802.16e: a block of weight 3, then a dual diagonal of blocks.
WIMAX = lift(np.array([[1, 2, 3, 4, 1, 0, -1], [5, 0, 7, 2, 0, 0, 0], [3, 6, 1, 5, 1, -1, 0]]), 8).toarray()


def matrix_of(source):
    code = ldpc.load(source)
    return code.parity_check[:, np.argsort(code.source_columns)].toarray().tolist()


def message_part(weights):
    rng = np.random.default_rng(len(weights))
    return np.array([rng.permutation(24) < weight for weight in weights], int).T


@pytest.mark.parametrize("name", ["several", "logical", "bytes", "sparse", "sparse-v7", "struct", "struct-v7"])
def test_files_that_octave_wrote(name):
    assert matrix_of(Path(__file__).parents[2] / "data" / "octave" / f"{name}.mat") == HAMMING


@pytest.mark.parametrize("weights", [[3] * 12, [3] * 24, [4] * 30 + [9] * 6], ids=len)
def test_cml_matrices_gain_their_staircase_once(tmp_path, weights):
    part = message_part(weights)
    whole = np.hstack([part, STAIRCASE])
    scipy.io.savemat(tmp_path / "part.mat", index_lists(part))
    scipy.io.savemat(tmp_path / "whole.mat", {"code_param": index_lists(whole)})
    (tmp_path / "text.mat").write_text("".join(octave_text(*pair) for pair in index_lists(part).items()))
    (tmp_path / "h.alist").write_text(alist_text(part.T))  # rows first
    (tmp_path / "h.pchk").write_bytes(pchk(part))
    for name in ("part.mat", "whole.mat", "text.mat", "h.alist+cml", "h.pchk+cml"):
        assert matrix_of(tmp_path / name) == whole.tolist()


@pytest.mark.parametrize("columns", [40, 56])
def test_cml_keeps_the_first_parity_block_of_wimax(tmp_path, columns):
    scipy.io.savemat(tmp_path / "h.mat", index_lists(WIMAX[:, :columns]))
    assert matrix_of(tmp_path / "h.mat") == WIMAX.tolist()


@pytest.mark.parametrize("weights", [[3] * 48, [2] * 20 + [5] * 28])
def test_lists_that_may_be_whole_are_read_as_the_user_says(tmp_path, weights):
    h = message_part(weights)
    scipy.io.savemat(tmp_path / "h.mat", index_lists(h))
    with pytest.raises(ldpc.CodeError, match=r"h.mat\+whole or .*h.mat\+cml"):
        ldpc.load(tmp_path / "h.mat")
    assert matrix_of(tmp_path / "h.mat+whole") == h.tolist()
    assert matrix_of(tmp_path / "h.mat+cml") == np.hstack([h, STAIRCASE]).tolist()


@pytest.mark.parametrize("text", ["1 1 0\n0 1 1\n", octave_text("H", np.array(HAMMING))])
def test_a_request_for_a_staircase_is_never_ignored(tmp_path, text):
    (tmp_path / "h").write_text(text)
    with pytest.raises(ldpc.CodeError, match=r"\+cml is for"):
        ldpc.load(tmp_path / "h+cml")


def test_a_5g_struct_punctures_its_first_two_blocks(tmp_path):
    h = np.hstack([message_part([3] * 24), STAIRCASE])
    scipy.io.savemat(tmp_path / "h.mat", {"LDPC": {"Z": 4, "numTotBits": 40, "H": h}}, do_compression=True)
    assert ldpc.load(tmp_path / "h.mat").punctured.tolist() == list(range(8))
