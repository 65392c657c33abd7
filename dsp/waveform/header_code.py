"""The header's code: a terminated 256-state convolutional code that sends several tones for each bit."""

from functools import cache, lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dsp.waveform.sequences import random_bytes
from ldpc.kernels.simd import WIDTH, load, maximum, splat, store, where_less

TAIL_BITS = 8  # zeros that bring the encoder's 2^8 states back to 0
# The usual constraint-length-9 generators of rates 1/3, 1/4 and 1/2, taken in turn for as long as needed.
_GENERATORS = np.array([0o557, 0o663, 0o711, 0o765, 0o671, 0o513, 0o473, 0o561, 0o753])


def coded_symbols(n_bits: int, spread: int) -> int:
    """The symbols in a header of `n_bits`, with its tail, at `spread` symbols for each bit."""
    return (n_bits + TAIL_BITS) * spread


def encode_header(bits: NDArray[np.uint8], order: int, spread: int) -> NDArray[np.uint8]:
    """Tones for `bits`: the first tone of every bit, then the second, and so on up to `spread`."""
    scrambler = _scrambler(coded_symbols(len(bits), spread), order)
    return _encode(np.array(bits, np.uint8), _branch_tones(order, spread), scrambler)


def decode_header(outputs: NDArray[np.complex64], spread: int) -> NDArray[np.uint8]:
    """The bits whose tones have the largest sum of magnitudes. Needs no channel estimate and no scale."""
    return decode_header_metrics(np.abs(outputs), spread)


def decode_header_metrics(tone_metrics: NDArray[np.float32], spread: int) -> NDArray[np.uint8]:
    """The bits whose tones have the largest sum of metrics, (n_symbols, M), such as log-likelihoods."""
    n_symbols, order = tone_metrics.shape
    if n_symbols % spread:
        raise ValueError(f"a header has {spread} symbols for each bit, so it cannot have {n_symbols}")
    metrics = np.array(tone_metrics, np.float32, order="C")
    return _viterbi(metrics, _scrambler(n_symbols, order), _branch_tones(order, spread))[:-TAIL_BITS]


@lru_cache(maxsize=64)
def _scrambler(length: int, order: int) -> NDArray[np.uint8]:
    """Headers are mostly zeros, and timing is measured on changes of tone."""
    return random_bytes("header", length) % np.uint8(order)


@cache
def _branch_tones(order: int, spread: int) -> NDArray[np.float32]:
    """(spread, 512): the tones sent for each register value, whose lowest bit is the newest."""
    width = order.bit_length() - 1
    generators = np.resize(_GENERATORS, (spread, width))
    parities = np.bitwise_count(generators[:, None, :] & np.arange(2 << TAIL_BITS)[:, None]) & 1
    return (parities @ (1 << np.arange(width)[::-1])).astype(np.float32)  # as the vectors compare them


@njit(cache=True, nogil=True)
def _encode(bits: np.ndarray, branch_tones: np.ndarray, scrambler: np.ndarray) -> np.ndarray:
    tones, steps, register = np.empty_like(scrambler), len(bits) + TAIL_BITS, 0
    for step in range(steps):
        register = (2 * register + (step < len(bits) and bits[step] != 0)) % (2 << TAIL_BITS)
        for repeat in range(len(branch_tones)):
            tones[repeat * steps + step] = np.uint8(branch_tones[repeat, register]) ^ scrambler[repeat * steps + step]
    return tones


@njit(cache=True, nogil=True)
def _viterbi(metrics: np.ndarray, scrambler: np.ndarray, branch_tones: np.ndarray) -> np.ndarray:
    spread, order, states = len(branch_tones), metrics.shape[1], 1 << TAIL_BITS
    steps = len(metrics) // spread
    scores = np.full(states, -np.inf, np.float32)
    scores[0] = 0
    branches = np.empty(2 * states, np.float32)
    oldest_bits = np.empty((steps, states), np.uint8)
    for step in range(steps):
        for state in range(states):
            branches[2 * state] = branches[2 * state + 1] = scores[state]
        for repeat in range(spread):
            symbol = repeat * steps + step
            flip = scrambler[symbol]
            # Two tones at a time, by comparison: looking up each branch's metric would not vectorise.
            for tone in range(0, order, 2):
                low, high = splat(metrics[symbol, tone ^ flip]), splat(metrics[symbol, (tone + 1) ^ flip])
                for start in range(0, 2 * states, WIDTH):
                    above = load(branch_tones, 2 * states * repeat + start) - np.float32(tone)
                    metric = where_less(above, 0, 0, where_less(above, 1, low, where_less(above, 2, high, 0)))
                    store(branches, start, load(branches, start) + metric)
        for state in range(states):
            oldest_bits[step, state] = branches[state + states] > branches[state]
        for start in range(0, states, WIDTH):
            store(scores, start, maximum(load(branches, start), load(branches, start + states)))
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bits[step] = state & 1
        state = (state + states * oldest_bits[step, state]) >> 1
    return bits
