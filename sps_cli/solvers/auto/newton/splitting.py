"""l1 and the feasible set in the augmented Lagrangian of method.py, by variable splitting.

With h(z) = l1 |z|_1 + the set's indicator, the constraint x = z gets multipliers m and a penalty rho:

    splitting(x) = min_z  h(z) + m . (x - z) + rho / 2 |x - z|^2,   reached at  z = prox(x + m / rho).

Its gradient is m + rho (x - z), which is also the multiplier update. Its generalised Hessian is rho (I - J),
with J the Jacobian of the prox. x need not be feasible; z is, has exact zeros, and is what gets reported.
Each weight has its own rho, in proportion to its column's mean square, if the set has a prox in that metric.
"""

import math

import numpy as np

from sps_cli.numerics.line_search import Term, exact_step
from sps_cli.problem.problem import Problem
from sps_cli.problem.regulariser import stiffest_for
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import Schedule
from sps_cli.solvers.auto.newton.steps import NewtonStep, SemismoothSteps
from sps_cli.solvers.linear_systems.protocols import NewtonSystem, PenaltyHessian
from sps_cli.system.arrays import Floats


class SplittingSteps(SemismoothSteps):
    """`gradient` is the splitting's at the present x, and so the next round's m.

    For a start that is `near_optimum`, the first m cancels the gradient of the loss and l2.
    """

    def __init__(
        self, problem: Problem, system: NewtonSystem, near_optimum: bool, schedule: Schedule
    ) -> None:
        super().__init__(system)
        size = problem.regulariser.size
        self._regulariser = problem.regulariser.without_linear()
        self._size = size
        self._near_optimum = near_optimum
        self._schedule = schedule
        self._in_metric = self._regulariser.binding.has_metric_jacobian
        self._has_own_rhos = self._in_metric or self._regulariser.binding.separable
        self.gradient = np.zeros(size)
        self._m = np.zeros(size)
        self._rho = np.ones(size)
        self._rho_scales = np.ones(size)
        self._shifted = np.zeros(size)  # x + m / rho
        self._z = np.zeros(size)  # its prox

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        squares = column_squares[: self._size]
        if self._has_own_rhos:
            self._rho_scales = squares.copy()
        else:
            self._rho_scales = np.full(self._size, squares.mean())
        if self._near_optimum:
            self.gradient = (loss.minus_gradient() - 2 * self._regulariser.l2 * x)[: self._size]

    def start_round(self, x: Floats, sigma: float, objective: float) -> None:
        self._m = self.gradient
        self._rho = self._schedule.splitting_share * sigma * self._rho_scales
        if self._in_metric:
            self._rho = np.maximum(self._rho, self._schedule.least_splitting * self._regulariser.l2)
        if self._has_own_rhos and objective < math.inf:
            self._rho = np.minimum(self._rho, stiffest_for(x[: self._size], objective))
        self._move_to(x[: self._size] + self._m / self._rho)

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> NewtonStep | None:
        downhill[: self._size] -= self.gradient
        direction = self._system.solve(loss, self._penalty_hessian(ridge), downhill, rough)
        decrement = float(downhill @ direction)
        if not 0 < decrement < math.inf:
            return None
        loss.aim(direction)
        terms = [loss.slope_growth, *self._line_terms(direction)]
        length = exact_step(decrement, float(ridge @ direction**2), terms, loss.first_trial())
        self._move_to(self._shifted + length * direction[: self._size])
        return NewtonStep(x + length * direction, length, decrement)

    def feasible(self, x: Floats) -> Floats:
        return np.concatenate([self._z, x[self._size :]])

    def moved(self) -> float:
        """Returns the squared length of the multiplier update, over rho."""
        return float((self.gradient - self._m) ** 2 @ (1 / self._rho))

    def along(self, direction: Floats) -> Term:
        """Returns the splitting's term in the line search."""
        direction = direction[: self._size]

        def term(step: float) -> tuple[float, float]:
            shifted = self._shifted + step * direction
            z = self._prox(shifted)
            gradient = self._rho * (shifted - z)
            diagonal, normal = self._own_hessian(shifted, z)
            second_derivative = float(diagonal @ direction**2)
            if normal is not None:
                second_derivative += float(normal @ direction) ** 2
            return float((gradient - self.gradient) @ direction), second_derivative

        return term

    def _line_terms(self, direction: Floats) -> list[Term]:
        return [self.along(direction)]

    def _prox(self, shifted: Floats) -> Floats:
        regulariser = self._regulariser
        if self._in_metric:
            return regulariser.binding.prox_in_metric(shifted, regulariser.l1, 1 / self._rho)
        return regulariser.prox(shifted, self._rho)

    def _move_to(self, shifted: Floats) -> None:
        self._shifted = shifted
        self._z = self._prox(shifted)
        self.gradient = self._rho * (shifted - self._z)

    def _penalty_hessian(self, ridge: Floats) -> PenaltyHessian:
        """Returns the Hessian of everything but the loss."""
        diagonal, normal = self._own_hessian(self._shifted, self._z)
        of_intercepts = np.zeros(len(ridge) - self._size)
        if normal is not None:
            normal = np.append(normal, of_intercepts)
        return PenaltyHessian(ridge + np.append(diagonal, of_intercepts), normal)

    def _own_hessian(self, shifted: Floats, z: Floats) -> tuple[Floats, Floats | None]:
        """Returns rho (I - J) as diag(diagonal) + normal normal'."""
        regulariser = self._regulariser
        if self._in_metric:
            diagonal, normal = regulariser.binding.prox_jacobian_in_metric(
                shifted, regulariser.l1, 1 / self._rho, z
            )
        else:
            diagonal, normal = regulariser.prox_jacobian(shifted, self._rho)
        if normal is not None:
            normal = normal * np.sqrt(self._rho)
        return self._rho * (1 - diagonal), normal
