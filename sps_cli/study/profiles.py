"""The paper's two measures. A table of costs has a row for each run and a column for each method."""

import math
from collections.abc import Sequence

import numpy as np

from sps_cli.system.arrays import Floats

ROUNDING = 1e-12  # this allowance lets a method count at its own ratio, however that was rounded


def cost_to_reach(costs: Sequence[float], errors: Sequence[float], tau: float) -> float:
    """Returns the cost at the first iterate within `tau`, or infinity."""
    return next((cost for cost, error in zip(costs, errors, strict=True) if error <= tau), math.inf)


def performance_profile(costs: Floats, factors: Sequence[float]) -> Floats:
    """Returns, by factor and method, the share of runs in which it arrived within that factor of the best."""
    best = costs.min(axis=1, keepdims=True)
    arrived = np.isfinite(costs)
    return np.array([(arrived & (costs <= q * best * (1 + ROUNDING))).mean(axis=0) for q in factors])


def winning_probabilities(costs: Floats) -> Floats:
    """Returns each method's share of wins. Methods that tie each win, and where none arrives, none does."""
    return performance_profile(costs, [1.0])[0]


def profile_corners(costs: Floats) -> list[float]:
    """Returns the factors at which some method's profile steps up, starting with 1."""
    with np.errstate(all="ignore"):
        ratios = costs / costs.min(axis=1, keepdims=True)
    return np.unique(np.append(ratios[np.isfinite(ratios)], 1.0)).tolist()
