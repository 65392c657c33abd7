"""Soft combining: the likelihoods of several receptions of one codeword, and how much they say of it.

Likelihoods are (M, n_symbols) for one sender's tones, or (M, M, n_symbols) for the pair of two senders' tones, at any
scale. Receptions have independent noise, so those of one codeword multiply (Chase combining).
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

# A failed frame's channel estimate may be wrong, so it is never allowed to rule a tone out. Five receptions that each
# reach this floor still fit in float32.
_LEAST = np.float32(1e-5)


def tempered(likelihoods: Floats) -> Floats:
    """The same likelihoods, scaled so that each symbol's best is 1, and raised to a floor of 10⁻⁵."""
    best = likelihoods.reshape(-1, likelihoods.shape[-1]).max(axis=0)
    return np.maximum(likelihoods / np.maximum(best, np.finfo(np.float32).tiny), _LEAST)


def of_xor(pairs: Floats) -> Floats:
    """(M, n_symbols): p(y | q1 ⊕ q2 = q) ∝ Σ_q1 p(y | q1, q1 ⊕ q)."""
    tones = np.arange(len(pairs))
    return pairs[tones[:, None], tones[:, None] ^ tones].sum(axis=0)


def of_sender(pairs: Floats, sender: int, other: Floats | None = None) -> Floats:
    """(M, n_symbols): one sender's part of a pair, p(y | q1) ∝ Σ_q2 p(y | q1, q2) p(q2).

    `sender` is 0 or 1. `other`, (M, n_symbols), is what is known of the other sender's tones.
    """
    pairs = pairs.swapaxes(0, 1) if sender else pairs
    return (pairs if other is None else pairs * other).sum(axis=1)


def given_xor(pairs: Floats, xor_tones: NDArray[np.uint8]) -> Floats:
    """(M, n_symbols): the first sender's likelihoods once the XOR of the tones is known, p(y | q1, q1 ⊕ q)."""
    tones = np.arange(len(pairs))[:, None]
    return pairs[tones, tones ^ xor_tones, np.arange(len(xor_tones))]


def certain(tones: NDArray[np.uint8], order: int) -> Floats:
    """(M, n_symbols): the likelihoods of tones that are known."""
    return (np.arange(order)[:, None] == tones).astype(np.float32)


def xored(likelihoods: Floats, tones: NDArray[np.uint8]) -> Floats:
    """(M, n_symbols): the likelihoods of q ⊕ `tones`, from those of q. This is how a terminal removes its own frame."""
    return np.take_along_axis(likelihoods, np.arange(len(likelihoods))[:, None] ^ tones, axis=0)


def carried_bits(likelihoods: Floats, joint: bool = True) -> float:
    """The highest rate, in bits a symbol, at which an ideal code would get these symbols through.

    For one sender it is I(q; y) = log2 M − H(q | y). For a pair it is I(q1 ⊕ q2; y), or with a `joint` decoder the
    rate at which both words can be decoded, if that is more:

        min(I(q1, q2; y)/2, I(q1; y | q2), I(q2; y | q1), I(q1; y | q1 ⊕ q2))

    Entropies come from the receiver's own posteriors, so no true symbol is needed.

    I(q1 ⊕ q2; y) is the paper's (31), and I(q; y) twice its (33), each times log2 M.
    """
    most = float(np.log2(len(likelihoods)))
    if likelihoods.ndim == 2:
        return most - _entropy_bits(likelihoods)
    xor = most - _entropy_bits(of_xor(likelihoods))
    if not joint:
        return xor
    both = _entropy_bits(likelihoods.reshape(-1, likelihoods.shape[-1]))
    clearer = min(_entropy_bits(of_sender(likelihoods, sender)) for sender in (0, 1))
    return max(xor, most - max(both / 2, both - clearer, both - (most - xor)))


def _entropy_bits(likelihoods: Floats) -> float:
    tiny = np.float32(1e-30)
    shares = np.maximum(likelihoods / (likelihoods.sum(axis=0) + tiny), tiny)
    return -float(np.vdot(shares, np.log2(shares))) / likelihoods.shape[1]
