"""The loss's Hessian A' W A, through products with the rows that have curvature."""

import numpy as np

from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.system.arrays import Floats, Integers


class CurvedRows:
    """`matrix` is A and `weights` is W, for the rows with curvature or for those at `places`."""

    def __init__(self, loss: SmoothedLoss, places: Integers | None = None) -> None:
        oracle = loss.oracle
        if places is None:
            places = np.flatnonzero(loss.curvatures != 0)
        self.oracle = oracle
        self.places = places
        self.matrix = oracle.matrix if len(places) == oracle.matrix.rows else oracle.matrix.take(places)
        self.weights = loss.curvatures[places] * (loss.curvature_factor / oracle.rows)
        self.count, self._nonzeros = oracle.total(np.array([len(places), self.matrix.nonzeros], np.float64))
        self.work = 0.0  # the nonzeros visited so far

    def times(self, vector: Floats) -> Floats:
        """Returns A' W A vector."""
        oracle = self.oracle
        self._count_pass()
        row_sum = self.matrix.gram_product(self.weights, oracle.columns.to_data(vector), oracle.threads)
        return oracle.mean_row(row_sum, rows=1)

    def diagonal(self) -> Floats:
        return self.oracle.column_means(self.matrix, self.weights, squared=True) * self.oracle.rows

    def scores(self, vector: Floats) -> Floats:
        """Returns A vector."""
        raw = self.oracle.columns.to_data(vector)
        scores = np.empty(self.matrix.rows)
        self.matrix.multiply(raw, raw[-1], scores, self.oracle.threads)
        self._count_pass()
        return scores

    def combined(self, factors: Floats) -> Floats:
        """Returns A' factors."""
        return self.oracle.mean_row(self.matrix.combine(factors, self.oracle.threads), rows=1)

    def _count_pass(self) -> None:
        self.oracle.count(self.count)
        self.work += 2 * self._nonzeros + 4 * self.oracle.dimension
