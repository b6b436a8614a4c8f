"""Exact solutions of quadratic programmes with l1 terms and bounds, as native/quadratic.pxd states them."""

import numpy as np

from sps_cli.native.dense_programme import ActiveSet
from sps_cli.numerics.cholesky import DOUBLE_PRECISION_PIVOT, FINE_DAMPINGS, damped_cholesky
from sps_cli.numerics.variables import free_among
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.linear_systems.constants import WORK_BETWEEN_STOP_CHECKS
from sps_cli.system.arrays import Array, Floats

ACCURACY = 1e-11  # of a gradient and its threshold, which is about the rounding in it


class ActiveSetSolver:
    """Runs the active-set method on `variables`. Where H is singular on the free ones, their ridge grows.

    Between two solves the gradients may change, and a free variable may move within its piece.
    """

    def __init__(self, oracle: Oracle, hessian: Floats, variables: Array) -> None:
        self._oracle = oracle
        self._count = len(variables)
        free = free_among(variables)
        ridge = variables["ridge"].copy()
        block = hessian[free][:, free]

        def damped(damping: float) -> Floats:
            variables["ridge"] = ridge + damping * hessian.diagonal()
            np.fill_diagonal(block, hessian.diagonal()[free] + variables["ridge"][free])
            return block

        factor = damped_cholesky(damped, FINE_DAMPINGS, DOUBLE_PRECISION_PIVOT, oracle.work)
        self._method = None if factor is None else ActiveSet(hessian, variables, free, factor.lower)

    def solve(self, oracle: Oracle | None = None) -> None:
        """A solver that outlives its problem is given the present one's oracle, which knows when to stop."""
        if self._method is None:
            return
        # Rounding can make it cycle. Each pivot descends, so it may end anywhere.
        batch = 10 + min(int(WORK_BETWEEN_STOP_CHECKS / self._count**2), 100 * self._count)
        for _ in range(1 + 10 * self._count // batch):
            pivots = self._method.solve(ACCURACY, batch)
            if pivots < batch:
                return
            (oracle or self._oracle).check_stop()
