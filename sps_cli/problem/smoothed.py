"""The loss as an augmented Lagrangian sees it: smoothed around a multiplier for each row."""

from typing import NamedTuple

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats


class Smoothed(NamedTuple):
    value: float  # of the true loss
    cut: Cut  # minus its slope is the smoothed loss's gradient
    moved: float  # the mean squared distance of the multipliers from their centres
    curved_rows: int


class SmoothedLoss:
    """A larger `sigma` smooths less. Its Hessian is `bend` times the mean of curvatures[i] a_i a_i'."""

    def __init__(self, oracle: Oracle, x: Floats, multipliers: Floats | None) -> None:
        self.oracle, rows = oracle, oracle.matrix.rows
        self.scores = oracle.scores(x)
        self.multipliers = np.zeros(rows) if multipliers is None else multipliers.copy()
        self.curvatures, self._along = np.zeros(rows), np.zeros(rows)
        # Multiplier + sigma * residual is carried along, not recomputed, which would scale up its rounding.
        self._shifted, self._centres = np.empty(rows), np.empty(rows)
        self._slope = oracle.matrix.combine(oracle.weights * self.multipliers, oracle.threads)
        self.sigma = self.bend = 1.0

    def recentre(self, sigma: float) -> Smoothed:
        loss = self.oracle.loss
        self.sigma, self.bend = sigma, 1.0 if loss.logistic else sigma / (1 + sigma * loss.quadratic)
        self._centres[:] = self.multipliers
        np.subtract(self.oracle.targets, self.scores, out=self._shifted)
        self._shifted *= sigma
        self._shifted += self._centres
        return self.advance(0.0)

    def aim(self, direction: Floats) -> None:
        self.oracle.scores(direction, self._along)

    def slope_growth(self, step: float) -> tuple[float, float]:
        """How much the derivative along the aimed line has grown at `step`, and the second derivative."""
        oracle = self.oracle
        origin = self.scores if oracle.loss.logistic else self._shifted
        growth, bend = oracle.total(
            oracle.terms.slope_along(origin, self._along, self.multipliers, step, self.sigma)
        )
        return growth / oracle.rows, bend / oracle.rows

    def advance(self, step: float) -> Smoothed:
        oracle = self.oracle
        rows = self.scores, self._shifted, self._centres, self.multipliers, self.curvatures
        sums = oracle.total(oracle.terms.smooth(self.sigma, step, self._along, *rows, self._slope))
        value, dual, mass, moved = (sums[:4] / oracle.rows).tolist()
        return Smoothed(value, Cut(dual, oracle.mean_slope(self._slope), mass), moved, int(sums[4]))

    def refresh(self, x: Floats) -> None:
        """Recomputes the running sums, so that their drift does not reach the last digits."""
        oracle = self.oracle
        oracle.scores(x, self.scores)
        self._slope = oracle.matrix.combine(oracle.weights * self.multipliers, oracle.threads)
