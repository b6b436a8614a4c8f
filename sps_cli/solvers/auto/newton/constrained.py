"""Linear constraints in the augmented Lagrangian of method.py, as further multipliers.

For N x <= b, a round holds prices p0 and a penalty rho for each constraint, and adds

    sum(p^2 - p0^2) / (2 rho),   with   p = max(p0 + rho (N x - b), 0),

without the max for an equality. Its gradient is N' p, and p is also the multiplier update. Its generalised
Hessian is N' rho N on the constraints with a price. The point that gets reported is the projection of x
that changes the scores least: a large column's weight moves little.
"""

import numpy as np

from sps_cli.numerics.line_search import Term
from sps_cli.problem.polyhedron import Polyhedron
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import Schedule
from sps_cli.solvers.auto.newton.splitting import SplittingSteps
from sps_cli.solvers.auto.newton.steps import NewtonStep
from sps_cli.solvers.linear_systems.protocols import NewtonSystem, PenaltyHessian
from sps_cli.system.arrays import Floats

KEEPING_ZEROS = 100.0  # times the violation: the threshold of a projection that leaves exact zeros alone
NARROW = 1e3  # the growth of sigma makes up for a set that is less narrow
FASTEST_STIFFENING = 1e3  # in one round, which then still starts near its solution
NEGLIGIBLE_DISTANCE = 1e-9  # of the weights: no tolerance notices such a projection


class ConstrainedSteps(SplittingSteps):
    """Prices the linear constraints, and leaves l1 and the box to the splitting. `prices` are the first.

    Steps that `may_stiffen` raise the penalties without limit, which only an orthogonal factorisation bears.
    """

    def __init__(
        self,
        problem: Problem,
        system: NewtonSystem,
        near_optimum: bool,
        prices: Floats | None,
        schedule: Schedule,
        may_stiffen: bool,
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
        self._units = np.ones(len(self._linear.columns))  # of the weights, in which a projection is taken
        self._in_units = self._polyhedron
        self._may_stiffen = may_stiffen
        self._narrowness = 1.0  # at the latest point
        self._stiffened = 1.0  # by this factor so far
        # Along a chain w1 <= w2 <= ..., the softest mode is softer by the square of half its length.
        self._stiffness = schedule.stiffness + (count / 2) ** 2

    @property
    def prices(self) -> Floats:
        return self._prices

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        super().start(loss, x, column_squares)
        linear = self._linear
        if self._near_optimum:  # the prices already cancel their part of the gradient
            self.gradient[linear.columns] -= self._prices @ linear.normals
        self._curvatures = 1 / (linear.normals**2 @ (1 / column_squares[linear.columns]))
        # A power of two changes no digit, so the sides of the box stay exact.
        self._units = np.exp2(np.round(-np.log2(column_squares[linear.columns]) / 2))
        self._in_units = self._polyhedron.in_units(self._units)

    def start_round(self, x: Floats, sigma: float, objective: float) -> None:
        if self._may_stiffen:
            self._stiffen()
        super().start_round(x, sigma, objective)
        self._round_prices = self._prices
        # Under a strong l2, that is what the constraints must outweigh.
        self._penalties = self._stiffness * (sigma * self._curvatures + 2 * self._regulariser.l2)
        self._set_prices(self._round_prices + self._penalties * self._linear.excess(x))

    def _stiffen(self) -> None:
        """In a narrow set, the penalty on the distance is the narrowness squared times too soft."""
        factor = min(max(self._narrowness**2 / self._stiffened, 1.0), FASTEST_STIFFENING)
        self._stiffened *= factor
        self._stiffness *= factor
        self._rho_scales[self._linear.columns] *= factor  # the sides of the box bound that set too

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
        columns = self._linear.columns
        outside = x[columns] / self._units
        inside = self._projected(self._in_units, outside)
        self._narrowness = _narrowness(self._in_units, outside, inside)
        x[columns] = self._units * inside
        if not self._linear.hold_at(x, 0.0):  # by the rounding of the largest weight in those units
            x[columns] = self._projected(self._polyhedron, x[: self._size])[columns]
        return x

    def _projected(self, polyhedron: Polyhedron, weights: Floats) -> Floats:
        threshold = 0.0
        if self._regulariser.l1:
            threshold = KEEPING_ZEROS * float(polyhedron.linear.violation(weights).max())
        # The prox takes the threshold off again, except from the weights that are 0.
        projected, _ = polyhedron.exactly(weights + threshold * np.sign(weights), threshold, None)
        return projected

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


def _narrowness(polyhedron: Polyhedron, outside: Floats, projected: Floats) -> float:
    """Returns how many times further a point is from the set than from any one constraint, if that is many.

    Constraints that share a small column's weight are all but parallel, seen from the large columns.
    """
    violation = float(polyhedron.linear.violation(outside).max())
    distance = float(np.abs(projected - outside).max())
    matters = distance > NEGLIGIBLE_DISTANCE * float(np.abs(outside).max())
    return distance / violation if matters and distance > NARROW * violation > 0 else 1.0
