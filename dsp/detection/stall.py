"""Tells, from a decoder's own posteriors, when more iterations will not help.

Belief propagation that fails either comes to rest or wanders. Both limits were set on 7000 frames at the waterfalls of
16 links, where they cut a failed decode from 100 iterations to about 22, and add about one failure to every 30.
"""

import math
from collections import deque

from ldpc.decoders.layered import Decoder

_RESTING_ITERATIONS, _RESTING_SHARE = 3, 0.001  # a code of rate 1/4 can creep at twice that, and still converge
_PROGRESS_SHARE = 0.002
_LEAST_PATIENCE, _PATIENCE_SHARE = 20, 0.2  # iterations with no progress; a user who allows more is given more


class StallWatch:
    """Follows one decode. Ask `has_stalled` before each iteration."""

    def __init__(self, max_iterations: int) -> None:
        self._patience = max(_LEAST_PATIENCE, _PATIENCE_SHARE * max_iterations)
        self._recent: deque[float] = deque(maxlen=_RESTING_ITERATIONS + 1)
        self._least_doubt, self._progress_iteration = math.inf, 0

    def has_stalled(self, decoder: Decoder, iterations: int) -> bool:
        """Whether the decoder's doubt has come to rest, or has long stopped falling."""
        if iterations < 2:  # a strong frame is done by now, and pays nothing
            return False
        self._recent.append(doubt := decoder.doubt())
        if doubt < (1 - _PROGRESS_SHARE) * self._least_doubt:
            self._least_doubt, self._progress_iteration = doubt, iterations
        spread = max(self._recent) - min(self._recent) if len(self._recent) > _RESTING_ITERATIONS else math.inf
        return spread < _RESTING_SHARE * doubt or iterations - self._progress_iteration >= self._patience
