"""Newton directions with one unknown for each curved row, for data with few rows.

With the penalty's diagonal Hessian S, Woodbury's identity gives

    (S + A' W A)^-1 g = S^-1 (g - A' y),   where   (1 / W + A S^-1 A') y = A S^-1 g.

While S is a multiple of the identity, A S^-1 A' is a part of the kernel matrix A A', which is computed once
for all steps and classes. Where too many rows have curvature, the heaviest of them precondition CG.
"""

import numpy as np

from sps_cli.numerics.cholesky import CholeskyFactor
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.conjugate_gradients import newton_direction
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.curved_rows import CurvedRows
from sps_cli.solvers.linear_systems.kernel_matrix import factorise_capacitance, heavy_rows, kernel_matrix
from sps_cli.solvers.linear_systems.preconditioners import DiagonalMatrix
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian, Preconditioner
from sps_cli.solvers.linear_systems.woodbury import Woodbury, sherman_morrison
from sps_cli.system.arrays import Floats


class RowSpaceSystem:
    """Factorises at most `most_rows` rows, and leaves the others to CG."""

    name = "newton-rows"
    proximal_share = 0.0  # 1 / W keeps the system regular, and a proximal term would make S uneven

    def __init__(self, problem: Problem, most_rows: int, constants: SystemConstants) -> None:
        self._oracle = problem.oracle
        self._size = problem.regulariser.size
        self._most_rows = most_rows
        self._constants = constants
        columns = problem.oracle.columns
        penalised_constant = columns.constant if self._size > columns.matrix.columns else 0.0
        self._row_squares = columns.row_squares(problem.oracle.threads) + penalised_constant**2

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        rows = CurvedRows(loss)
        least_penalty = penalty.diagonal[: self._size].min()
        relative_curvatures = rows.weights * self._row_squares[rows.places] / least_penalty
        heavy = heavy_rows(relative_curvatures, self._most_rows)
        inverse = self._inverse(CurvedRows(loss, rows.places[heavy]), penalty)
        if len(heavy) < rows.count:
            return newton_direction(rows, penalty, inverse, right, self._constants)
        return inverse.solve(right)

    def _inverse(self, rows: CurvedRows, penalty: PenaltyHessian) -> Preconditioner:
        """Returns the inverse of the Hessian that has only these rows."""
        penalty_inverse = 1 / penalty.diagonal[: self._size]
        factor = factorise_capacitance(self._oracle, self._kernel_of(rows, penalty_inverse), rows.weights)
        if factor is None:
            return DiagonalMatrix(penalty.diagonal)
        inverse = _InverseByRows(rows, factor, penalty.diagonal, penalty_inverse)
        if penalty.normal is None:
            return inverse
        return _WithNormal(inverse, penalty.normal)

    def _kernel_of(self, rows: CurvedRows, penalty_inverse: Floats) -> Floats:
        """Returns A S^-1 A'."""
        columns = self._oracle.columns
        if penalty_inverse.min() == penalty_inverse.max():
            return kernel_matrix(columns, self._size)[np.ix_(rows.places, rows.places)] * penalty_inverse[0]
        roots = np.zeros(columns.count)
        roots[: self._size] = np.sqrt(penalty_inverse)
        scaled = np.empty((len(rows.places), columns.count))
        columns.matrix.densify(rows.places, np.ones(len(scaled)), columns.factors * roots, scaled)
        return scaled @ scaled.T


class _InverseByRows:
    """Solves with S + A' W A. A free intercept has next to no penalty, so it borders the system instead."""

    def __init__(
        self, rows: CurvedRows, factor: CholeskyFactor, diagonal: Floats, penalty_inverse: Floats
    ) -> None:
        self._rows = rows
        self._diagonal = diagonal
        self._penalty_inverse = penalty_inverse
        self._size = len(penalty_inverse)
        self._factor = factor
        self._border: Floats | None = None
        if len(diagonal) > self._size:
            self._border = factor.solve(np.ones(len(factor.lower)))

    def solve(self, right: Floats) -> Floats:
        size = self._size
        woodbury = Woodbury(self._rows.scores, self._factor, self._extend)
        direction = np.zeros(len(right))
        direction[:size] = self._penalty_inverse * right[:size]
        y = woodbury.coefficients(direction)
        if self._border is not None:
            direction[size] = (right[size] - y.sum()) / (self._diagonal[size] + self._border.sum())
            y += direction[size] * self._border
        return woodbury.corrected(direction, y)

    def _extend(self, y: Floats) -> Floats:
        """Returns S^-1 A' y, with 0 for a free intercept."""
        extended = self._rows.combined(y)
        extended[: self._size] *= self._penalty_inverse
        extended[self._size :] = 0
        return extended


class _WithNormal:
    """Solves with H + normal normal', given the inverse of H."""

    def __init__(self, inverse: Preconditioner, normal: Floats) -> None:
        self._inverse = inverse
        self._solved_normal = inverse.solve(normal)
        self._own_overlap = float(self._solved_normal @ normal)

    def solve(self, right: Floats) -> Floats:
        overlap = float(self._solved_normal @ right)
        return sherman_morrison(self._inverse.solve(right), self._solved_normal, overlap, self._own_overlap)
