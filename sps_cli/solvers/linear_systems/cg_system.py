"""Newton directions by CG on the rows that have curvature."""

from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.conjugate_gradients import newton_direction
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.curved_rows import CurvedRows
from sps_cli.solvers.linear_systems.direct import factorise_hessian
from sps_cli.solvers.linear_systems.gram import FrequentBlock
from sps_cli.solvers.linear_systems.preconditioners import BlockJacobi, Jacobi, with_faces
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian, Preconditioner
from sps_cli.system.arrays import Floats


class CGSystem:
    """Preconditions by the diagonal, and by a factor of the Hessian on `block_size` frequent columns.

    That block joins once a solve has cost `patience`.
    """

    name = "newton-cg"
    proximal_share = 1.0

    def __init__(self, constants: SystemConstants, block_size: int = 0, patience: float = 0.0) -> None:
        self._constants = constants
        self._block_size = block_size
        self._patience = patience
        self._block: FrequentBlock | None = None
        self.work = 0.0

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        rows = CurvedRows(loss)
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
