"""Cutting planes for a quantile loss with a free intercept under a strong l2, as the one-class SVM has.

For any weights, the best intercept is a quantile of the residuals, and it gives a plane that is flat along
the intercept. The next weights minimise l2 |x|^2 plus the highest plane (Teo et al., JMLR 11, 2010). In the
dual, the planes get shares that sum to 1, and x is their mixed slope over 2 l2. It runs in one process.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.paper.simplex_qp import minimise_on_simplex
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats


def run(problem: Problem, start: WarmStart, choice: plan.CuttingPlanes, context: PhaseContext) -> PhaseRun:
    oracle = problem.oracle
    constants = context.constants.planes
    ridge = 2 * problem.regulariser.l2
    loss = _QuantileLoss(oracle)
    planes = _Planes(ridge, constants.most_planes)
    x = np.zeros(oracle.dimension)
    gaps: list[float] = []
    steps = constants.halving_steps
    while len(gaps) <= steps or gaps[-1] < gaps[-1 - steps] / 2:
        intercept, value, plane = loss.at_best_intercept(x)
        x[-1] = intercept
        objective = problem.regulariser.value(x) + value
        mixed = planes.add(plane)
        bound = problem.certificate.bound(mixed) or 0.0
        # Zero weights may be within the tolerance, but they rank no rows and hide a flattened model.
        shown_bound = bound if gaps else None
        record = Record("cutting-planes", x, oracle.rows, objective, True, oracle.fev, shown_bound)
        # Mixing the planes' multipliers costs as much as a step, so that waits for the end.
        yield Iterate(record, start.multipliers)
        gaps.append(context.best.objective - bound)
        x = np.append(mixed.minus_gradient[:-1] / ridge, 0.0)
    multipliers = np.clip(planes.mixed_multipliers(), loss.low, loss.high)
    return context.from_best_point(start._replace(multipliers=multipliers))


class _Plane(NamedTuple):
    cut: Cut
    multipliers: Floats


class _QuantileLoss:
    """Evaluates the loss at the best intercept. Its multipliers lie between `low` and `high`."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self.low = oracle.loss.constants["low"]
        self.high = oracle.loss.constants["high"]
        self._even_weights = bool(np.ptp(oracle.weights) == 0)
        self._weighted = oracle.by_rows()  # the last multipliers, times the rows' weights
        self._row_sum = oracle.to_data(np.zeros(oracle.dimension))

    def at_best_intercept(self, x: Floats) -> tuple[float, float, _Plane]:
        """Returns the best intercept for an x that has none, the loss there, and its plane."""
        oracle = self._oracle
        residuals = oracle.targets - oracle.scores_unless_zero(x)
        intercept = self._quantile(residuals)
        multipliers = self._balanced_multipliers(residuals, intercept)
        weighted = oracle.weights * multipliers
        # Few rows change sides, so the sum is only updated.
        self._row_sum += oracle.matrix.combine(weighted - self._weighted, oracle.threads)
        self._weighted = weighted
        constant = float(weighted @ oracle.targets) / oracle.rows
        cut = Cut(constant, oracle.mean_row(self._row_sum), mass=max(self.high, -self.low))
        return intercept, float(weighted @ residuals) / oracle.rows, _Plane(cut, multipliers)

    def _quantile(self, residuals: Floats) -> float:
        rows = self._oracle.rows
        below = rows * self.high / (self.high - self.low)  # the weight of the rows whose multiplier is `low`
        if self._even_weights:
            place = min(int(below), rows - 1)
            return float(np.partition(residuals, place)[place])
        order = np.argsort(residuals)
        weights_so_far = np.cumsum(self._oracle.weights[order])[:-1]
        return float(residuals[order[np.searchsorted(weights_so_far, below, "right")]])

    def _balanced_multipliers(self, residuals: Floats, intercept: float) -> Floats:
        """Returns those at the intercept. The rows on the kink take the value that makes all sum to 0."""
        weights = self._oracle.weights
        width = self.high - self.low
        ends = np.array([self.low, self.low + width])
        multipliers = ends.take(residuals > intercept)  # np.where would mispredict a branch on each row
        on_kink = np.flatnonzero(residuals == intercept)
        kink_weight = float(weights[on_kink].sum())
        imbalance = float(weights @ multipliers)
        if kink_weight:
            imbalance /= kink_weight
        multipliers[on_kink] = min(max(self.low - imbalance, self.low), self.high)
        return multipliers


class _Planes:
    """The latest planes, and their shares in the mix that gives the best bound."""

    def __init__(self, ridge: float, most_planes: int) -> None:
        self._ridge = ridge
        self._most_planes = most_planes
        self._planes: list[_Plane] = []
        self._shares = np.empty(0)
        self._products = np.empty((0, 0))  # of their slopes

    def mixed_multipliers(self) -> Floats:
        return self._shares @ np.array([plane.multipliers for plane in self._planes])

    def add(self, plane: _Plane) -> Cut:
        """Adds a plane, and returns the best mix of them all."""
        if len(self._planes) == self._most_planes:
            self._merge_oldest()
        self._planes.append(plane)
        cuts = [each.cut for each in self._planes]
        self._extend_products(cuts)
        constants = np.array([cut.constant for cut in cuts])
        shares = np.append(self._shares, 1.0 if len(cuts) == 1 else 0.0)
        gradient = self._products @ shares / self._ridge - constants
        shares = np.maximum(minimise_on_simplex(self._products / self._ridge, gradient, shares), 0)
        self._shares = shares / shares.sum()
        first, *others = np.flatnonzero(self._shares)
        slope = self._shares[first] * cuts[first].minus_gradient
        for k in others:
            slope += self._shares[k] * cuts[k].minus_gradient
        return Cut(float(self._shares @ constants), slope, plane.cut.mass)

    def _extend_products(self, cuts: list[Cut]) -> None:
        newest = cuts[-1].minus_gradient[:-1]
        with_newest = [float(newest @ cut.minus_gradient[:-1]) for cut in cuts]
        products = np.empty((len(cuts), len(cuts)))
        products[:-1, :-1] = self._products
        products[-1, :] = with_newest
        products[:, -1] = with_newest
        self._products = products

    def _merge_oldest(self) -> None:
        older, newer = self._planes[:2]
        both = self._shares[:2].sum()
        older_part = self._shares[0] / both if both else 0.0
        multipliers = newer.multipliers + older_part * (older.multipliers - newer.multipliers)
        self._planes[:2] = [_Plane(newer.cut.toward(older.cut, older_part), multipliers)]
        mixing = np.eye(len(self._shares))[1:]
        mixing[0, 0] = older_part
        mixing[0, 1] = 1 - older_part
        self._products = mixing @ self._products @ mixing.T
        self._shares = np.append(both, self._shares[2:])
