"""The one-class SVM (Schölkopf et al., Neural Computation 13, 2001), solved as a quantile regression.

It minimises  |w|^2 / 2 - rho + mean(max(0, rho - w . a)) / nu.  With the mean row m, w = m + x and the
residual r = rho - w . a, that is

    |x|^2 / 2 + mean(max((1 - nu) r, -nu r)) / nu  -  |m|^2 / 2.

So x and the free intercept -rho fit the targets -m . a, and every solver applies as it is.
"""

from dataclasses import replace

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.formulation.formulation import Formulation
from sps_cli.model.results import Proof
from sps_cli.problem.oracle import Oracle
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Watch

OUTSIDE = "-1"
INSIDE = "1"
COLLAPSED = 1e-9  # of a row's mean square: an optimal |w|^2 below it is 0 but for the solver's accuracy


class OneClassFormulation(Formulation):
    def __init__(self, data: Dataset, settings: Settings) -> None:
        super().__init__(data, replace(settings, intercept=True))
        threads = self.columns.threads
        weights = self.weighting.by_row
        oracle = Oracle(self.columns, np.zeros(data.rows), weights, self.loss, threads, Watch())
        self._mean_row = oracle.mean_row(data.matrix.combine(weights, threads))
        self._mean_row[-1] = 0
        self._targets = -oracle.scores(self._mean_row)
        self.shift = float(self._mean_row @ self._mean_row) / 2
        self.zero_weights = -self._mean_row

    @property
    def classes(self) -> list[str]:
        return [OUTSIDE, INSIDE]

    def _chosen_l2(self) -> float:
        return 0.5

    def targets(self, classifier: int) -> Floats:
        return self._targets

    def _from_saved(self, weights: Floats) -> Floats:
        return super()._from_saved(weights) - self._mean_row

    def saved_weights(self, solutions: list[Floats]) -> Floats:
        return super().saved_weights([x + self._mean_row for x in solutions])

    def model_scores(self, scores: list[Floats]) -> Floats:
        return np.array(scores) - self._targets

    def has_collapsed(self, proof: Proof) -> bool:
        """The optimum is minus half the squared length of the best w."""
        assert proof.lower_bound is not None
        squares = self.data.matrix.row_squares(self.columns.scale, self.columns.threads)
        total = float(self.data.team.sum(squares.sum(keepdims=True))[0])
        mean_square = total / self.rows + 1  # with the intercept's column
        return bool(-2 * proof.lower_bound <= COLLAPSED * mean_square)
