"""What the decoders' slow reference versions share."""

import numpy as np

from ldpc.decoders.schedule import plan
from ldpc.encoders.accumulator import accumulator_code
from ldpc.kernels.simd import WIDTH


def bpsk_frame(code, ebn0_db, rng):
    message = rng.integers(0, 2, code.k, np.uint8)
    variance = 1 / (2 * code.rate * 10 ** (ebn0_db / 10))
    received = 1 - 2.0 * code.encode(message) + np.sqrt(variance) * rng.standard_normal(code.n)
    return message, (2 * received / variance).astype(np.float32)


def random_code(lanes, degrees, n_layers, rng):
    """One message column per degree. A column may meet a layer more than once."""
    circulants = [
        (place // lanes, column, place % lanes)
        for column, degree in enumerate(degrees)
        for place in rng.choice(n_layers * lanes, degree, replace=False)
    ]
    k = len(degrees) * lanes
    return accumulator_code("random", k + n_layers * lanes, k, lanes, circulants)


def check_groups(code, width=WIDTH):
    """The matrix's checks, each as a tuple of bits, in the groups that a decoder updates together."""
    matrix, lanes = code.parity_check, code.graph.lanes
    checks = [tuple(sorted(row.tolist())) for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    if lanes >= 2 * width:
        layers = np.arange(len(checks)).reshape(lanes, -1).T
        return [[checks[row] for row in layer[i : i + width]] for layer in layers for i in range(0, lanes, width)]
    schedule = plan(code.graph, width)
    tables = np.split(schedule.starts - width, schedule.groups[1:-1])
    groups = [[tuple(sorted(lane[lane >= 0].tolist())) for lane in table.T if lane.max() >= 0] for table in tables]
    assert sorted(check for group in groups for check in group) == sorted(checks)
    return groups


def four_cycles(code):
    matrix = code.parity_check.astype(np.int32)
    shared = (matrix @ matrix.T).tocoo()
    return np.count_nonzero(shared.data[shared.row != shared.col] > 1)
