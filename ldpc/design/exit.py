"""EXIT charts in the Gaussian approximation (ten Brink, Kramer and Ashikhmin, 2004), as the paper uses them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ldpc.design.ensemble import Ensemble

Curve = NDArray[np.float64]

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_SIGMAS = np.linspace(0, 14, 1401)
_LOSSES = np.logaddexp(0, -(_SIGMAS[:, None] ** 2 / 2 + _SIGMAS[:, None] * _POINTS)) / np.log(2)
_INFORMATION = np.maximum.accumulate(1 - _LOSSES @ _WEIGHTS / _WEIGHTS.sum()).clip(0, 1)

PRIORS = np.linspace(0, 1, 9)  # where a demapper's curve is measured
_CHECK_OUTPUTS = np.linspace(0, 0.98, 99)


def information(sigma: ArrayLike) -> Curve:
    """J(σ) = 1 − E[log2(1 + exp(−L))]: the information, in bits, in an LLR L that is N(σ²/2, σ²)."""
    return np.asarray(np.interp(np.asarray(sigma, float), _SIGMAS, _INFORMATION))


def deviation(bits: ArrayLike) -> Curve:
    """The inverse of J: the σ of an LLR with that much information."""
    return np.asarray(np.interp(np.asarray(bits, float), _INFORMATION, _SIGMAS))


@dataclass(frozen=True)
class Chart:
    """Information on the edges, in bits. Decoding gets through while `variable` lies above `check`."""

    from_checks: Curve
    variable: Curve  # what the demapper and the variable nodes then give
    check: Curve  # what the checks need in order to give `from_checks`

    @property
    def opening(self) -> float:
        """The narrowest gap between the two curves, in bits. The tunnel is open if it is positive."""
        return float(np.min(self.variable - self.check))


def chart(ensemble: Ensemble, demapper: Curve) -> Chart:
    """The EXIT chart of an ensemble behind a demapper, as in section V-C of the paper.

        a bit of degree d gives      J(√((d − 1)·J⁻¹(I)² + J⁻¹(I_demapper)²))
        a check of degree d needs    1 − J(J⁻¹(1 − I)/√(d − 1))

    I is the information from the checks. `demapper` is its extrinsic information at each of PRIORS.
    """
    degrees, counts = np.array(list(ensemble.variable_degrees.items()), float).T
    variances = deviation(_CHECK_OUTPUTS)[:, None] ** 2
    # The interleaver mixes all degrees in each symbol, so the demapper sees their mean.
    priors = information(np.sqrt(degrees * variances)) @ counts / ensemble.n
    channel = deviation(np.interp(priors, PRIORS, demapper))[:, None] ** 2
    variable = information(np.sqrt((degrees - 1) * variances + channel)) @ (degrees * counts) / ensemble.edges
    check = 1 - information(deviation(1 - _CHECK_OUTPUTS) / np.sqrt(ensemble.check_degree - 1))
    return Chart(_CHECK_OUTPUTS, variable, check)


def threshold_db(ensemble: Ensemble, levels_db: Curve, demappers: Curve) -> float:
    """The least SNR at which the chart is open, from a demapper's curves at rising levels; infinity if none."""
    low, high = 0.0, len(levels_db) - 1.0
    if chart(ensemble, demappers[-1]).opening <= 0:
        return np.inf
    for _ in range(12):
        below, share = divmod((low + high) / 2, 1)
        curve = (1 - share) * demappers[int(below)] + share * demappers[int(below) + 1]
        low, high = (low, below + share) if chart(ensemble, curve).opening > 0 else (below + share, high)
    return float(np.interp(high, np.arange(len(levels_db)), levels_db))


def three_degree_ensembles(n: int, k: int, check_degree: int) -> list[Ensemble]:
    """The paper's candidates: each pair of message degrees, below 100 and 198, that meets its (37) exactly."""
    edges = (check_degree - 2) * (n - k)
    return [
        Ensemble(n, {low: k - count, high: count})
        for low in range(3, 100)
        for high in range(low + 1, min(low + 99, (n - k) // 2))
        for count, rest in [divmod(edges - low * k, high - low)]
        if not rest and 0 < count < k
    ]
