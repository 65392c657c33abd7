"""Tells a preamble that is really there from one that a wrong carrier or a mirrored spectrum fakes.

Mirroring reverses the order of the tones, so for each tone there is a carrier at which that one alone falls on its
own correlator. Keyed on and off, it gives the preamble half of its score, and the header's code is strong enough to
decode from it, CRC and all. What no wrong reading can do is put most of the tones on their own correlators.
"""

import numpy as np
from numpy.typing import NDArray

_PRESENT_SCORE = 3.0  # standard deviations; where a payload can be decoded, a tone scores about twice that or more


def tone_scores(outputs: NDArray[np.complex64], preamble: NDArray[np.uint8]) -> NDArray[np.float64]:
    """(M,): how well each tone's magnitude in the (length, M) outputs follows the times at which it is sent.

    It is their correlation times √length: near N(0, 1) for a tone that is not there, and negative for another tone.
    """
    magnitudes = np.abs(outputs).astype(np.float64)
    sent = (preamble[:, None] == np.arange(outputs.shape[1])).astype(np.float64)
    magnitudes, sent = magnitudes - magnitudes.mean(axis=0), sent - sent.mean(axis=0)
    spread = np.sqrt((magnitudes**2).mean(axis=0) * (sent**2).sum(axis=0))
    return (magnitudes * sent).sum(axis=0) / np.maximum(spread, 1e-300)


def shows_most_tones(outputs: NDArray[np.complex64], preamble: NDArray[np.uint8]) -> bool:
    """Whether over half of the tones follow the preamble. The rest may be in a fade or under an interferer."""
    return 2 * int(np.count_nonzero(tone_scores(outputs, preamble) >= _PRESENT_SCORE)) > outputs.shape[1]
