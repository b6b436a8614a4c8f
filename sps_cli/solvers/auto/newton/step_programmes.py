"""The quadratic programmes of proximal Newton steps, and their solution on a dense Hessian."""

import numpy as np

from sps_cli.native.dense import mirror
from sps_cli.native.dense_programme import sweep
from sps_cli.numerics.variables import make_variables
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import ProximalConstants
from sps_cli.solvers.linear_systems.active_set import ActiveSetSolver
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.system.arrays import Array, Floats, Integers

# These shares of the Gram matrix's diagonal are above its rounding, as dependent columns are common.
SINGLE_PRECISION_DAMPING = 1e-6
DOUBLE_PRECISION_DAMPING = 1e-13


def dense_hessian(gram: Gram, loss: SmoothedLoss, rough: bool) -> Floats:
    """Returns the loss's Hessian with both triangles."""
    damping = SINGLE_PRECISION_DAMPING if gram.single_precision else DOUBLE_PRECISION_DAMPING
    hessian = gram.hessian(loss, np.zeros(gram.size), rough, damping)
    mirror(hessian)
    return hessian


class StepProgrammes:
    """`count` is the number of programmes so far, which seeds the order of the latest one's sweeps."""

    def __init__(self, problem: Problem, constants: ProximalConstants) -> None:
        self._oracle = problem.oracle
        self._regulariser = problem.regulariser
        self._constants = constants
        self.count = 0

    def variables(self, kept: Integers, x: Floats, ridge: Floats, downhill: Floats) -> Array:
        """Starts a programme at x, on some of the columns."""
        regulariser = self._regulariser.with_columns(kept)
        self.count += 1
        return make_variables(
            y=x[kept],
            gradient=-downhill[kept],
            ridge=ridge[kept],
            threshold=np.where(kept < self._regulariser.size, regulariser.l1, 0.0),
            low=regulariser.project_binding(np.full(len(kept), -np.inf)),
            high=regulariser.project_binding(np.full(len(kept), np.inf)),
        )

    def sweep(self, hessian: Floats, variables: Array, sweeps: int) -> None:
        """Runs coordinate descent for the work of so many whole sweeps."""
        sweep(hessian, variables, sweeps * hessian.size, self.count)

    def solve_exactly(self, hessian: Floats, variables: Array) -> None:
        self.sweep(hessian, variables, self._constants.few_sweeps)
        ActiveSetSolver(self._oracle, hessian, variables).solve()
