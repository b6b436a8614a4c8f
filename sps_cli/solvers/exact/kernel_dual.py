"""The dual of a piecewise loss with l2 alone, solved exactly on the kernel matrix K = A A' of a few rows.

With b = weight * u / (2 l2 rows), the weights are x = A' b and the scores K b, and the dual is to minimise

    b' K b / 2 - targets . b + epsilon |b|_1 + sum(quadratic * 2 l2 rows / weight * b^2) / 2

over the multipliers' intervals. Coordinate descent finds most of the free multipliers at a cost that does not
depend on the columns, and an active-set method ends it however badly K is conditioned. A set is ignored, and
the result projected: that is the optimum if the set does not bind.
"""

from collections.abc import Iterator

import numpy as np

from sps_cli.native.dense_programme import sweep
from sps_cli.native.vectors import derive_seed
from sps_cli.problem.kernel_matrix import kernel_matrix
from sps_cli.problem.problem import Problem
from sps_cli.problem.variables import free_among, make_variables
from sps_cli.solvers.exact.programme import solve_exactly
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Array

ORDER_STREAM = 6
FIRST_SWEEPS = 2  # as if all rows moved
PIVOT_COST = 0.5  # times the free rows cubed: what the active-set method is likely to take
CERTIFICATE_COST = 10  # in multiplications for each nonzero
WORK_BETWEEN_LOOKS = 3e8  # multiplications between certificates


class KernelDual:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, derive_seed(seed, ORDER_STREAM)
        oracle = problem.oracle
        self._gains = oracle.weights / (2 * problem.regulariser.l2 * oracle.rows)  # b over u
        self._low, self._high = oracle.terms.intervals()
        self.multipliers = np.zeros(oracle.rows)

    def steps(self) -> Iterator[Record]:
        oracle, gains, constants = self._problem.oracle, self._gains, self._problem.oracle.loss.constants
        kernel = kernel_matrix(oracle.columns, oracle.dimension)
        variables = make_variables(
            y=np.zeros(oracle.rows),
            gradient=-oracle.targets,
            ridge=np.maximum(constants["quadratic"] / np.where(gains > 0, gains, 1.0), 1e-300),
            threshold=constants["epsilon"],
            low=np.where(gains > 0, self._low, 0.0) * gains,
            high=np.where(gains > 0, self._high, 0.0) * gains,
        )
        spent, budget = 0.0, float(FIRST_SWEEPS * oracle.rows**2)
        while spent < PIVOT_COST * len(free_among(variables)) ** 3 or not spent:
            if spent > CERTIFICATE_COST * oracle.nonzeros:
                yield self._record(variables)
            sweep(kernel, variables, int(budget), derive_seed(self._seed, int(spent)))
            spent, budget = spent + budget, min(spent + budget, WORK_BETWEEN_LOOKS)
        solve_exactly(oracle, kernel, variables)
        yield self._record(variables)

    def _record(self, variables: Array) -> Record:
        problem, oracle = self._problem, self._problem.oracle
        wanted = variables["y"] / np.where(self._gains > 0, self._gains, 1.0)
        np.clip(wanted, self._low, self._high, out=self.multipliers)
        cut = oracle.cut_of(self.multipliers)
        x = problem.regulariser.project_binding(cut.minus_gradient / (2 * problem.regulariser.l2))
        x, objective, _ = problem.measure(x)
        return Record(
            "kernel-dual", x, oracle.rows, objective, True, oracle.fev, problem.certificate.bound(cut)
        )
