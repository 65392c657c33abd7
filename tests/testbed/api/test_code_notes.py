"""What a job says when a code file's bits are not sent as the user may think."""

import numpy as np
import pytest
import scipy.io

import ldpc
from testbed.api.options import ConfigSource
from tests.ldpc import standards
from tests.ldpc.formats.writers import index_lists, pchk


def notes_on(code):
    notes = []
    ConfigSource("loopback", [], {"code": str(code)}, notes.append).load()
    return "\n".join(notes)


def message_part(n_checks, weights):
    """Ones dealt evenly to the checks, as in a staircase code."""
    rng = np.random.default_rng(n_checks)
    part = np.zeros((n_checks, len(weights)), int)
    for column, weight in enumerate(weights):
        part[np.argsort(part.sum(axis=1) + rng.random(n_checks))[:weight], column] = 1
    return part


@pytest.mark.parametrize(
    ("ending", "n_checks", "weights"),
    [
        ("alist", 48, [12] * 24 + [3] * 48),  # DVB-S2's degrees at rate 3/5
        ("pchk", 48, [12] * 24 + [3] * 48),
        ("alist", 24, [4] * 24 + [3] * 168),  # at 8/9
        ("alist", 96, [12] * 16 + [3] * 32),  # at 1/3, where there are more checks than message bits
    ],
)
def test_a_file_that_looks_like_cmls_is_not_read_as_whole_in_silence(tmp_path, ending, n_checks, weights):
    part, path = message_part(n_checks, weights), tmp_path / f"h.{ending}"
    path.write_bytes(pchk(part) if ending == "pchk" else standards.alist_text(part.T).encode())
    assert f"{path}+cml adds it" in notes_on(path)
    assert "CML" not in notes_on(f"{path}+whole") + notes_on(f"{path}+cml")
    assert ldpc.load(f"{path}+cml").k == len(weights)


WHOLE = {
    "WiMAX": lambda: standards.lift(standards.wimax_base(24), 24),
    "Wi-Fi": standards.wifi_648_540,
    "5G": lambda: standards.lift(standards.nr_shaped_base(8, np.random.default_rng(1)), 8),
    "DVB-S2": lambda: ldpc.load("dvbs2-short-3/5").parity_check,
    "regular": lambda: message_part(48, [3] * 96),
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_code_is_not_taken_for_cmls(tmp_path, name):
    (tmp_path / "h.alist").write_text(standards.alist_text(WHOLE[name]()))
    assert "CML" not in notes_on(tmp_path / "h.alist")


def test_a_staircase_that_was_added_is_told(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", index_lists(message_part(48, [12] * 24 + [3] * 48)))
    assert "the staircase of its parity bits was added" in notes_on(tmp_path / "h.mat")


def test_punctured_bits_are_counted_into_the_rate(tmp_path):
    (tmp_path / "h.qc").write_text(standards.qc_text(standards.wimax_base(24), 24, [0] * 4 + [1] * 20))
    assert "96 of the 576 bits" in notes_on(tmp_path / "h.qc")
    assert "288/480 = 0.6" in notes_on(tmp_path / "h.qc")


def test_reordered_bits_are_told(tmp_path):
    (tmp_path / "h.txt").write_text("1 0 1 1\n0 1 1 1\n")  # the last two columns are equal
    assert "2 of its 4 bits are reordered" in notes_on(tmp_path / "h.txt")
