"""The subproblem of the proximal bundle method, whose solution is the next trial point:

    minimise   max(heights + slopes (x - centre)) + weight / 2 |x - centre|^2   on the feasible set.

Its dual gives each cut a share, and the shares lie on the unit simplex. For given shares,

    x = the projection of  centre - shares' slopes / weight.

While the set does not bind, the dual is one quadratic programme. Where it does, Newton's method solves a
short sequence of them, each on the projection's derivative.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.problem.regulariser import Regulariser
from sps_cli.solvers.paper.simplex_qp import minimise_on_simplex
from sps_cli.system.arrays import Floats

MOST_NEWTON_STEPS = 30  # one is enough while the set does not bind
MOST_HALVINGS = 30  # a shorter step changes the shares by under 1e-9
ACCURACY = 1e-9  # the subproblem's relative gap, far below what the test for a serious step can notice


class _DualPoint(NamedTuple):
    shares: Floats
    value: float
    unprojected: Floats
    x: Floats
    cut_values: Floats  # at x. They are the dual's gradient


class _Subproblem(NamedTuple):
    regulariser: Regulariser
    heights: Floats
    slopes: Floats
    centre: Floats
    weight: float

    def at(self, shares: Floats) -> _DualPoint:
        unprojected = self.centre - shares @ self.slopes / self.weight
        x = self.regulariser.project(unprojected)
        move = x - self.centre
        cut_values = self.heights + self.slopes @ move
        value = float(shares @ cut_values + self.weight / 2 * move @ move)
        return _DualPoint(shares, value, unprojected, x, cut_values)

    def improved(self, point: _DualPoint) -> _DualPoint | None:
        """Halves Newton's step until the dual rises. Returns None if it never does."""
        change = minimise_on_simplex(self._hessian(point), -point.cut_values, point.shares) - point.shares
        for halvings in range(MOST_HALVINGS):
            trial = self.at(point.shares + change / 2**halvings)
            if trial.value > point.value:
                return trial
        return None

    def _hessian(self, point: _DualPoint) -> Floats:
        """Returns slopes J slopes' / weight, where J is the derivative of the projection."""
        size = self.regulariser.size
        diagonal, normal = self.regulariser.feasible.jacobian(point.unprojected[:size], point.x[:size])
        with_intercepts = np.append(diagonal, np.ones(len(point.x) - size))
        hessian = (self.slopes * with_intercepts) @ self.slopes.T
        if normal is not None:
            along_normal = self.slopes[:, :size] @ normal
            hessian -= np.outer(along_normal, along_normal)
        return hessian / self.weight


def proximal_point(
    regulariser: Regulariser, heights: Floats, slopes: Floats, centre: Floats, weight: float, shares: Floats
) -> tuple[Floats, Floats]:
    """Solves the subproblem from the given shares. Returns x and the new shares."""
    subproblem = _Subproblem(regulariser, heights, slopes, centre, weight)
    point = subproblem.at(shares)
    for _ in range(MOST_NEWTON_STEPS):
        gap = point.cut_values.max() - point.shares @ point.cut_values
        if gap <= ACCURACY * abs(point.value):
            break
        better = subproblem.improved(point)
        if better is None:
            break
        point = better
    return point.x, point.shares
