"""l1 and the feasible set in the augmented Lagrangian of newton.py, by variable splitting.

With h(z) = l1 |z|_1 + the set's indicator, the constraint x = z gets multipliers m and a penalty rho:

    splitting(x) = min_z  h(z) + m . (x - z) + rho / 2 |x - z|^2,   reached at  z = prox(x + m / rho).

Its gradient is m + rho (x - z), which is also the multiplier update. Its generalised Hessian is rho (I - J),
with J the Jacobian of the prox. x need not be feasible; z is, has exact zeros, and is what gets reported.
"""

import math

import numpy as np

from sps_cli.problem.line_search import Term, exact_step
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.newton_steps import NewtonSteps, Semismooth, Step
from sps_cli.solvers.exact.newton_systems import PenaltyHessian, System
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.system.arrays import Floats


def smooth_or_split(problem: Problem, system: System, balanced: bool = False) -> NewtonSteps:
    if problem.regulariser.polyhedron:
        from sps_cli.solvers.exact.constrained import Constrained

        return Constrained(problem, system, balanced)
    return Semismooth(system) if problem.regulariser.smooth else Splitting(problem, system, balanced)


class Splitting(Semismooth):
    """`multipliers` is the gradient at the present x, and so the next round's m.

    With `balanced`, the start is taken to be near an optimum, and m is set to suit.
    """

    def __init__(self, problem: Problem, system: System, balanced: bool) -> None:
        super().__init__(system)
        self._regulariser, self._size, self._balanced = (
            problem.regulariser.without_linear(),
            problem.regulariser.size,
            balanced,
        )
        self._centre = self.multipliers = np.zeros(self._size)
        self._rho = self._scales = np.ones(self._size)
        self._shifted = self._z = np.zeros(self._size)  # x + m / rho, and its prox

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        squares = column_squares[: self._size]
        # Only a set that treats each weight apart allows a rho for each.
        self._scales = squares if self._regulariser.binding.separable else np.full(self._size, squares.mean())
        if self._balanced:
            self.multipliers = (loss.minus_gradient() - 2 * self._regulariser.l2 * x)[: self._size]

    def update_multipliers(self, x: Floats, sigma: float) -> None:
        self._centre, self._rho = self.multipliers, SCHEDULE.splitting_share * sigma * self._scales
        self._move_to(x[: self._size] + self._centre / self._rho)

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> Step | None:
        downhill[: self._size] -= self.multipliers
        direction = self._system.solve(loss, self._add_hessian(ridge), downhill, rough).vector
        decrement = float(downhill @ direction)
        if not 0 < decrement < math.inf:
            return None
        loss.aim(direction)
        length = exact_step(
            decrement, float(ridge @ direction**2), [loss.slope_growth, *self._terms(direction)]
        )
        self._move_to(self._shifted + length * direction[: self._size])
        return Step(x + length * direction, length, decrement)

    def feasible(self, x: Floats) -> Floats:
        return np.concatenate([self._z, x[self._size :]])

    def _move_to(self, shifted: Floats) -> None:
        self._shifted, self._z = shifted, self._regulariser.prox(shifted, self._rho)
        self.multipliers = self._rho * (shifted - self._z)

    def moved(self) -> float:
        """The squared length of the multiplier update, over rho."""
        return float((self.multipliers - self._centre) ** 2 @ (1 / self._rho))

    def _add_hessian(self, diagonal: Floats) -> PenaltyHessian:
        own, normal, *_ = self._hessian(self._shifted)
        free = np.zeros(len(diagonal) - self._size)
        normal = None if normal is None else np.append(normal, free)
        return PenaltyHessian(diagonal + np.append(own, free), normal)

    def _hessian(self, shifted: Floats) -> PenaltyHessian:
        diagonal, normal = self._regulariser.prox_jacobian(shifted, self._rho)
        normal = None if normal is None else normal * np.sqrt(self._rho)
        return PenaltyHessian(self._rho * (1 - diagonal), normal)

    def _terms(self, direction: Floats) -> list[Term]:
        return [self.along(direction)]

    def along(self, direction: Floats) -> Term:
        direction = direction[: self._size]

        def term(step: float) -> tuple[float, float]:
            shifted = self._shifted + step * direction
            gradient = self._rho * (shifted - self._regulariser.prox(shifted, self._rho))
            diagonal, normal, *_ = self._hessian(shifted)
            second = float(diagonal @ direction**2) + (
                0.0 if normal is None else float(normal @ direction) ** 2
            )
            return float((gradient - self.multipliers) @ direction), second

        return term
