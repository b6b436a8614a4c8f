"""Linear constraints in the augmented Lagrangian of newton.py, as further multipliers.

For N x <= b, a round holds prices p0 and a penalty rho for each constraint, and adds

    sum(p^2 - p0^2) / (2 rho),   with   p = max(p0 + rho (N x - b), 0),

without the max for an equality. Its gradient is N' p, and p is also the multiplier update. Its generalised
Hessian is N' rho N on the constraints with a price. The point that gets reported is the projection of x.
"""

import numpy as np

from sps_cli.problem.line_search import Term
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.newton_steps import Step
from sps_cli.solvers.exact.newton_systems import PenaltyHessian, System
from sps_cli.solvers.exact.splitting import Splitting
from sps_cli.system.arrays import Floats

# Rho over the loss's curvature along a normal. Less leaves x outside for more rounds, and more costs steps.
STIFFNESS = 30.0
# Added, times the square of their number: along a chain w1 <= w2 <= ..., the softest mode is that much
# softer.
CHAIN_STIFFNESS = 0.25
KEEPING_ZEROS = 100.0  # times the violation: the threshold of a projection that leaves exact zeros alone


class Constrained(Splitting):
    def __init__(self, problem: Problem, system: System, balanced: bool) -> None:
        super().__init__(problem, system, balanced)
        assert problem.regulariser.polyhedron
        self._polyhedron, self._certificate = problem.regulariser.polyhedron, problem.certificate
        self._linear, count = self._polyhedron.linear, len(self._polyhedron.linear.limits)
        self._prices = self._old_prices = self._wanted = np.zeros(count)  # p, p0, and p before the max
        self._penalties = self._curvatures = np.ones(count)
        self._stiffness = STIFFNESS + CHAIN_STIFFNESS * count**2

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        super().start(loss, x, column_squares)
        if self._certificate.prices is not None:  # of the run on an earlier working set
            self._prices = self._certificate.prices
            self.multipliers[self._linear.columns] -= self._balanced * self._prices @ self._linear.normals
        self._curvatures = 1 / (self._linear.normals**2 @ (1 / column_squares[self._linear.columns]))

    def update_multipliers(self, x: Floats, sigma: float) -> None:
        super().update_multipliers(x, sigma)
        # Under a strong l2, that is what the constraints must outweigh.
        self._old_prices, self._penalties = (
            self._prices,
            self._stiffness * (sigma * self._curvatures + 2 * self._regulariser.l2),
        )
        self._price(self._old_prices + self._penalties * self._linear.excess(x))

    def _price(self, wanted: Floats) -> None:
        self._wanted, self._prices = wanted, np.maximum(wanted, self._linear.least_prices)
        self._certificate.prices = self._prices

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> Step | None:
        linear = self._linear
        downhill[linear.columns] -= self._prices @ linear.normals
        if taken := super().step(loss, x, ridge, downhill, rough):
            self._price(self._wanted + self._penalties * (linear.normals @ (taken.x - x)[linear.columns]))
        return taken

    def _add_hessian(self, diagonal: Floats) -> PenaltyHessian:
        priced = self._wanted >= self._linear.least_prices
        faces = self._linear.normals[priced] * np.sqrt(self._penalties[priced, None])
        return super()._add_hessian(diagonal)._replace(faces=faces, faced=self._linear.columns)

    def _terms(self, direction: Floats) -> list[Term]:
        least, rates = self._linear.least_prices, self._linear.normals @ direction[self._linear.columns]

        def term(step: float) -> tuple[float, float]:
            wanted = self._wanted + step * self._penalties * rates
            return float((np.maximum(wanted, least) - self._prices) @ rates), float(
                (self._penalties * rates**2) @ (wanted >= least)
            )

        return [term] if self._regulariser.smooth else [term, self.along(direction)]

    def moved(self) -> float:
        return super().moved() + float((self._prices - self._old_prices) ** 2 @ (1 / self._penalties))

    def feasible(self, x: Floats) -> Floats:
        x, own = super().feasible(x), self._linear.columns
        threshold = KEEPING_ZEROS * float(self._linear.violation(x).max()) * bool(self._regulariser.l1)
        pushed = x[: self._size] + threshold * np.sign(x[: self._size])
        x[own] = self._polyhedron.exactly(pushed, threshold, None)[0][own]
        return x
