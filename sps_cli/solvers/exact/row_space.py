"""Newton directions with one unknown for each curved row, for data with few rows.

With the penalty's diagonal Hessian S, Woodbury's identity gives

    (S + A' W A)^-1 g = S^-1 (g - A' y),   where   (1 / W + A S^-1 A') y = A S^-1 g.

While S is a multiple of the identity, A S^-1 A' is a part of the kernel matrix A A', which is computed once
for all steps and classes. Where too many rows have curvature, the heaviest of them precondition CG.
"""

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.problem.kernel_matrix import kernel_matrix
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.conjugate_gradients import Linear, solve_by_columns
from sps_cli.solvers.exact.newton_systems import DAMPINGS, CurvedRows, Direction, PenaltyHessian, cholesky
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.selection import places_of_largest

LIGHT = 0.3  # a row whose curvature is less than this share of the penalty's is left to CG


def heavy_rows(heft: Floats, most: int) -> Integers:
    """Those to factorise, by their curvature over the penalty's."""
    heavy = np.flatnonzero(heft > LIGHT)
    return heavy if len(heavy) <= most else places_of_largest(heft, most)


def factorise_rows(oracle: Oracle, system: Floats, weights: Floats) -> Array | None:
    """Of 1 / W + `system`, which it overwrites."""
    diagonal = system.diagonal() + 1 / weights
    for damping in DAMPINGS:
        np.fill_diagonal(system, diagonal * (1 + damping))
        if (lower := cholesky(oracle, system, 1e-15)) is not None:
            return lower
    return None


class RowSpace:
    """It factorises at most `most_rows`."""

    name = "newton-rows"
    proximal_share = 0.0  # 1 / W keeps the system regular, and a proximal term would make S uneven

    def __init__(self, problem: Problem, most_rows: int) -> None:
        self._oracle, self._size, self._most_rows = problem.oracle, problem.regulariser.size, most_rows
        columns = problem.oracle.columns
        penalised_constant = columns.constant if self._size > columns.matrix.columns else 0.0
        self._squares = columns.row_squares(problem.oracle.threads) + penalised_constant**2

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        rows = CurvedRows(loss)
        heft = rows.weights * self._squares[rows.places] / penalty.diagonal[: self._size].min()
        heavy = heavy_rows(heft, self._most_rows)
        inverse = self._inverse(CurvedRows(loss, rows.places[heavy]), penalty)
        if len(heavy) < rows.count:
            return solve_by_columns(rows, penalty, right, inverse)
        return Direction(inverse(right))

    def _inverse(self, rows: CurvedRows, penalty: PenaltyHessian) -> Linear:
        """Of the Hessian with only these rows."""
        size, soft = self._size, 1 / penalty.diagonal[: self._size]
        columns = self._oracle.columns
        if soft.min() == soft.max():
            system = kernel_matrix(columns, size)[np.ix_(rows.places, rows.places)] * soft[0]
        else:
            scaled, roots = np.empty((len(rows.places), columns.count)), np.zeros(columns.count)
            roots[:size] = np.sqrt(soft)
            columns.matrix.densify(rows.places, np.ones(len(scaled)), columns.factors * roots, scaled)
            system = scaled @ scaled.T
        if (lower := factorise_rows(self._oracle, system, rows.weights)) is None:
            return lambda right: right / penalty.diagonal
        ones = cholesky_solve(lower, np.ones(len(lower))) if len(penalty.diagonal) > size else None

        def without_normal(right: Floats) -> Floats:
            direction = np.zeros(len(right))
            direction[:size] = soft * right[:size]
            y = cholesky_solve(lower, rows.times(direction))
            if ones is not None:  # a free intercept borders the system
                direction[size] = (right[size] - y.sum()) / (penalty.diagonal[size] + ones.sum())
                y += direction[size] * ones
            direction[:size] -= soft * rows.combined(y)[:size]
            return direction

        if (normal := penalty.normal) is None:
            return without_normal
        solved = without_normal(normal)  # for the formula of Sherman and Morrison
        return lambda right: without_normal(right) - solved * (solved @ right) / (1 + solved @ normal)
