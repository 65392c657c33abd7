"""The FSK modulator and correlator on whole symbols, for chains built by hand. The live link runs the same kernels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.arguments import complex_array, number_within, whole_number
from dsp.waveform import fsk

_MOST_TONES = 256  # a tone's number is one byte


def tone_frequencies(order: int) -> NDArray[np.int64]:
    """Each tone's frequency in cycles per symbol, (M,), lowest first. Multiply by the symbol rate for Hz.

    The tones lie on both sides of 0 Hz and leave it out, because a radio has its DC offset there.

    >>> tone_frequencies(4).tolist()
    [-2, -1, 1, 2]
    """
    order = whole_number("order", order, 2)
    if order & (order - 1) or order > _MOST_TONES:
        raise ValueError(f"order must be a power of two from 2 to {_MOST_TONES}, got {order}")
    return fsk.tone_cycles(order)


def modulate(
    tones: ArrayLike, order: int, samples_per_symbol: int, *, offset_tones: float = 0.0
) -> NDArray[np.complex64]:
    """Turn tone numbers into phase-continuous orthogonal FSK of unit magnitude.

        x[n] = exp(j2π (f[q] + offset_tones) t),   t = (n + ½) / samples_per_symbol

    Here t is the time in symbols, q is the tone of symbol ⌊t⌋, and f is `tone_frequencies(order)`.

    Args:
        tones: (..., n_symbols) integers from 0 to M − 1, such as `CodedModulation.encode` gives.
        order: M, the number of tones.
        samples_per_symbol: More than M, so that no two tones alias.
        offset_tones: A carrier offset in tone spacings, which is the offset in Hz over the symbol rate.

    Returns:
        (..., n_symbols · samples_per_symbol) complex64.

    >>> modulate([[0, 3, 1], [2, 3, 0]], order=4, samples_per_symbol=8).shape
    (2, 24)
    """
    cycles, step, grid = _plan(order, samples_per_symbol, offset_tones)
    sent = np.asarray(tones)
    if sent.ndim == 0 or (sent.size and sent.dtype.kind not in "iu"):
        raise ValueError(f"tones must be integers, (..., n_symbols), got shape {sent.shape} of {sent.dtype}")
    if sent.size and (sent.min() < 0 or sent.max() >= len(cycles)):
        raise ValueError(f"tones must be from 0 to {len(cycles) - 1}, got {sent.min()} to {sent.max()}")
    samples = np.empty((*sent.shape[:-1], sent.shape[-1] * step), np.complex64)
    for row in np.ndindex(sent.shape[:-1]):
        samples[row] = fsk.modulate(sent[row], cycles, grid)[1]
    return samples


def correlate(
    samples: ArrayLike, order: int, samples_per_symbol: int, *, offset_tones: float = 0.0
) -> NDArray[np.complex64]:
    """Correlate each symbol with each tone: the bank of matched filters that gives the paper's y, in its (1).

        y[i, q] = mean over the samples n of symbol i of samples[n] · exp(−j2π (f[q] + offset_tones) t)

    with t and f as in `modulate`. A tone of complex gain h gives h on its own output and 0 on the others. White
    noise of variance σ² per complex sample gives N0 = σ² / samples_per_symbol per complex output.

    Args:
        samples: (..., n_symbols · samples_per_symbol), starting on a symbol boundary.
        order: M, the number of tones.
        samples_per_symbol: More than M, so that no two tones alias.
        offset_tones: The carrier offset to take out, in tone spacings.

    Returns:
        (..., n_symbols, M) complex64, which are the `observations` of `dsp.detection`.

    >>> abs(correlate(modulate([0, 3, 1], 4, 8), 4, 8)).argmax(axis=-1).tolist()
    [0, 3, 1]
    """
    cycles, step, grid = _plan(order, samples_per_symbol, offset_tones)
    received = complex_array("samples", samples, "(..., n_samples)")
    n_symbols, left_over = divmod(received.shape[-1], step)
    if left_over:
        raise ValueError(f"samples must be whole symbols of {step} along the last axis, got shape {received.shape}")
    outputs = np.empty((*received.shape[:-1], n_symbols, len(cycles)), np.complex64)
    for row in np.ndindex(received.shape[:-1]):
        outputs[row] = fsk.correlate(received[row], cycles, grid, n_symbols)
    return outputs


def _plan(order: int, samples_per_symbol: int, offset_tones: float) -> tuple[NDArray[np.int64], int, fsk.Grid]:
    cycles = tone_frequencies(order)
    step = whole_number("samples_per_symbol", samples_per_symbol, len(cycles) + 1)
    return cycles, step, fsk.Grid(0.0, step, number_within("offset_tones", offset_tones, -step / 2, step / 2))
