"""Newton's method for a smooth loss with l2 alone, on the kernel matrix K = A A' of a few rows.

With x = A' b the scores are K b, so no step reads the data (Chapelle, Neural Computation 19, 2007). For
g = weight / (2 l2 rows), the multipliers u and W = g * curvature, a step d solves

    (I + W K) d = r,   where   r = g u - b,

and the gap is l2 r' K r. The heaviest rows are factorised, and CG in the inner product of K does the rest.
A set is ignored, and the result projected: that is the optimum if the set does not bind.
"""

import math
from collections.abc import Iterator

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.native.matrix import Matrix
from sps_cli.problem.columns import Columns
from sps_cli.problem.kernel_matrix import kernel_matrix
from sps_cli.problem.line_search import exact_step
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.conjugate_gradients import ACCURACY, iterates
from sps_cli.solvers.exact.row_space import factorise_rows, heavy_rows
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats

GAP_SHARE = 0.8  # of the tolerance. The rest is for the certificate's allowances


class KernelNewton:
    """It factorises at most `most_rows`."""

    def __init__(self, problem: Problem, most_rows: int) -> None:
        self._problem, self._most_rows, oracle = problem, most_rows, problem.oracle
        self._kernel = kernel_matrix(oracle.columns, oracle.dimension)
        # The loss is wanted at given scores, so it gets rows without entries.
        nowhere = np.zeros(oracle.rows, np.int64)
        empty = Columns(Matrix(nowhere, nowhere, None, None, None, 0), 0.0, False)
        self._loss = SmoothedLoss(oracle.with_columns(empty), np.empty(0), None)
        self.multipliers = self._loss.multipliers

    def steps(self) -> Iterator[Record]:
        problem, oracle, loss = self._problem, self._problem.oracle, self._loss
        ridge, b, here = 2 * problem.regulariser.l2, np.zeros(oracle.rows), loss.recentre(1.0)
        for _ in range(SCHEDULE.most_inner_steps):
            objective = ridge / 2 * float(b @ loss.scores) + here.value
            residual = oracle.weights * loss.multipliers / (ridge * oracle.rows) - b
            downhill = self._times(residual)
            if not ridge / 2 * float(residual @ downhill) > GAP_SHARE * problem.tol * objective:
                break
            direction, change = self._solve(loss.curvatures / (ridge * oracle.rows), residual, downhill)
            decrement = ridge * float(downhill @ direction)
            if not SCHEDULE.noise * objective < decrement < math.inf:
                break
            loss.aim_along(change)
            length = exact_step(decrement, ridge * float(direction @ change), [loss.slope_growth])
            b += length * direction
            here = loss.advance(length)
        x = oracle.mean_row(oracle.matrix.combine(b, oracle.threads), rows=1)
        x, objective, _ = problem.measure(problem.regulariser.project_binding(x))
        bound = problem.bound_of(self.multipliers)
        yield Record("kernel-newton", x, oracle.rows, objective, True, oracle.fev, bound)

    def _times(self, vector: Floats) -> Floats:
        oracle = self._problem.oracle
        oracle.check_stop()
        oracle.count(oracle.rows * self._kernel.size / (2 * oracle.nonzeros or 1))
        return self._kernel @ vector

    def _solve(self, weights: Floats, residual: Floats, downhill: Floats) -> tuple[Floats, Floats]:
        """Returns d and K d. In CG too each vector is joined to its product with K, which saves products."""
        rows, heavy = len(weights), heavy_rows(weights * self._kernel.diagonal(), self._most_rows)
        lines = self._kernel[heavy]
        lower = factorise_rows(self._problem.oracle, lines[:, heavy], weights[heavy])

        def precondition(joined: Floats) -> Floats:
            solved = np.concatenate([joined[rows:], joined[:rows]])
            if lower is not None:
                y = cholesky_solve(lower, joined[heavy])
                solved[heavy] -= y
                solved[rows:] -= y @ lines
            return solved

        def times(joined: Floats) -> Floats:
            pulled = weights * joined[rows:]
            return np.concatenate([joined[rows:] + self._times(pulled), joined[:rows] + pulled])

        steps = iterates(times, precondition, np.concatenate([downhill, residual]), float)
        solution, _, first_size = next(steps)  # the later steps add to it
        for _, _, size in steps:
            if size <= ACCURACY**2 * first_size:
                break
        return solution[:rows], solution[rows:]
