"""The Hessian of a loss that joins the classes.

A row with the curvatures d adds the Kronecker product of diag(d) - d d' / sum(d) and a a'. The first factor
is the Laplacian of a graph on the classes, so adding the same to every class changes nothing.
"""

from functools import cached_property

import numpy as np

from sps_cli.problem.joint import JointOracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.system.arrays import Floats


class JointHessian:
    """Holds the rows that have curvature. `cost` is that of one product, in nonzeros visited."""

    def __init__(self, oracle: JointOracle, loss: SmoothedLoss, constants: SystemConstants) -> None:
        d = loss.curvatures
        totals = d.sum(axis=1)
        traces = totals - np.einsum("ij,ij->i", d, d) / np.maximum(totals, 1e-300)
        mean_trace = oracle.total_of(float(traces.sum())) / max(loss.curved_rows, 1)
        self.oracle = oracle
        self.places = np.flatnonzero(traces > constants.negligible_curvature * mean_trace)
        self.curvatures = d[self.places] * (loss.curvature_factor / oracle.rows)
        self._terms = oracle.terms_of(self.places)
        matrix = oracle.matrix.take(self.places)
        self.count, nonzeros = oracle.total(np.array([matrix.rows, matrix.nonzeros], np.float64))
        self.cost = (nonzeros + 8 * self.count) * (1 + oracle.scores_per_row / constants.classes_per_visit)
        self.products = 0

    def times(self, vector: Floats) -> Floats:
        oracle = self.oracle
        self.products += 1
        oracle.count(self.count * oracle.scores_per_row)
        return oracle.mean_row(self._terms.hessian_product(self.curvatures, oracle.to_data(vector)), rows=1)

    @cached_property
    def laplacian_diagonals(self) -> Floats:
        """The diagonal of each row's Laplacian."""
        d = self.curvatures
        return d * np.maximum(1 - d / d.sum(axis=1, keepdims=True), 0)

    def diagonal(self) -> Floats:
        oracle = self.oracle
        squares = oracle.mean_row(self._terms.combine(self.laplacian_diagonals, squared=True), rows=1)
        return (squares.reshape(-1, oracle.scores_per_row) * oracle.columns.factors[:, None]).ravel()
