"""A ball as a larger l2: the multiplier of |x| <= radius, found by the secant method.

The optimum x(ridge) of the problem with the penalty ridge |x|^2 / 2 and no set shortens as the ridge grows,
and log |x| falls no faster than log ridge rises. The ball's optimum is the one of that length, or x(2 l2) if
that is inside.
"""

import math

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.constants import AscentConstants
from sps_cli.system.arrays import Floats

MOST_STRETCH = 2.0  # a point that needs more is too far from the optimum for its direction to be trusted


class RidgeSearch:
    def __init__(self, problem: Problem, constants: AscentConstants) -> None:
        oracle = problem.oracle
        self._regulariser = problem.regulariser
        self._constants = constants
        self._least_ridge = 2 * problem.regulariser.l2
        self._radius = problem.regulariser.binding.support(np.ones(1), 0)[0]
        guess = constants.first_ridge_share * oracle.loss_at(oracle.by_rows()) / self._radius**2
        self.ridge = max(self._least_ridge, guess)
        self._slope = 1.0  # of minus log |x| against log ridge. This is the steepest, so it cannot overshoot
        self._earlier: tuple[float, float] | None = None  # log ridge, and log(|x| / radius) there

    def onto_sphere(self, x: Floats) -> Floats:
        """Projects x onto the ball. While that binds, a short x is stretched, as the objective falls so."""
        size = self._regulariser.size
        length = self._length(x)
        stretch = 1.0
        if length and self.ridge > self._least_ridge:
            stretch = min(self._radius / length, MOST_STRETCH)
        return self._regulariser.project_binding(np.append(stretch * x[:size], x[size:]))

    def update(self, x: Floats) -> bool:
        """Takes a secant step, given x(ridge). Returns whether the ridge changed."""
        constants = self._constants
        log_ridge = math.log(self.ridge)
        excess = math.log(max(self._length(x) / self._radius, 1e-9))
        if self._earlier is not None:
            earlier_log_ridge, earlier_excess = self._earlier
            if log_ridge != earlier_log_ridge:
                slope = (earlier_excess - excess) / (log_ridge - earlier_log_ridge)
                if slope > 0:  # any other comes from inexact solutions
                    self._slope = min(slope, 1.0)
        self._earlier = (log_ridge, excess)
        longest_move = math.log(constants.largest_ridge_factor)
        move = min(max(excess / self._slope, -longest_move), longest_move)
        before = self.ridge
        self.ridge = max(self._least_ridge, before * math.exp(move))
        return self.ridge != before

    def _length(self, x: Floats) -> float:
        return float(np.linalg.norm(x[: self._regulariser.size]))
