"""Your own code: here a quasi-cyclic one with random shifts, against DVB-S2 at the same length and rate.

A matrix from another tool needs no Python: pass its alist file to `--code` or `ldpc.load`.
"""

import numpy as np

import ldpc
from dsp.trials import Trial

LANES, MESSAGE_COLUMNS, LAYERS = 360, 27, 18

rng = np.random.default_rng(1)
degrees = [20] * 5 + [3] * (MESSAGE_COLUMNS - 5)
circulants = [
    (place // LANES, column, place % LANES)  # layer, column, shift
    for column, degree in enumerate(degrees)
    for place in rng.choice(LAYERS * LANES, degree, replace=False)
]
mine = ldpc.accumulator_code("mine", 16200, MESSAGE_COLUMNS * LANES, LANES, circulants)

for code in (ldpc.load("dvbs2-short-3/5"), mine):
    errors, _ = Trial(code, channel="rayleigh", csi="none", receiver="paper").run(13.2, range(20))
    print(f"{code.name}: {np.count_nonzero(errors)} of 20 frames lost")
