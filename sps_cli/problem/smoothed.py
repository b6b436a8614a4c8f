"""The loss as an augmented Lagrangian sees it: smoothed around a multiplier for each row."""

from typing import NamedTuple

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats, Integers


class Smoothed(NamedTuple):
    value: float  # of the true loss
    cut: Cut  # with the smoothed loss's gradient
    moved: float  # the mean squared distance of the multipliers from their centres


class SmoothedLoss:
    """The mean over rows of  max_u  u r - conjugate(u) - (u - centre)^2 / (2 sigma).

    A larger `sigma` smooths less. The Hessian is `curvature_factor` times the mean of curvatures[i] a_i a_i'.
    """

    def __init__(self, oracle: Oracle, x: Floats, multipliers: Floats | None) -> None:
        self.oracle = oracle
        # Multiplier + sigma * residual is carried along: recomputing it would scale up its rounding.
        self._rows = rows = oracle.smoothing()
        self.scores, self.multipliers, self.curvatures = rows.scores, rows.multipliers, rows.curvatures
        if multipliers is not None:
            self.multipliers[:] = multipliers
        self._row_sum, self._greatest_mass = np.empty(0), 0.0
        self.sigma = self.curvature_factor = 1.0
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
        self.sigma, self.curvature_factor = sigma, self.oracle.loss.envelope_curvature(sigma)
        self._rows.recentre(sigma)
        return self.advance(0.0)

    def aim(self, direction: Floats) -> None:
        self.oracle.scores(direction, self._rows.direction)

    def aim_along(self, products: Floats) -> None:
        self._rows.direction[:] = products

    def products_by_columns(self, kept: Integers, entries: Floats) -> Floats:
        """The rows' products with a vector that is 0 outside a few columns."""
        oracle, columns = self.oracle, self.oracle.columns
        entries, own = entries * columns.factors[kept], kept < oracle.matrix.columns
        oracle.count(oracle.rows)
        return (
            columns.transposed.take(kept[own]).combine(entries[own], oracle.threads)[:-1]
            + entries[~own].sum()
        )

    def safe_rates(self, largest_change: float) -> Floats:
        """How fast each multiplier falls with its score; slower if that change would make it infeasible."""
        oracle, u = self.oracle, self.multipliers
        rates = self.curvature_factor * self.curvatures / np.where(oracle.weights > 0, oracle.weights, 1.0)
        if not oracle.loss.has_prox:
            return rates  # `Smooth` promises that for changes of up to a half
        low, high = oracle.terms.intervals()
        return np.minimum(rates, np.minimum(u - low, high - u) / largest_change)

    def multipliers_after(self, changes: Floats, rates: Floats) -> Floats:
        """Feasible ones, by the linear model, for scores that change by so much."""
        if self.oracle.loss.has_prox:
            return np.clip(self.multipliers - rates * changes, *self.oracle.terms.intervals())
        return self.multipliers - rates * np.clip(changes, -0.49, 0.49)

    def slope_growth(self, step: float) -> tuple[float, float]:
        """How much the derivative along the aimed line has grown at `step`, and the second derivative."""
        growth, curvature = self.oracle.total(self._rows.trial(step)).tolist()
        return growth / self.oracle.rows, self.curvature_factor * curvature / self.oracle.rows

    def advance(self, step: float) -> Smoothed:
        oracle, rows = self.oracle, self.oracle.rows
        value, dual, mass, moved, curved = oracle.total(self._rows.advance(step, self._row_sum)).tolist()
        self.curved_rows, self.last_step = int(curved), step
        # The running sum keeps the rounding of the largest multipliers that it ever held.
        self._greatest_mass = max(self._greatest_mass, mass)
        if mass < self._greatest_mass / 16:
            self._sum_afresh()
        return Smoothed(
            value / rows, Cut(dual / rows, self.minus_gradient(), self._greatest_mass / rows), moved / rows
        )
