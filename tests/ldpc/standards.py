"""Parity-check matrices built from the tables of their standards, and writers for the files that hold them."""

import numpy as np
from scipy import sparse

# IEEE 802.16e, the rate 1/2 model matrix. It is for Z = 96, and a shift s becomes floor(s·Z/96).
_WIMAX_1_2 = """
 -  94 73 -  -  -  -  -  55 83 -  -  7  0  -  -  -  -  -  -  -  -  -  -
 -  27 -  -  -  22 79 9  -  -  -  12 -  0  0  -  -  -  -  -  -  -  -  -
 -  -  -  24 22 81 -  33 -  -  -  0  -  -  0  0  -  -  -  -  -  -  -  -
 61 -  47 -  -  -  -  -  65 25 -  -  -  -  -  0  0  -  -  -  -  -  -  -
 -  -  39 -  -  -  84 -  -  41 72 -  -  -  -  -  0  0  -  -  -  -  -  -
 -  -  -  -  46 40 -  82 -  -  -  79 0  -  -  -  -  0  0  -  -  -  -  -
 -  -  95 53 -  -  -  -  -  14 18 -  -  -  -  -  -  -  0  0  -  -  -  -
 -  11 73 -  -  -  2  -  -  47 -  -  -  -  -  -  -  -  -  0  0  -  -  -
 12 -  -  -  83 24 -  43 -  -  -  51 -  -  -  -  -  -  -  -  0  0  -  -
 -  -  -  -  -  94 -  59 -  -  70 72 -  -  -  -  -  -  -  -  -  0  0  -
 -  -  7  65 -  -  -  -  39 49 -  -  -  -  -  -  -  -  -  -  -  -  0  0
 43 -  -  -  -  66 -  41 -  -  -  26 7  -  -  -  -  -  -  -  -  -  -  0
"""
# IEEE 802.11n, the matrix prototype for n = 648 at rate 5/6, with Z = 27.
_WIFI_5_6 = """
 17 13 8  21 9  3  18 12 10 0  4  15 19 2  5  10 26 19 13 13 1  0  -  -
 3  12 11 14 11 25 5  18 0  9  2  26 26 10 24 7  14 20 4  2  -  0  0  -
 22 16 4  3  10 21 12 5  21 14 19 5  -  8  5  18 11 5  5  15 0  -  0  0
 7  7  14 14 4  16 16 24 24 10 1  7  15 6  10 26 8  18 21 14 1  -  -  0
"""
# CCSDS 231.0-B, the (128, 64) telecommand code, with Z = 16. The first four diagonal blocks also add the identity.
_CCSDS_128 = """
 7  2  14 6  -  0  13 0
 6  15 0  1  0  -  0  7
 4  1  15 14 11 0  -  3
 0  1  9  13 14 1  0  -
"""


def _table(text):
    return np.array([line.replace("-", "-1").split() for line in text.strip().splitlines()], int)


def lift(base, z):
    """Each shift becomes the identity with its columns rolled right, and each −1 a block of zeros."""
    eye = np.eye(z, dtype=np.uint8)
    blocks = {shift: sparse.coo_array(np.roll(eye, shift, 1) * (shift >= 0)) for shift in np.unique(base)}
    return sparse.block_array([[blocks[shift] for shift in row] for row in base], format="csr")


def wimax_base(z):
    return np.maximum(_table(_WIMAX_1_2) * z // 96, -1)


def wifi_648_540():
    return lift(_table(_WIFI_5_6), 27)


def ccsds_128_64():
    return lift(_table(_CCSDS_128), 16) + sparse.eye_array(64, 128, dtype=np.uint8)


def nr_shaped_base(z, rng, extension=42):
    """The shape of 5G NR's base graph 1, with random shifts: 22 message columns, 4 core checks, then a diagonal."""
    present = np.zeros((4 + extension, 26 + extension), bool)
    present[:4, :22] = rng.random((4, 22)) < 0.8
    present[:4, :2] = [[1, 1], [1, 0], [1, 1], [1, 1]]
    for row in range(4, len(present)):
        present[row, [row % 2, *rng.choice(np.arange(2, 26), 4, replace=False)]] = True
    base = np.where(present, rng.integers(0, z, present.shape), -1)
    base[:4, 22:26] = [[1, 0, -1, -1], [0, 0, 0, -1], [-1, -1, 0, 0], [1, -1, -1, 0]]
    base[4:, 26:] = np.eye(extension, dtype=int) - 1
    return base


def text_of(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def qc_text(base, z, sent=None):
    return f"{base.shape[1]} {len(base)} {z}\n\n{text_of(base)}" + ("" if sent is None else "\n" + text_of([sent]))


def alist_text(matrix):
    parts = [sparse.csr_array(matrix.T).sorted_indices(), sparse.csr_array(matrix).sorted_indices()]
    degrees = [np.diff(part.indptr) for part in parts]
    lists = [row + 1 for part in parts for row in np.split(part.indices, part.indptr[1:-1])]
    return text_of([map(len, degrees), map(max, degrees), *degrees, *lists])
