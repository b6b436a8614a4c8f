"""Solves (I + W K) d = r for the kernel matrix K, by CG in the inner product of K.

Each vector of CG is joined to its product with K, which saves products: the solution is (d, K d), and the
residual (K r, r). The heaviest rows precondition it, by Woodbury's identity.
"""

import numpy as np

from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.linear_systems.conjugate_gradients import conjugate_gradients
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.kernel_matrix import factorise_capacitance, heavy_rows, kernel_matrix
from sps_cli.solvers.linear_systems.woodbury import LinearMap, Woodbury
from sps_cli.system.arrays import Floats, Integers


class KernelSystem:
    """Factorises at most `most_rows` rows."""

    def __init__(self, oracle: Oracle, most_rows: int, constants: SystemConstants) -> None:
        self._oracle = oracle
        self._most_rows = most_rows
        self._constants = constants
        self._kernel = kernel_matrix(oracle.columns, oracle.dimension)

    def kernel_times(self, vector: Floats) -> Floats:
        """Returns K vector, and counts it as the passes that would take as many multiplications."""
        oracle = self._oracle
        oracle.check_stop()
        oracle.count(oracle.rows * self._kernel.size / max(2 * oracle.nonzeros, 1))
        return self._kernel @ vector

    def solve(self, weights: Floats, right: Floats, kernel_right: Floats) -> tuple[Floats, Floats]:
        """Returns d and K d, given W, r and K r."""
        constants = self._constants
        heavy = heavy_rows(weights * self._kernel.diagonal(), self._most_rows)
        steps = conjugate_gradients(
            _JoinedHessian(self.kernel_times, weights),
            _JoinedPreconditioner(self._oracle, self._kernel, weights, heavy),
            np.concatenate([kernel_right, right]),
            constants.cg_most_steps,
        )
        solution, _, first_size = next(steps)  # the later steps add to it
        for _, _, size in steps:
            if size <= constants.accuracy**2 * first_size:
                break
        return solution[: len(weights)], solution[len(weights) :]


class _JoinedHessian:
    def __init__(self, kernel_times: LinearMap, weights: Floats) -> None:
        self._kernel_times = kernel_times
        self._weights = weights

    def times(self, vector: Floats) -> Floats:
        rows = len(self._weights)
        d = vector[:rows]
        kernel_d = vector[rows:]
        weighted = self._weights * kernel_d
        return np.concatenate([kernel_d + self._kernel_times(weighted), d + weighted])


class _JoinedPreconditioner:
    def __init__(self, oracle: Oracle, kernel: Floats, weights: Floats, heavy: Integers) -> None:
        self._rows = len(weights)
        self._heavy = heavy
        self._heavy_lines = kernel[heavy]
        self._factor = factorise_capacitance(oracle, self._heavy_lines[:, heavy], weights[heavy])

    def solve(self, right: Floats) -> Floats:
        rows = self._rows
        swapped = np.concatenate([right[rows:], right[:rows]])
        if self._factor is None:
            return swapped
        return Woodbury(self._restrict, self._factor, self._extend).solve(swapped)

    def _restrict(self, joined: Floats) -> Floats:
        return joined[self._rows :][self._heavy]

    def _extend(self, y: Floats) -> Floats:
        joined = np.zeros(2 * self._rows)
        joined[self._heavy] = y
        joined[self._rows :] = y @ self._heavy_lines
        return joined
