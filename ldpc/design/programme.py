"""Chooses how many circulant columns get each degree, by integer linear programming on a trajectory."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ldpc.design.ensemble import Ensemble
from ldpc.design.evolution import Table, Trajectory

# The candidates; a choice, in steps of about a fifth from 8 up.
DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 28, 33, 40)
# A step's gain is measured against entropy to this power. At 1 only the SNR would count; at 1/2 only the scatter of a
# code of finite length. The value between them is empirical.
_WEIGHT_POWER = 0.7


def _smoothed(trajectory: Trajectory, values: Table) -> Table:
    """Sampling noise would otherwise set the narrowest point."""
    basis = np.polynomial.chebyshev.chebvander(
        2 * np.sqrt(trajectory.before / trajectory.before[0]) - 1, min(8, len(trajectory.before) // 2)
    )
    return np.asarray(basis @ np.linalg.lstsq(basis, values)[0])


def margin(trajectory: Trajectory) -> float:
    """The weighted gain of the narrowest step. Decoding gets through if it is positive."""
    return float(_smoothed(trajectory, (trajectory.before - trajectory.after) / trajectory.before**_WEIGHT_POWER).min())


def improve(ensemble: Ensemble, trajectory: Trajectory, lanes: int, most_degree_two: int) -> Ensemble:
    """The mix with about as many edges that most widens the narrowest step, to first order."""
    degrees = np.array(trajectory.degrees)
    now = np.array([ensemble.message_degrees.get(degree, 0) for degree in trajectory.degrees]) / lanes
    weights = trajectory.before[:, None] ** _WEIGHT_POWER
    # What one more column of each degree adds: by its own edges, and through the demapper's priors.
    costs = degrees * (trajectory.edge - trajectory.after[:, None]) / ensemble.edges
    costs = lanes * (costs + trajectory.prior_weight[:, None] * trajectory.prior / ensemble.n)
    costs = _smoothed(trajectory, costs / weights)
    gains = _smoothed(trajectory, (trajectory.before - trajectory.after) / weights[:, 0])
    slack = max(1.0, 0.004 * degrees @ now)
    solved = milp(
        np.r_[np.zeros(len(degrees)), -1],
        constraints=[
            LinearConstraint(np.c_[costs, np.ones(len(costs))], ub=gains + costs @ now),
            LinearConstraint(np.r_[np.ones(len(degrees)), 0], now.sum(), now.sum()),
            LinearConstraint(np.r_[degrees, 0], degrees @ now - slack, degrees @ now + slack),
        ],
        integrality=np.r_[np.ones(len(degrees)), 0],
        bounds=Bounds(
            np.r_[np.zeros(len(degrees)), -np.inf],
            np.r_[np.where(degrees == 2, most_degree_two // lanes, np.inf), np.inf],
        ),
        options={"node_limit": 300, "mip_rel_gap": 0.005},
    )
    if solved.x is None:
        return ensemble
    columns = np.rint(solved.x[:-1]).astype(int).tolist()
    return Ensemble(
        ensemble.n, {d: lanes * count for d, count in zip(trajectory.degrees, columns, strict=True) if count}
    )


def first_guess(n: int, k: int, lanes: int, mean_degree: float, most_degree: int) -> Ensemble:
    """Degree 3, and as many columns of one high degree as give that mean."""
    columns, high = k // lanes, max(min(most_degree, 20), 4)
    heavy = min(round(columns * (mean_degree - 3) / (high - 3)), columns)
    return Ensemble(n, {degree: lanes * count for degree, count in ((3, columns - heavy), (high, heavy)) if count})
