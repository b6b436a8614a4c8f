"""Newton directions from a Cholesky factorisation of the whole Hessian."""

import numpy as np

from sps_cli.native.dense import add_lower
from sps_cli.numerics.cholesky import (
    DOUBLE_PRECISION_PIVOT,
    FINE_DAMPINGS,
    SINGLE_PRECISION_PIVOT,
    CholeskyFactor,
    damped_cholesky,
)
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.curved_rows import CurvedRows
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.solvers.linear_systems.protocols import IterativeSystem, NewtonSystem, PenaltyHessian
from sps_cli.system.arrays import Floats


def factorise_hessian(
    gram: Gram, loss: SmoothedLoss, penalty: PenaltyHessian, rough: bool
) -> CholeskyFactor | None:
    """Factorises the whole Hessian. Damping stands in for a penalty below the Gram matrix's rounding."""

    def damped(damping: float) -> Floats:
        hessian = gram.hessian(loss, penalty.diagonal, rough, damping)
        if penalty.normal is not None:
            add_lower(hessian, np.outer(penalty.normal, penalty.normal), 1.0)
        if penalty.faces is not None and penalty.face_columns is not None:
            hessian[np.ix_(penalty.face_columns, penalty.face_columns)] += penalty.faces.T @ penalty.faces
        return hessian

    least_pivot = SINGLE_PRECISION_PIVOT if gram.single_precision else DOUBLE_PRECISION_PIVOT
    factor = damped_cholesky(damped, FINE_DAMPINGS[:1], least_pivot, gram.oracle.work)
    if factor is not None:
        return factor
    gram.restart_in_double_precision()
    return damped_cholesky(damped, FINE_DAMPINGS[1:], DOUBLE_PRECISION_PIVOT, gram.oracle.work)


class DirectSystem:
    """Factorises at every step. Where that fails, the Hessian's diagonal still gives a way down."""

    name = "newton"
    proximal_share = 1.0

    def __init__(self, oracle: Oracle, constants: SystemConstants) -> None:
        self._gram = Gram(oracle, constants)

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        factor = factorise_hessian(self._gram, loss, penalty, rough)
        if factor is None:
            return right / (CurvedRows(loss).diagonal() + penalty.diagonal)
        return factor.solve(right)


class EscalatingSystem:
    """Uses an iterative system until one solve takes `budget` work, and factorises from then on."""

    proximal_share = 1.0

    def __init__(self, iterative: IterativeSystem, budget: float, constants: SystemConstants) -> None:
        self._iterative = iterative
        self._budget = budget
        self._constants = constants
        self._system: NewtonSystem = iterative
        self.name = iterative.name

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        if self._system is self._iterative and self._iterative.work >= self._budget:
            self._system = DirectSystem(loss.oracle, self._constants)
            self.name = self._system.name
        return self._system.solve(loss, penalty, right, rough)
