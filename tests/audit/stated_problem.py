"""A case's problem as docs/methods.md states it, with scores that are exact to their last digit.

A point has a column for each score. Its rows are the saved weights, and then the intercept if there is one.
"""

import math

import numpy as np
from drawn_cases import CLASSES, CLASSIFYING_LOSSES, JOINT_LOSSES
from independent import losses, pull_inside
from scipy.special import logsumexp


def _halves(values):
    """Splits floats into two of 26 bits each, whose products are exact (Dekker, 1971)."""
    shifted = (2.0**27 + 1) * values
    high = shifted - (shifted - values)
    return high, values - high


def exact_product(left, right):
    """Returns the product of two matrices, with each entry rounded once."""
    result = np.empty((len(left), right.shape[1]))
    for place, column in enumerate(right.T):
        used = np.flatnonzero(column)
        terms = np.hstack([one * other for one in _halves(left[:, used]) for other in _halves(column[used])])
        result[:, place] = [math.fsum(row) for row in terms.tolist()]
    return result


class StatedProblem:
    def __init__(self, case):
        options = case.options
        X = case.table.X
        self.case = case
        self.loss = options["loss"]
        self.classifies = self.loss in CLASSIFYING_LOSSES
        self.scores_per_row = CLASSES if self.loss in JOINT_LOSSES else 1
        self.l2 = options.get("l2", 0.5)
        self.l1 = options.get("l1", 0.0)
        self.constraint = options.get("constraint")
        weights = options.get("weights", np.ones(len(X)))
        self.shares = weights / weights.sum()
        has_free_intercept = options.get("intercept") or self.loss == "one-class"
        self.rows = np.column_stack([X, np.ones(len(X))]) if has_free_intercept or "bias" in options else X
        # The penalty and the set see each weight times its unit.
        self.units = np.abs(X).max(axis=0) if options.get("scale") else np.ones(X.shape[1])
        if "bias" in options:
            self.units = np.append(self.units, 1 / options["bias"])
        self.penalised = len(self.units)
        self.low = np.full(self.penalised, -np.inf)
        self.high = np.full(self.penalised, np.inf)
        for column, (low, high) in options.get("bounds", {}).items():
            self.low[column] = -np.inf if low is None else low
            self.high[column] = np.inf if high is None else high

    def point_of(self, model):
        return np.column_stack([model.coef, model.intercept]).T[: self.rows.shape[1]]

    def objective(self, point, scores=None):
        """Given `scores` belong to a point in real numbers, of which `point` is the rounding."""
        if scores is None:
            scores = self._scores(point)
        seen = point[: self.penalised] * self.units[:, None]
        value = (
            self.l2 * np.sum(seen**2) + self.l1 * np.sum(np.abs(seen)) + self.shares @ self._losses(scores)
        )
        return float(value + point[-1, 0] if self.loss == "one-class" else value)

    def _scores(self, point):
        """Those of a joint loss are taken less the first class's, so that a common part costs no digits."""
        if self.scores_per_row == 1:
            return exact_product(self.rows, point)
        less_first = np.vstack([point, -np.repeat(point[:, :1], CLASSES, axis=1)])
        return exact_product(np.hstack([self.rows, self.rows]), less_first)

    def _losses(self, scores):
        y = self.case.y
        options = self.case.options
        if self.loss == "one-class":
            return np.maximum(-scores[:, 0], 0) / options["nu"]
        if self.scores_per_row == 1:
            targets = 2.0 * y - 1 if self.classifies else y
            return losses(self.loss, targets, scores[:, 0], quantile=options.get("quantile", 0.5))
        is_true = np.eye(CLASSES, dtype=bool)[y]
        leads = scores[~is_true].reshape(len(y), -1) - scores[is_true][:, None]
        if self.loss == "multinomial":
            return np.logaddexp(0, logsumexp(leads, axis=1))
        return np.maximum(1 + leads.max(axis=1), 0)

    def rounding(self, point):
        """Returns how much the objective can change where each score is off in its last digits."""
        scores = self._scores(point)
        terms = np.minimum(np.abs(self.rows) @ np.abs(point), 1e4 * (1 + np.abs(scores)))
        at_scores = self._losses(scores)
        changes = [
            np.abs(self._losses(scores + 2.0**-50 * terms * direction) - at_scores)
            for direction in np.vstack([np.eye(self.scores_per_row), -np.eye(self.scores_per_row)])
        ]
        return float(self.shares @ np.sum(changes, axis=0))

    def inside(self, point):
        """Returns a feasible point, which is near a point that is all but feasible."""
        point = point.copy()
        weights = point[: self.penalised]
        if self.constraint:
            seen = weights * self.units[:, None]
            pulled = pull_inside(seen.ravel(), self.constraint).reshape(seen.shape)
            weights[:] = np.where(pulled == seen, weights, pulled / self.units[:, None])
        weights[:] = np.clip(weights, self.low[:, None], self.high[:, None])
        for lesser, greater in self.case.orders:
            weights[lesser] = np.minimum(weights[lesser], weights[greater])
        return point

    def violation(self, point):
        """Returns the distance from the set, as a share of the largest weight."""
        weights = point[: self.penalised]
        distance = np.abs(self.inside(point) - point).max()
        return float(distance / np.abs(weights).max()) if distance else 0.0
