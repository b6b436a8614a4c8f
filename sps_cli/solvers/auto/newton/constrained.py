"""Linear constraints in the augmented Lagrangian of method.py, as further multipliers.

For N x <= b, a round holds prices p0 and a penalty rho for each constraint, and adds

    sum(p^2 - p0^2) / (2 rho),   with   p = max(p0 + rho (N x - b), 0),

without the max for an equality. Its gradient is N' p, and p is also the multiplier update. Its generalised
Hessian is N' rho N on the constraints with a price. The point that gets reported is the projection of x.
"""

import numpy as np

from sps_cli.numerics.line_search import Term
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import Schedule
from sps_cli.solvers.auto.newton.splitting import SplittingSteps
from sps_cli.solvers.auto.newton.steps import NewtonStep
from sps_cli.solvers.linear_systems.protocols import NewtonSystem, PenaltyHessian
from sps_cli.system.arrays import Floats

KEEPING_ZEROS = 100.0  # times the violation: the threshold of a projection that leaves exact zeros alone


class ConstrainedSteps(SplittingSteps):
    """Prices the linear constraints, and leaves l1 and the box to the splitting. `prices` are the first."""

    def __init__(
        self,
        problem: Problem,
        system: NewtonSystem,
        near_optimum: bool,
        prices: Floats | None,
        schedule: Schedule,
    ) -> None:
        super().__init__(problem, system, near_optimum, schedule)
        assert problem.regulariser.polyhedron is not None
        self._polyhedron = problem.regulariser.polyhedron
        self._linear = self._polyhedron.linear
        count = len(self._linear.limits)
        self._prices = np.zeros(count) if prices is None else prices  # p
        self._round_prices = np.zeros(count)  # p0
        self._unclipped = np.zeros(count)  # p before the max
        self._penalties = np.ones(count)  # rho
        self._curvatures = np.ones(count)  # of the loss along each normal
        self._stiffness = schedule.stiffness + schedule.chain_stiffness * count**2

    @property
    def prices(self) -> Floats:
        return self._prices

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        super().start(loss, x, column_squares)
        linear = self._linear
        if self._near_optimum:  # the prices already cancel their part of the gradient
            self.gradient[linear.columns] -= self._prices @ linear.normals
        self._curvatures = 1 / (linear.normals**2 @ (1 / column_squares[linear.columns]))

    def start_round(self, x: Floats, sigma: float) -> None:
        super().start_round(x, sigma)
        self._round_prices = self._prices
        # Under a strong l2, that is what the constraints must outweigh.
        self._penalties = self._stiffness * (sigma * self._curvatures + 2 * self._regulariser.l2)
        self._set_prices(self._round_prices + self._penalties * self._linear.excess(x))

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> NewtonStep | None:
        linear = self._linear
        downhill[linear.columns] -= self._prices @ linear.normals
        step = super().step(loss, x, ridge, downhill, rough)
        if step is not None:
            change = (step.x - x)[linear.columns]
            self._set_prices(self._unclipped + self._penalties * (linear.normals @ change))
        return step

    def moved(self) -> float:
        return super().moved() + float((self._prices - self._round_prices) ** 2 @ (1 / self._penalties))

    def feasible(self, x: Floats) -> Floats:
        x = super().feasible(x)
        threshold = 0.0
        if self._regulariser.l1:
            threshold = KEEPING_ZEROS * float(self._linear.violation(x).max())
        # The prox takes the threshold off again, except from the weights that are 0.
        pushed = x[: self._size] + threshold * np.sign(x[: self._size])
        projected, _ = self._polyhedron.exactly(pushed, threshold, None)
        x[self._linear.columns] = projected[self._linear.columns]
        return x

    def _set_prices(self, unclipped: Floats) -> None:
        self._unclipped = unclipped
        self._prices = np.maximum(unclipped, self._linear.least_prices)

    def _penalty_hessian(self, ridge: Floats) -> PenaltyHessian:
        priced = self._unclipped >= self._linear.least_prices
        faces = self._linear.normals[priced] * np.sqrt(self._penalties[priced, None])
        return super()._penalty_hessian(ridge)._replace(faces=faces, face_columns=self._linear.columns)

    def _line_terms(self, direction: Floats) -> list[Term]:
        least_prices = self._linear.least_prices
        rates = self._linear.normals @ direction[self._linear.columns]

        def term(step: float) -> tuple[float, float]:
            unclipped = self._unclipped + step * self._penalties * rates
            growth = (np.maximum(unclipped, least_prices) - self._prices) @ rates
            second_derivative = (self._penalties * rates**2) @ np.where(unclipped >= least_prices, 1.0, 0.0)
            return float(growth), float(second_derivative)

        if self._regulariser.smooth:
            return [term]
        return [term, self.along(direction)]
