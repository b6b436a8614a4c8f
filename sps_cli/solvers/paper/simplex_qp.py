"""A convex quadratic programme over the unit simplex, by a primal active-set method.

Each round minimises over the free weights, with their sum fixed and the others at 0. A weight that would turn
negative on the way is fixed at 0. If none does, the fixed weight with the least slope is freed, until that
slope is no less than those of the free ones.
"""

import numpy as np

from sps_cli.system.arrays import Floats, Integers

RIDGE = 1e-13  # of the programme's scale, as cuts are often affinely dependent
SLOPE_ROUNDING = 1e-16  # of that scale: a weight that gains less is not freed
TINY = 1e-300  # keeps a denominator above 0
ROUNDS_PER_WEIGHT = 10  # against cycling


def minimise_on_simplex(hessian: Floats, gradient: Floats, start: Floats) -> Floats:
    """Minimises gradient . (w - start) + (w - start)' hessian (w - start) / 2 from the feasible `start`."""
    scale = max(float(hessian.diagonal().max()), float(np.ptp(gradient)), TINY)
    hessian = hessian / scale + RIDGE * np.eye(len(start))
    gradient = gradient / scale
    weights = start.copy()
    is_free = start > 0
    for _ in range(ROUNDS_PER_WEIGHT * (len(start) + 1)):
        free = np.flatnonzero(is_free)
        change = _newton_step(hessian, gradient + hessian @ (weights - start), free)
        # The share of the change at which each weight reaches 0.
        room = np.where(change < 0, weights[free] / np.maximum(-change, TINY), np.inf)
        weights[free] = np.maximum(weights[free] + min(1.0, room.min()) * change, 0)
        if room.min() < 1:
            blocking = free[room.argmin()]
            weights[blocking] = 0
            is_free[blocking] = False
            continue
        slopes = gradient + hessian @ (weights - start)
        entering = np.where(is_free, np.inf, slopes).argmin()
        if is_free[entering] or slopes[entering] >= slopes[free].min() - SLOPE_ROUNDING:
            break
        is_free[entering] = True
    return weights / weights.sum()


def _newton_step(hessian: Floats, slopes: Floats, free: Integers) -> Floats:
    """Returns the best change of the free weights that sums to 0. The last unknown is that sum's price."""
    system = np.ones((len(free) + 1, len(free) + 1))
    system[:-1, :-1] = hessian[np.ix_(free, free)]
    system[-1, -1] = 0
    return np.linalg.solve(system, np.append(-slopes[free], 0))[:-1]
