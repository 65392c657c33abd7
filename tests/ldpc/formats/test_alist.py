import itertools
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldpc
from ldpc.encoders.systematic import code_from_ones
from ldpc.formats.alist import format_alist, parse_alist

# The (7, 4) Hamming code.
MATRIX = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
COLUMNS, ROWS = "1 2 0\n1 3 0\n2 3 0\n1 2 3\n1 0 0\n2 0 0\n3 0 0\n", "1 2 4 5\n1 3 4 6\n2 3 4 7\n"
HAMMING = f"7 3\n3 4\n2 2 2 3 1 1 1\n4 4 4\n{COLUMNS}{ROWS}"


@pytest.mark.parametrize(
    "data",
    [
        HAMMING.encode(),
        HAMMING.replace(" 0", "").encode(),
        HAMMING.replace("\n", " \r\n\r\n").replace(" ", "\t ").encode("utf-8-sig"),
        ("# Hamming\n" + HAMMING).encode("utf-16"),
        f"3 7\n4 3\n4 4 4\n2 2 2 3 1 1 1\n{ROWS}{COLUMNS}".encode(),
    ],
)
def test_every_spelling_gives_the_same_code(data, tmp_path):
    (tmp_path / "h.alist").write_bytes(data)
    code = ldpc.load(tmp_path / "h.alist")
    assert np.array_equal(code.parity_check.toarray(), MATRIX) and format_alist(code) == HAMMING
    words = code.encode(list(itertools.product((0, 1), repeat=4)))
    assert np.bincount(words.sum(axis=1).astype(int)).tolist() == [1, 0, 0, 7, 7, 0, 0, 1]


def test_a_singular_tail_and_redundant_checks_still_encode_and_decode():
    rng = np.random.default_rng(0)
    matrix = np.zeros((101, 200), int)
    for column in range(200):
        matrix[rng.choice(100, 3, replace=False), column] = 1
    matrix[:, -1], matrix[100] = matrix[:, -2], matrix[0] ^ matrix[1]
    code = code_from_ones("odd", 200, *np.nonzero(matrix))
    assert code.k >= 100 and sorted(map(tuple, code.parity_check.toarray().T)) == sorted(map(tuple, matrix.T))
    message = rng.integers(0, 2, code.k, np.uint8)
    assert not (code.parity_check @ code.encode(message) % 2).any()
    llr = 3 - 6.0 * code.encode(message)
    llr[[3, 50]] *= -1
    assert np.array_equal(ldpc.decode(code, llr).bits, message)


def test_a_dvbs2_code_comes_back_from_its_alist():
    code = ldpc.load("dvbs2-short-3/5")
    message = np.random.default_rng(1).integers(0, 2, code.k)
    assert np.array_equal(parse_alist(format_alist(code), "copy").encode(message), code.encode(message))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no alist"),
        (HAMMING[:-9], "cut short"),
        (HAMMING.replace("4 7", "4 9"), "outside"),
        (HAMMING.replace("4 7", "5 7"), "different matrices"),
        (HAMMING.replace("4 4 4", "4,4,4"), "line 4"),
        ("9999999 3\n1 1", "limit"),
    ],
)
def test_faults_are_named(text, cause):
    with pytest.raises(ldpc.CodeError, match=cause):
        parse_alist(text, "bad")


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, len(HAMMING)), st.integers(0, 4), st.text("0123456789 \n-#x", max_size=3))))
def test_damage_gives_a_working_code_or_a_code_error(edits):
    text = HAMMING
    for at, removed, inserted in edits:
        text = text[:at] + inserted + text[at + removed :]
    with suppress(ldpc.CodeError):
        code = parse_alist(text, "damaged")
        assert not (code.parity_check @ code.encode(np.ones(code.k)) % 2).any()
