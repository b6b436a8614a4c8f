"""The one-class SVM (Schölkopf et al., Neural Computation 13, 2001), solved as a quantile regression.

It minimises  |w|^2 / 2 - rho + mean(max(0, rho - w . a)) / nu.  With the mean row m, w = m + x and the
residual r = rho - w . a, that is

    |x|^2 / 2 + mean(max((1 - nu) r, -nu r)) / nu  -  |m|^2 / 2.

So x and the free intercept -rho fit the targets -m . a, and every solver applies as it is.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.problem.oracle import Oracle
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Watch
from sps_cli.workflows.formulation import Formulation

OUTSIDE, INSIDE = "-1", "1"
COLLAPSED = 1e-9  # of a row's mean square: an optimal |w|^2 below it is 0 but for the solver's accuracy


class OneClassFormulation(Formulation):
    def __init__(self, data: Dataset, settings: Settings) -> None:
        super().__init__(data, replace(settings, intercept=True, relative_l2=False))
        self.l2, threads = 0.5, self.columns.threads
        oracle = Oracle(self.columns, np.zeros(data.rows), self.weights, self.loss, threads, Watch())
        self._mean = oracle.mean_row(data.matrix.combine(self.weights, threads))
        self._mean[-1] = 0
        self._targets = -oracle.scores(self._mean)
        self.shift = float(self._mean @ self._mean) / 2
        self.zero_weights = -self._mean
        squares = data.matrix.row_squares(self.columns.scale, threads).sum(keepdims=True)
        self._mean_square = float(data.team.sum(squares)[0]) / self.rows + 1  # with the intercept's column

    def _checked_labels(self) -> list[str]:
        return [OUTSIDE, INSIDE]

    def targets(self, classifier: int) -> Floats:
        return self._targets

    def _from_data(self, raw: Floats) -> Floats:
        return super()._from_data(raw) - self._mean

    def _to_data(self, solutions: list[Floats]) -> Floats:
        return super()._to_data([x + self._mean for x in solutions])

    def quality(self, model: LinearModel, scores: list[Floats]) -> dict[str, Any]:
        outside = np.count_nonzero(scores[0] - self._targets <= model.threshold)
        return {
            "train_accuracy": None,
            "train_outlier_share": float(self.data.team.sum(np.array([outside], np.float64))[0] / self.rows),
            "collapsed": -2 * model.result["lower_bound"] <= COLLAPSED * self._mean_square,
        }
