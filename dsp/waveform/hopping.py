"""Fast frequency hopping among adjacent channels of M tones, inside the sampled band."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dsp.waveform.fsk import tone_cycles
from dsp.waveform.sequences import random_bytes


@dataclass(frozen=True)
class TonePlan:
    """The K·M tones of a link. Channel c has tones c·M to c·M + M − 1, and K = 1 is no hopping.

    Each *part* of a slot has a pattern of its own, which starts with it: "payload", or a sender's name for its
    preamble and header.

    >>> plan = TonePlan(order=2, hop=3)
    >>> plan.cycles.tolist(), sorted(plan.channels("payload", 3).tolist())
    ([-3, -2, -1, 1, 2, 3], [0, 1, 2])
    """

    order: int
    hop: int = 1

    @property
    def n_tones(self) -> int:
        """K·M."""
        return self.order * self.hop

    @cached_property
    def cycles(self) -> NDArray[np.int64]:
        """(K·M,): each tone's frequency, in cycles a symbol."""
        return tone_cycles(self.n_tones)

    def channels(self, part: str, n_symbols: int) -> NDArray[np.uint8]:
        """(n_symbols,): the channel of each symbol."""
        return _pattern(part, self.hop, n_symbols)

    def hopped(self, tones: NDArray[np.uint8], part: str) -> NDArray[np.uint8]:
        """Tones below M, (..., n_symbols), as the tones below K·M that are sent."""
        return tones if self.hop == 1 else tones + self.channels(part, tones.shape[-1]) * np.uint8(self.order)

    def dehopped(self, outputs: NDArray[np.complex64], part: str) -> NDArray[np.complex64]:
        """Of the outputs of all tones, (n_symbols, K·M), those of each symbol's channel, (n_symbols, M)."""
        if self.hop == 1:
            return outputs
        rows = np.arange(len(outputs)) * self.hop + self.channels(part, len(outputs))
        return outputs.reshape(-1, self.order).take(rows, axis=0)


@lru_cache(maxsize=32)
def _pattern(part: str, hop: int, n_symbols: int) -> NDArray[np.uint8]:
    """Each run of K symbols is a shuffle of the channels. A longer pattern begins with the shorter."""
    keys = random_bytes(f"hop/{part}", 4 * hop * -(-n_symbols // hop)).view(">u4").reshape(-1, hop)
    runs = np.argsort(keys, kind="stable").astype(np.uint8)
    for before, run in pairwise(runs) if hop > 1 else ():
        if run[0] == before[-1]:  # an echo a symbol late would fall in its own channel
            run[:2] = run[1::-1]
    return runs.ravel()[:n_symbols]
