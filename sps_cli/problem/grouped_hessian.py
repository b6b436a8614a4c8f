"""The loss's Hessian on one-hot rows, through the factors B T of fields.py."""

import numpy as np

from sps_cli.problem.fields import FieldGroups
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats


class GroupedHessian:
    """T' B' W B T, where W holds a weight for each row."""

    def __init__(self, fields: FieldGroups, oracle: Oracle, weights: Floats) -> None:
        self.fields, self._oracle, self._rows, self._weights = fields, oracle, fields.rows, weights
        self.rows = int(np.count_nonzero(weights))  # with curvature
        if 2 * self.rows < len(weights):
            curved = np.flatnonzero(weights != 0)
            self._rows, self._weights = fields.rows.take(curved), weights[curved]
        evenly = np.full(self._rows.patterns, 1 / len(fields.groups))  # so that every row's score is 1
        self.pattern_weights = self._rows.gram_product(self._weights, evenly, oracle.threads)
        self.entries = self._rows.nonzeros + fields.patterns.nonzeros
        self.products = 0

    def _spread(self, by_pattern: Floats) -> Floats:
        return self.fields.patterns.combine(by_pattern, self._oracle.threads)[:-1] * self.fields.factors

    def diagonal(self) -> Floats:
        return self._spread(self.pattern_weights) * self.fields.factors

    def hessian_times(self, vector: Floats) -> Floats:
        effects, threads = np.empty(self._rows.patterns), self._oracle.threads
        self._oracle.check_stop()
        self.products += 1
        self.fields.patterns.multiply(vector * self.fields.factors, 0.0, effects, threads)
        return self._spread(self._rows.gram_product(self._weights, effects, threads))
