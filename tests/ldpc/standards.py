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
# IEEE 802.11n, the matrix prototypes for n = 1944, with Z = 81.
WIFI_1944 = {
    "1/2": """
 57 -  -  -  50 -  11 -  50 -  79 -  1  0  -  -  -  -  -  -  -  -  -  -
 3  -  28 -  0  -  -  -  55 7  -  -  -  0  0  -  -  -  -  -  -  -  -  -
 30 -  -  -  24 37 -  -  56 14 -  -  -  -  0  0  -  -  -  -  -  -  -  -
 62 53 -  -  53 -  -  3  35 -  -  -  -  -  -  0  0  -  -  -  -  -  -  -
 40 -  -  20 66 -  -  22 28 -  -  -  -  -  -  -  0  0  -  -  -  -  -  -
 0  -  -  -  8  -  42 -  50 -  -  8  -  -  -  -  -  0  0  -  -  -  -  -
 69 79 79 -  -  -  56 -  52 -  -  -  0  -  -  -  -  -  0  0  -  -  -  -
 65 -  -  -  38 57 -  -  72 -  27 -  -  -  -  -  -  -  -  0  0  -  -  -
 64 -  -  -  14 52 -  -  30 -  -  32 -  -  -  -  -  -  -  -  0  0  -  -
 -  45 -  70 0  -  -  -  77 9  -  -  -  -  -  -  -  -  -  -  -  0  0  -
 2  56 -  57 35 -  -  -  -  -  12 -  -  -  -  -  -  -  -  -  -  -  0  0
 24 -  61 -  60 -  -  27 51 -  -  16 1  -  -  -  -  -  -  -  -  -  -  0
""",
    "2/3": """
 61 75 4  63 56 -  -  -  -  -  -  8  -  2  17 25 1  0  -  -  -  -  -  -
 56 74 77 20 -  -  -  64 24 4  67 -  7  -  -  -  -  0  0  -  -  -  -  -
 28 21 68 10 7  14 65 -  -  -  23 -  -  -  75 -  -  -  0  0  -  -  -  -
 48 38 43 78 76 -  -  -  -  5  36 -  15 72 -  -  -  -  -  0  0  -  -  -
 40 2  53 25 -  52 62 -  20 -  -  44 -  -  -  -  0  -  -  -  0  0  -  -
 69 23 64 10 22 -  21 -  -  -  -  -  68 23 29 -  -  -  -  -  -  0  0  -
 12 0  68 20 55 61 -  40 -  -  -  52 -  -  -  44 -  -  -  -  -  -  0  0
 58 8  34 64 78 -  -  11 78 24 -  -  -  -  -  58 1  -  -  -  -  -  -  0
""",
    "3/4": """
 48 29 28 39 9  61 -  -  -  63 45 80 -  -  -  37 32 22 1  0  -  -  -  -
 4  49 42 48 11 30 -  -  -  49 17 41 37 15 -  54 -  -  -  0  0  -  -  -
 35 76 78 51 37 35 21 -  17 64 -  -  -  59 7  -  -  32 -  -  0  0  -  -
 9  65 44 9  54 56 73 34 42 -  -  -  35 -  -  -  46 39 0  -  -  0  0  -
 3  62 7  80 68 26 -  80 55 -  36 -  26 -  9  -  72 -  -  -  -  -  0  0
 26 75 33 21 69 59 3  38 -  -  -  35 -  62 36 26 -  -  1  -  -  -  -  0
""",
    "5/6": """
 13 48 80 66 4  74 7  30 76 52 37 60 -  49 73 31 74 73 23 -  1  0  -  -
 69 63 74 56 64 77 57 65 6  16 51 -  64 -  68 9  48 62 54 27 -  0  0  -
 51 15 0  80 24 25 42 54 44 71 71 9  67 35 -  58 -  29 -  53 0  -  0  0
 16 29 36 41 44 56 59 37 50 24 -  65 4  65 52 -  4  -  73 52 1  -  -  0
""",
}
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


def wifi_1944(rate):
    return lift(_table(WIFI_1944[rate]), 81)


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
