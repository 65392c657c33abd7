"""The header's code: a terminated 256-state convolutional code that sends several tones for each bit."""

from functools import cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.sequences import random_bytes

TAIL_BITS = 8
# The usual constraint-length-9 generators of rates 1/3, 1/4 and 1/2, taken in turn for as long as needed.
_GENERATORS = np.array([0o557, 0o663, 0o711, 0o765, 0o671, 0o513, 0o473, 0o561, 0o753])


def coded_symbols(n_bits: int, spread: int) -> int:
    return (n_bits + TAIL_BITS) * spread


def encode_header(bits: NDArray[np.uint8], order: int, spread: int) -> NDArray[np.uint8]:
    """Tones for `bits`: the first tone of every bit, then the second, and so on up to `spread`."""
    registers = np.convolve(bits.astype(np.int64), 1 << np.arange(TAIL_BITS + 1))
    tones = _branch_tones(order, spread)[:, registers].ravel()
    return tones ^ _scrambler(len(tones), order)


def decode_header(outputs: NDArray[np.complex64], spread: int) -> NDArray[np.uint8]:
    """The bits whose tones have the largest sum of magnitudes. Needs no channel estimate and no scale."""
    return decode_header_metrics(np.abs(outputs), spread)


def decode_header_metrics(tone_metrics: NDArray[np.float32], spread: int) -> NDArray[np.uint8]:
    """The bits whose tones have the largest sum of metrics, (n_symbols, M), such as log-likelihoods."""
    n_symbols, order = tone_metrics.shape
    unscrambled = np.arange(order, dtype=np.uint8) ^ _scrambler(n_symbols, order)[:, None]
    metrics = np.take_along_axis(tone_metrics, unscrambled, axis=1).reshape(spread, -1, order)
    return _viterbi(np.ascontiguousarray(metrics), _branch_tones(order, spread))[:-TAIL_BITS]


def _scrambler(length: int, order: int) -> NDArray[np.uint8]:
    """Headers are mostly zeros, and timing is measured on changes of tone."""
    return random_bytes("header", length) % np.uint8(order)


@cache
def _branch_tones(order: int, spread: int) -> NDArray[np.uint8]:
    """(spread, 512): the tones sent for each register value, whose lowest bit is the newest."""
    width = order.bit_length() - 1
    generators = np.resize(_GENERATORS, (spread, width))
    parities = np.bitwise_count(generators[:, None, :] & np.arange(2 << TAIL_BITS)[:, None]) & 1
    return (parities @ (1 << np.arange(width)[::-1])).astype(np.uint8)


@njit(cache=True, nogil=True)
def _viterbi(metrics: np.ndarray, branch_tones: np.ndarray) -> np.ndarray:
    spread, steps, _ = metrics.shape
    states = 1 << TAIL_BITS
    scores = np.full(states, -np.inf, np.float32)
    scores[0] = 0
    branches = np.empty(2 * states, np.float32)
    oldest_bits = np.empty((steps, states), np.uint8)
    for step in range(steps):
        for register in range(2 * states):
            branches[register] = scores[register >> 1]
        for repeat in range(spread):
            for register in range(2 * states):
                branches[register] += metrics[repeat, step, branch_tones[repeat, register]]
        for state in range(states):
            oldest_bits[step, state] = branches[state + states] > branches[state]
            scores[state] = max(branches[state + states], branches[state])
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bits[step] = state & 1
        state = (state + states * oldest_bits[step, state]) >> 1
    return bits
