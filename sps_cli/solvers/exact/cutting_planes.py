"""Cutting planes for a quantile loss with a free intercept under a strong l2, as the one-class SVM has.

For any weights, the best intercept is a quantile of the residuals, and it gives a plane that is flat along
the intercept. The next weights minimise l2 |x|^2 plus the highest plane (Teo et al., JMLR 11, 2010). In the
dual, the planes get shares that sum to 1, and x is their mixed slope over 2 l2.
"""

from collections.abc import Iterator

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.solvers.best import Best
from sps_cli.solvers.paper.simplex_qp import minimise_on_simplex
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats

MOST_PLANES = 8  # each keeps a multiplier for every row; beyond, the two oldest are merged
PROGRESS, STEPS = 0.5, 3  # it hands over unless the gap falls to this share in so many steps


class CuttingPlanes:
    """For one process. Afterwards, `multipliers` are those of the last bound."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._oracle = problem, problem.oracle
        self._low, self._high = (self._oracle.loss.constants[end] for end in ("low", "high"))
        self._even = bool(np.ptp(self._oracle.weights) == 0)
        self._planes: list[tuple[Cut, Floats]] = []
        self._shares, self._products = np.empty(0), np.empty((0, 0))  # the latter of their slopes

    @property
    def multipliers(self) -> Floats:
        return np.clip(self._shares @ np.array([u for _, u in self._planes]), self._low, self._high)

    def steps(self, best: Best) -> Iterator[Record]:
        problem, oracle, gaps = self._problem, self._oracle, list[float]()
        x, last = np.zeros(oracle.dimension), oracle.by_rows()
        row_sum = oracle.to_data(np.zeros(oracle.dimension))
        while len(gaps) <= STEPS or gaps[-1] < PROGRESS * gaps[-1 - STEPS]:
            residuals = oracle.targets - oracle.scores_unless_zero(x)
            x[-1], u = self._best_intercept(residuals)
            weighted = oracle.weights * u
            row_sum += oracle.matrix.combine(weighted - last, oracle.threads)  # few rows change sides
            last, mass = weighted, max(self._high, -self._low)
            objective = problem.regulariser.value(x) + float(weighted @ residuals) / oracle.rows
            mixed = self._add(
                Cut(float(weighted @ oracle.targets) / oracle.rows, oracle.mean_row(row_sum), mass), u
            )
            bound = problem.certificate.bound(mixed) or 0.0
            # Zero weights may be within the tolerance, but they rank no rows and hide a flattened model.
            shown = bound if gaps else None
            yield Record("cutting-planes", x, oracle.rows, objective, True, oracle.fev, shown)
            gaps.append(best.objective - bound)
            x = np.append(mixed.minus_gradient[:-1] / (2 * problem.regulariser.l2), 0.0)

    def _best_intercept(self, residuals: Floats) -> tuple[float, Floats]:
        """With the multipliers there, which sum to 0."""
        weights, rows, width = self._oracle.weights, self._oracle.rows, self._high - self._low
        below = rows * self._high / width  # the weight of the rows whose multiplier is `low`
        if self._even:
            intercept = np.partition(residuals, place := min(int(below), rows - 1))[place]
        else:
            order = np.argsort(residuals)
            intercept = residuals[order[np.searchsorted(np.cumsum(weights[order])[:-1], below, "right")]]
        u, tied = self._low + width * (residuals > intercept), np.flatnonzero(residuals == intercept)
        u[tied] = min(
            max(self._low - float(weights @ u) / (float(weights[tied].sum()) or 1.0), self._low), self._high
        )
        return float(intercept), u

    def _add(self, cut: Cut, multipliers: Floats) -> Cut:
        """Returns the best mix of the planes."""
        if len(self._planes) == MOST_PLANES:
            self._merge_oldest()
        self._planes.append((cut, multipliers))
        cuts, count = [cut for cut, _ in self._planes], len(self._planes)
        products = np.empty((count, count))
        products[:-1, :-1] = self._products
        products[-1] = products[:, -1] = [
            float(cut.minus_gradient[:-1] @ other.minus_gradient[:-1]) for other in cuts
        ]
        ridge, constants = 2 * self._problem.regulariser.l2, np.array([other.constant for other in cuts])
        shares = np.append(self._shares, float(count == 1))
        shares = np.maximum(
            minimise_on_simplex(products / ridge, products @ shares / ridge - constants, shares), 0
        )
        self._shares, self._products = shares / shares.sum(), products
        used = np.flatnonzero(self._shares)
        slope = sum(
            (self._shares[k] * cuts[k].minus_gradient for k in used[1:]),
            self._shares[used[0]] * cuts[used[0]].minus_gradient,
        )
        return Cut(float(self._shares @ constants), slope, cut.mass)

    def _merge_oldest(self) -> None:
        (older, older_u), (newer, newer_u) = self._planes[:2]
        part = self._shares[0] / (self._shares[:2].sum() or 1.0)
        self._planes[:2] = [(newer.toward(older, part), newer_u + part * (older_u - newer_u))]
        mixing = np.eye(len(self._shares))[1:]
        mixing[0, :2] = part, 1 - part
        self._products = mixing @ self._products @ mixing.T
        self._shares = np.append(self._shares[:2].sum(), self._shares[2:])
