"""Symbol likelihoods from correlator outputs: section III-A of Ferrett and Valenti (2018).

Each function takes observations, (n_symbols, M) complex64, and returns float32 with symbols on the last axis, so
that later steps vectorise across them. A symbol's scale is arbitrary; its likeliest hypothesis counts as 1, and none
as less than e^-80. The paper's factor β, its (16), is common to all hypotheses and is left out.
"""

from __future__ import annotations

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.channel.state import ChannelState
from dsp.detection.combining import of_xor
from dsp.detection.shared_tone import shared_tone_metric
from dsp.detection.tone_metrics import normalise, tone_metric
from ldpc.kernels import fast_math

Metrics = NDArray[np.float64]

_CHUNK = 256  # Symbols at a time, few enough that all M² pairs are worked in cache.
_FASTMATH = {"contract", "nnan", "nsz"}  # No reordering: large metrics must cancel before they are rounded.


def single_likelihoods(observations: ArrayLike, state: ChannelState) -> NDArray[np.float32]:
    """p(y | q) for each tone q of one sender, (M, n_symbols). It is Λ(y_q, g), for the sender's gain g:

        full CSI      Λ(y, g) = exp((2·Re(y·g*) − |g|²)/N0)                  from (13)
        partial CSI   Λ(y, g) = exp(−g²/N0) · I0(2·|y|·g/N0)                 one factor of (15)
        no CSI        Λ(y, g) = N0/(N0 + g²) · exp(|y|²·g²/(N0·(N0 + g²)))   one factor of (22)

    Λ is a tone's likelihood with that signal on it, over its likelihood with noise alone. `observations` is y,
    (n_symbols, M), and `state` holds g and N0.
    """
    _require_senders(state, 1)
    outputs, (gain,) = normalise(observations, state)
    metric = tone_metric(outputs, gain, state.csi)
    metric -= metric.max(axis=0)
    likelihoods = metric.astype(np.float32)
    _exponentiate(likelihoods.reshape(-1))
    return likelihoods


def paper_likelihoods(observations: ArrayLike, state: ChannelState) -> NDArray[np.float32]:
    """The paper's likelihood of each XOR q of two senders' tones, (M, n_symbols).

        L(q) = Σ p(y | q1, q2) over the pairs with q1 ⊕ q2 = q

        p(y | q1, q2) ∝ Λ(y_q1, g1) · Λ(y_q2, g2)   if q1 ≠ q2:   (15), or (22) with no CSI
        p(y | q1, q2) ∝ Λ(y_q1, √(g1² + g2²))       if q1 = q2:   (19), or (25) with no CSI

    Λ is as in `single_likelihoods`. With no CSI the amplitude √(g1² + g2²) of a shared tone is exact. With partial CSI
    it is the paper's approximation to its (17). With full CSI a shared tone has the gain g1 + g2, as in (12) and (13).
    `observations` is y, (n_symbols, M), and `state` holds g1, g2 and N0.

    >>> state = ChannelState("partial", noise_power=0.1, gains=(1.0, 1.0))
    >>> int(paper_likelihoods([[0, 1j, 0, -1]], state).argmax())  # tones 1 and 3
    2
    """
    return _of_two(observations, state, exact=False, by_xor=True)


def exact_likelihoods(observations: ArrayLike, state: ChannelState) -> NDArray[np.float32]:
    """`paper_likelihoods` without its approximation of a shared tone's amplitude, (M, n_symbols).

    With partial CSI that amplitude, the paper's (17), depends on the unknown phase difference θ between the senders.
    Here (19) is averaged over θ, which the paper does not do:

        p(y | q, q) ∝ (1/π) ∫ Λ(y_q, |g1 + g2·exp(jθ)|) dθ,   θ from 0 to π

    With full CSI or none, the two functions are the same.
    """
    return _of_two(observations, state, exact=True, by_xor=True)


def joint_likelihoods(observations: ArrayLike, state: ChannelState) -> NDArray[np.float32]:
    """p(y | q1, q2) of every pair of tones, (M, M, n_symbols), with the first sender's tone on axis 0.

    These are the terms of `exact_likelihoods` before they are summed by XOR: the paper's (13) with full CSI, (15) and
    the average of (19) with partial CSI, and (22) and (25) with none. Given them, a receiver decodes both codewords
    together and takes the XOR at the end.
    """
    return _of_two(observations, state, exact=True, by_xor=False)


def _of_two(observations: ArrayLike, state: ChannelState, exact: bool, by_xor: bool) -> NDArray[np.float32]:
    if (pairs := state.pairs(observations, exact)) is not None:
        return of_xor(pairs) if by_xor else pairs
    first, second, shared = _pair_metrics(observations, state, exact)
    terms = _pair_terms(first, second, shared, by_xor)
    return terms if by_xor else terms.reshape(len(first), len(first), -1)


def _pair_metrics(observations: ArrayLike, state: ChannelState, exact: bool) -> tuple[Metrics, Metrics, Metrics]:
    """Each tone's metric if the first sender alone, the second alone, or both are on it."""
    _require_senders(state, 2)
    outputs, (first, second) = normalise(observations, state)
    if exact and state.csi == "partial":
        shared = shared_tone_metric(outputs, first, second)
    else:
        gain = first + second if state.csi == "full" else np.sqrt(first**2 + second**2)
        shared = tone_metric(outputs, gain, state.csi)
    return tone_metric(outputs, first, state.csi), tone_metric(outputs, second, state.csi), shared


def _require_senders(state: ChannelState, count: int) -> None:
    if len(state.gains) != count:
        raise ValueError(f"this receiver needs the gains of {count} sender(s), got {len(state.gains)}")


@numba.njit(cache=True, nogil=True, fastmath=_FASTMATH)
def _exponentiate(values: NDArray[np.float32]) -> None:
    for i in range(len(values)):
        values[i] = fast_math.exp(values[i])


@numba.njit(cache=True, nogil=True, fastmath=_FASTMATH)
def _pair_terms(first: Metrics, second: Metrics, shared: Metrics, by_xor: bool) -> NDArray[np.float32]:
    """The M² pairs, whose metric is first[q1] + second[q2], or shared[q1] if q1 = q2; or their M sums by XOR."""
    order, n_symbols = first.shape
    sums = np.zeros((order if by_xor else order * order, n_symbols), np.float32)
    best = np.empty(_CHUNK, np.float64)
    below_best = np.empty(_CHUNK, np.float32)
    for chunk in range(0, n_symbols, _CHUNK):
        # Unsigned indices cannot wrap round, which lets the inner loops vectorise.
        start, count = np.uintp(chunk), np.uintp(min(_CHUNK, n_symbols - chunk))
        best[:] = -np.inf
        for q1 in range(order):
            for i in range(count):
                best[i] = fast_math.larger(best[i], shared[q1, start + i])
            for xor in range(1, order):
                for i in range(count):
                    best[i] = fast_math.larger(best[i], first[q1, start + i] + second[q1 ^ xor, start + i])
        for q1 in range(order):
            for xor in range(order):
                if xor:
                    for i in range(count):
                        below_best[i] = first[q1, start + i] + second[q1 ^ xor, start + i] - best[i]
                else:
                    for i in range(count):
                        below_best[i] = shared[q1, start + i] - best[i]
                row = xor if by_xor else q1 * order + (q1 ^ xor)
                # A loop of its own, since float64 in it would halve the lanes.
                for i in range(count):
                    sums[row, start + i] += fast_math.exp(below_best[i])
    return sums
