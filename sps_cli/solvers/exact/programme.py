"""Quadratic programmes with l1 terms and bounds, as native/quadratic.pxd states them."""

import numpy as np

from sps_cli.native.dense_programme import ActiveSet
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.variables import free_among
from sps_cli.solvers.exact.newton_systems import DAMPINGS, cholesky
from sps_cli.system.arrays import Array, Floats

ACCURACY = 1e-11  # of a gradient and its threshold: about the rounding in it
WORK_BETWEEN_LOOKS = 3e8  # multiplications between looks at the watch


class ExactSolver:
    """The active-set method. Where H is singular on the free variables, the ridge grows.

    Between two solves the gradients may change, and a free variable may move within its piece.
    """

    def __init__(self, oracle: Oracle, hessian: Floats, variables: Array) -> None:
        self._oracle, self._count, self._method = oracle, len(variables), None
        free, ridge = free_among(variables), variables["ridge"].copy()
        block = hessian[free][:, free]
        for damping in DAMPINGS:
            variables["ridge"] = ridge + damping * hessian.diagonal()
            np.fill_diagonal(block, hessian.diagonal()[free] + variables["ridge"][free])
            if (factor := cholesky(oracle, block, 1e-15)) is not None:
                self._method = ActiveSet(hessian, variables, free, factor)
                break

    def solve(self) -> None:
        batch = 10 + int(WORK_BETWEEN_LOOKS / self._count**2)
        # Rounding can make it cycle. Each pivot descends, so it may end anywhere.
        for _ in range(1 + 10 * self._count // batch):
            if not self._method or self._method.solve(ACCURACY, batch) < batch:
                break
            self._oracle.check_stop()


def solve_exactly(oracle: Oracle, hessian: Floats, variables: Array) -> None:
    ExactSolver(oracle, hessian, variables).solve()
