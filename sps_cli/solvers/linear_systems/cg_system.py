"""Newton directions by CG on the rows that have curvature."""

import numpy as np

from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.conjugate_gradients import conjugate_gradients, newton_direction
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.curved_rows import CurvedRows
from sps_cli.solvers.linear_systems.direct import factorise_hessian
from sps_cli.solvers.linear_systems.gram import FrequentBlock
from sps_cli.solvers.linear_systems.preconditioners import BlockJacobi, DiagonalMatrix, Jacobi, with_faces
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian, Preconditioner
from sps_cli.solvers.linear_systems.woodbury import Woodbury, sherman_morrison
from sps_cli.system.arrays import Floats


class CGSystem:
    """Preconditions by the diagonal, and by a factor of the Hessian on `block_size` frequent columns.

    That block joins once a solve has cost `patience`. With `by_rows`, CG has one unknown for each curved row
    whenever those are fewer than the weights. That needs l2 above 0.
    """

    name = "newton-cg"
    proximal_share = 1.0

    def __init__(
        self,
        constants: SystemConstants,
        by_rows: bool = False,
        block_size: int = 0,
        patience: float = 0.0,
    ) -> None:
        self._constants = constants
        self._by_rows = by_rows
        self._block_size = block_size
        self._patience = patience
        self._block: FrequentBlock | None = None
        self.work = 0.0

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        rows = CurvedRows(loss)
        if self._by_rows and rows.count < len(right) and penalty.faces is None:
            direction = _solve_by_rows(rows, penalty, right, self._constants)
        else:
            preconditioner = self._preconditioner(loss, rows, penalty, rough)
            direction = newton_direction(rows, penalty, preconditioner, right, self._constants)
        self.work = rows.work
        return direction

    def _preconditioner(
        self, loss: SmoothedLoss, rows: CurvedRows, penalty: PenaltyHessian, rough: bool
    ) -> Preconditioner:
        if self._block is None and self._block_size and self.work >= self._patience:
            self._block = FrequentBlock(loss.oracle, self._block_size, self._constants)
        block = self._block
        share = self._constants.jacobi_share if block is None else 1.0
        jacobi = Jacobi(1 / (share * rows.diagonal() + penalty.diagonal))
        preconditioner: Preconditioner = jacobi
        if block is not None:
            factor = factorise_hessian(
                block.gram, loss, PenaltyHessian(penalty.diagonal[block.places]), rough
            )
            if factor is not None:
                preconditioner = BlockJacobi(jacobi, block.places, factor)
        if penalty.faces is not None and penalty.face_columns is not None and len(penalty.faces):
            preconditioner = with_faces(jacobi, penalty.faces, penalty.face_columns)
        return preconditioner


def _solve_by_rows(
    rows: CurvedRows, penalty: PenaltyHessian, right: Floats, constants: SystemConstants
) -> Floats:
    """Returns S^-1 (right - A' y), where CG solves (1 / W + A S^-1 A') y = A S^-1 right.

    With an unknown for each row, the preconditioner can even out rows of very different lengths.
    """
    inverse = _PenaltyInverse(penalty)
    capacitance = _RowCapacitance(rows, inverse, float(right @ inverse.solve(right)), constants)
    woodbury = Woodbury(lambda vector: rows.scores(inverse.solve(vector)), capacitance, rows.combined)
    return inverse.solve(woodbury.solve(right))


class _PenaltyInverse:
    """Solves with S, for a penalty without linear constraints."""

    def __init__(self, penalty: PenaltyHessian) -> None:
        self.of_diagonal = 1 / penalty.diagonal
        self._normal = penalty.normal

    def solve(self, right: Floats) -> Floats:
        inverse = self.of_diagonal
        normal = self._normal
        if normal is not None:
            overlap = float(normal @ (inverse * right))
            right = sherman_morrison(right, normal, overlap, float(normal @ (inverse * normal)))
        return inverse * right


class _RowCapacitance:
    """The matrix 1 / W + A S^-1 A', which is solved by CG.

    `penalty_decrement` is the Newton decrement that there would be without any curvature in the loss.
    """

    def __init__(
        self, rows: CurvedRows, inverse: _PenaltyInverse, penalty_decrement: float, constants: SystemConstants
    ) -> None:
        self._rows = rows
        self._inverse = inverse
        self._penalty_decrement = penalty_decrement
        self._constants = constants

    def times(self, vector: Floats) -> Floats:
        rows = self._rows
        return rows.scores(self._inverse.solve(rows.combined(vector))) + vector / rows.weights

    def solve(self, right: Floats) -> Floats:
        rows = self._rows
        oracle = rows.oracle
        scales = np.sqrt(self._inverse.of_diagonal) * oracle.columns.factors
        diagonal = DiagonalMatrix(rows.matrix.row_squares(scales, oracle.threads) + 1 / rows.weights)
        steps = conjugate_gradients(self, diagonal, right, self._constants.cg_most_steps, oracle.total_of)
        for solution, residual, _ in steps:
            # The first sum bounds the direction's squared error, in the Hessian's norm.
            error, explained = oracle.total(np.array([rows.weights @ residual**2, right @ solution]))
            if error <= self._constants.cg_accuracy**2 * (self._penalty_decrement - explained):
                break
        return solution
