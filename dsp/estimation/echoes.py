"""Fits what neighbouring symbols leave in each correlator output, so that it can be cancelled.

    echo[k, t] = Σ b[k, s, q, d] · carrier_s[t] · P(sender s sent tone q in symbol t − d)

over senders s, tones q and the lags d that show in the residual. The taps b come from least squares, over the whole
burst in a still room and over pieces of it in a moving one. Soft symbols make the cancellation soft, and what they
leave uncertain counts as noise.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

# The shortest stretch with taps of its own; empirical: shorter follows motion, longer averages noise.
_PIECE_SYMBOLS = 256
_LAGS = (-1, 1, -2, 2, -3, 3, -4, 4, 5, 6)  # hilly terrain reaches 1 at 62.5 ksymbol/s, and 4 at 250
_MOST_LAGS = 3  # a choice that bounds the least-squares problem
_SIGMAS = 5.0  # by which a lag's correlation must exceed that of noise; a choice, so that chance seldom picks one
_LEAST_SHARE = 0.02  # of the residual; cancelling less would gain under 0.1 dB


@dataclass(frozen=True, eq=False)
class Echoes:
    """Both are (M, n_symbols): the echoes as expected, and the variance that uncertain symbols leave."""

    mean: NDArray[np.complex64]
    variance: NDArray[np.float32]


def fit_echoes(
    residual: NDArray[np.complex64],
    weights: NDArray[np.float32],
    symbols: NDArray[np.float32],
    carriers: NDArray[np.complex64],
) -> Echoes | None:
    """The echoes in `residual`, (M, n_symbols), or None if it has none worth cancelling.

    Args:
        weights: (n_symbols,), low in bursts of noise.
        symbols: (S, M, n_symbols), each sender's tone probabilities.
        carriers: (S, n_symbols), each sender's carrier phase as a unit phasor.
    """
    senders, order, length = symbols.shape
    roots = np.sqrt(weights)
    scales = np.sqrt(np.mean(np.abs(residual * roots) ** 2, axis=1, keepdims=True)) + np.float32(1e-10)
    whitened = residual * (roots / scales)
    targets = _in_pieces(whitened).conj().swapaxes(1, 2)
    centred = symbols - np.float32(1 / order)

    def regressors(lag: int) -> NDArray[np.complex64]:
        return (np.roll(centred, lag, axis=2) * carriers[:, None]).reshape(-1, length)

    lags = _echo_lags(centred, carriers * roots, whitened)
    terms = [(lag, sender) for lag in lags for sender in range(senders)]
    # The carriers themselves take the echoes' mean, and the hole that a notch leaves where a tone's line was.
    rows = _in_pieces(np.concatenate([*map(regressors, lags), carriers]))
    weighted = rows * _in_pieces(roots[None])
    grams = weighted @ weighted.conj().swapaxes(1, 2)
    # The fit is to the symbols, not to their probabilities, so their covariance belongs in the normal equations.
    # Without it, small probabilities ask for huge taps, whose variance then swamps every symbol.
    for number, (lag, sender) in enumerate(terms):
        chances, part = _in_pieces(np.roll(symbols[sender], lag, 1)), slice(number * order, (number + 1) * order)
        weighed = chances * _in_pieces(weights[None])
        covariance = np.eye(order) * weighed.sum(axis=2, keepdims=True) - weighed @ chances.swapaxes(1, 2)
        grams[:, part, part] += covariance
    taps = _best_taps(grams, weighted @ targets, length)
    if taps is None:
        return None
    mean = _joined(taps @ rows, length) * scales
    variance = np.zeros((len(rows), order, _PIECE_SYMBOLS), np.float32)
    for number, (lag, sender) in enumerate(terms):
        own, chances = taps[:, :, number * order : (number + 1) * order], _in_pieces(np.roll(symbols[sender], lag, 1))
        variance += np.abs(own) ** 2 @ chances - (own.real @ chances) ** 2 - (own.imag @ chances) ** 2
    return Echoes(mean, np.maximum(_joined(variance, length), 0) * scales**2)


def _echo_lags(
    centred: NDArray[np.float32], carriers: NDArray[np.complex64], whitened: NDArray[np.complex64]
) -> list[int]:
    """The lags whose symbols correlate with the residual by more than chance, strongest first."""
    senders, order, length = centred.shape
    reach = max(map(abs, _LAGS))
    wrapped = np.concatenate([centred[..., -reach:], centred, centred[..., :reach]], axis=2, dtype=np.float32)
    given = (np.ascontiguousarray(values, np.complex64) for values in (carriers, whitened))
    energies = _lag_energies(wrapped, *given, reach - np.array(_LAGS, np.int64))
    ratios = dict(zip(_LAGS, energies / (float(np.vdot(centred, centred)) * order + 1e-20), strict=True))
    limit = 1 + _SIGMAS / np.sqrt(-(-length // _PIECE_SYMBOLS) * senders * (order - 1) * order)
    return sorted((lag for lag in _LAGS if ratios[lag] > limit), key=lambda lag: -ratios[lag])[:_MOST_LAGS]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _lag_energies(
    symbols: NDArray[np.float32],
    carriers: NDArray[np.complex64],
    residual: NDArray[np.complex64],
    shifts: NDArray[np.int64],
) -> NDArray[np.float64]:
    """For each shift d: Σ |Σ_t symbols[s, q, t + d] · carriers[s, t] · conj(residual[k, t])|², over s, q, k, pieces."""
    energies, turned = np.zeros(len(shifts)), np.empty((2, _PIECE_SYMBOLS), np.float32)
    real, imag = turned[0], turned[1]
    for start in range(0, residual.shape[1], _PIECE_SYMBOLS):
        size = min(_PIECE_SYMBOLS, residual.shape[1] - start)
        for sender in range(len(symbols)):
            for tone in range(len(residual)):
                carrier, heard = carriers[sender, start:], residual[tone, start:]
                for t in range(size):
                    product = carrier[t] * heard[t].conjugate()
                    real[t], imag[t] = product.real, product.imag
                for number in range(len(shifts)):
                    for sent in range(symbols.shape[1]):
                        row, x, y = symbols[sender, sent, start + shifts[number] :], np.float32(0), np.float32(0)
                        for t in range(size):
                            x, y = x + row[t] * real[t], y + row[t] * imag[t]
                        energies[number] += x * x + y * y
    return energies


def _best_taps(
    grams: NDArray[np.complex64], products: NDArray[np.complex64], length: int
) -> NDArray[np.complex64] | None:
    """(pieces, M, regressors), from the pooling of pieces that Akaike's criterion favours."""
    pieces, size, order = products.shape
    best, best_gain = None, _LEAST_SHARE * order * length
    for pooled in sorted({pieces, min(4, pieces), 1}):
        starts = np.arange(0, pieces, pooled)
        gram, product = (np.add.reduceat(x, starts, dtype=np.complex128) for x in (grams, products))
        # A sender's tones sum to a constant, so the regressors are never independent.
        taps = np.linalg.solve(gram + np.eye(size), product)
        explained = float(np.vdot(taps, product).real)
        by_chance = taps.size * max(1 - explained / (order * length), 0)
        if explained - 2 * by_chance > best_gain:
            best_gain = explained - 2 * by_chance
            best = np.repeat(taps * (1 - by_chance / explained), pooled, axis=0)[:pieces]
    return None if best is None else best.conj().swapaxes(1, 2).astype(np.complex64)


def _in_pieces(rows: NDArray[Any]) -> NDArray[Any]:
    """(rows, n_symbols) as (pieces, rows, `_PIECE_SYMBOLS`), with zeros after the end."""
    padded = np.zeros((len(rows), -(-rows.shape[1] // _PIECE_SYMBOLS) * _PIECE_SYMBOLS), rows.dtype)
    padded[:, : rows.shape[1]] = rows
    return padded.reshape(len(rows), -1, _PIECE_SYMBOLS).swapaxes(0, 1)


def _joined(pieces: NDArray[Any], length: int) -> NDArray[Any]:
    return pieces.swapaxes(0, 1).reshape(pieces.shape[1], -1)[:, :length]
