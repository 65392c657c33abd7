"""Refines a channel estimate for as long as that pays."""

from collections.abc import Callable

from dsp.estimation.gaussian import Floats
from dsp.estimation.hopped import Estimate

_MOST_STEPS = 12  # a cap on the work; `settle` normally ends sooner, on SETTLED_NATS
SETTLED_NATS = 0.003  # a step that gains less evidence a symbol is worth about 0.01 dB
SURELY_COHERENT = 0.9  # phase noise that leaves 0.86 of the power coherent still favours phases by over 1 dB


def settle(
    estimate: Estimate,
    enough_bits: float,
    echoes: bool,
    priors: Floats | None = None,
    in_time: Callable[[], bool] = lambda: True,
) -> None:
    """Refines the estimate until it stops gaining evidence, or the symbols hold that much information."""
    for _ in range(_MOST_STEPS):
        if not in_time():
            return
        before_nats = estimate.evidence_nats
        estimate.refine(priors, echoes)
        echoes = estimate.echoes is not None  # the search for them is most of a step's cost
        if estimate.hypotheses.information_bits > enough_bits and estimate.coherence.min() > SURELY_COHERENT:
            return
        if abs(estimate.evidence_nats - before_nats) < SETTLED_NATS:
            return
