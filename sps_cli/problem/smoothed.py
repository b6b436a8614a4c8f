"""The loss as an augmented Lagrangian sees it: smoothed around a multiplier for each row."""

from typing import NamedTuple

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats, Integers

# A running sum keeps the rounding of the largest multipliers that it ever held. So it is formed anew once
# they have shrunk by this factor.
SHRINKING_BETWEEN_SUMS = 16
LONGEST_TRIAL = 1e3  # times a typical residual, in any score


class Smoothed(NamedTuple):
    """The smoothed loss at one point."""

    value: float  # of the true loss
    cut: Cut  # with the smoothed loss's gradient
    moved: float  # the mean squared distance of the multipliers from their centres


class SmoothedLoss:
    """The mean over rows of  max_u  u r - conjugate(u) - (u - centre)^2 / (2 sigma).

    A larger `sigma` smooths less. The Hessian is `curvature_factor` times the mean of curvatures[i] a_i a_i'.
    It follows one point: `aim` sets a line through that, and `advance` moves along the line. Each move
    changes `scores`, `multipliers` and `curvatures` in place.
    """

    def __init__(self, oracle: Oracle, x: Floats, multipliers: Floats | None) -> None:
        self.oracle = oracle
        # Multiplier + sigma * residual is carried along: recomputing it would scale up its rounding.
        self._rows = oracle.smoothing()
        self.scores = self._rows.scores
        self.multipliers = self._rows.multipliers
        self.curvatures = self._rows.curvatures
        if multipliers is not None:
            self.multipliers[:] = multipliers
        self._row_sum = np.empty(0)
        self._greatest_mass = 0.0
        self.sigma = 1.0
        self.curvature_factor = 1.0
        self.curved_rows = 0
        self.last_step = 0.0  # which is 0 at the start of a round
        self.refresh(x)

    def refresh(self, x: Floats) -> None:
        """Recomputes the running sums, so that their drift does not reach the last digits."""
        if x.any():
            self.oracle.scores(x, self.scores)
        self._sum_afresh()

    def _sum_afresh(self) -> None:
        self._row_sum, mass = self.oracle.row_sum(self.multipliers)
        self._greatest_mass = self.oracle.total_of(mass)

    def minus_gradient(self) -> Floats:
        return self.oracle.mean_row(self._row_sum)

    def recentre(self, sigma: float) -> Smoothed:
        """Moves the centres to the present multipliers, and smooths by a new sigma."""
        self.sigma = sigma
        self.curvature_factor = self.oracle.loss.envelope_curvature(sigma)
        self._rows.recentre(sigma)
        return self.advance(0.0)

    def aim(self, direction: Floats) -> None:
        self.oracle.scores(direction, self._rows.direction)

    def aim_along(self, products: Floats) -> None:
        """Aims along a direction whose products with the rows are known."""
        self._rows.direction[:] = products

    def products_by_columns(self, kept: Integers, entries: Floats) -> Floats:
        """Returns the rows' products with a vector that is 0 outside a few columns."""
        oracle = self.oracle
        entries = entries * oracle.columns.factors[kept]
        in_data = kept < oracle.matrix.columns
        oracle.count(oracle.rows)
        columns = oracle.columns.transposed.take(kept[in_data])
        return columns.combine(entries[in_data], oracle.threads)[:-1] + entries[~in_data].sum()

    def first_trial(self) -> float:
        """Returns the step at which a search along the line should begin."""
        return 1.0

    def slope_growth(self, step: float) -> tuple[float, float]:
        """Returns how much the derivative along the line has grown at `step`, and the second derivative."""
        growth, curvature = self.oracle.total(self._rows.trial(step)).tolist()
        return growth / self.oracle.rows, self.curvature_factor * curvature / self.oracle.rows

    def advance(self, step: float) -> Smoothed:
        rows = self.oracle.rows
        value, dual, mass, moved, curved = self.oracle.total(self._rows.advance(step, self._row_sum)).tolist()
        self.curved_rows = int(curved)
        self.last_step = step
        self._greatest_mass = max(self._greatest_mass, mass)
        if mass < self._greatest_mass / SHRINKING_BETWEEN_SUMS:
            self._sum_afresh()
        cut = Cut(dual / rows, self.minus_gradient(), self._greatest_mass / rows)
        return Smoothed(value / rows, cut, moved / rows)


class AccurateSmoothedLoss(SmoothedLoss):
    """Keeps the digits that columns which nearly cancel need, for several times the work."""

    def refresh(self, x: Floats) -> None:
        self.scores[:] = self.oracle.accurate_scores(x)
        self._sum_afresh()

    def minus_gradient(self) -> Floats:
        return self.oracle.accurate_slopes(self.multipliers)

    def aim(self, direction: Floats) -> None:
        self.aim_along(self.oracle.accurate_scores(direction))

    def first_trial(self) -> float:
        """Without curvature a direction can be so long that a trial at its end has no digits left."""
        oracle = self.oracle
        longest = max(oracle.team.gather(float(np.abs(self._rows.direction).max(initial=0))))
        allowed = LONGEST_TRIAL * oracle.typical_residual(0.0)
        return allowed / longest if longest > allowed else 1.0
