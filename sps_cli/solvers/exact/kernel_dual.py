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
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.problem.variables import free_among, make_variables
from sps_cli.solvers.exact.programme import solve_exactly
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats, Integers

ORDER_STREAM = 6
FIRST_SWEEPS = 2  # as if all rows moved
PIVOT_COST = 0.5  # times the free rows cubed: what the active-set method is likely to take
CERTIFICATE_COST = 10  # in multiplications for each nonzero
WORK_BETWEEN_LOOKS = 3e8  # multiplications between certificates


class DualProgramme:
    """In some rows, from their multipliers and scores. `gains` is b over u."""

    def __init__(
        self, oracle: Oracle, rows: Integers, gains: Floats, multipliers: Floats, scores: Floats
    ) -> None:
        constants, self._gains = oracle.loss.constants, np.where(gains > 0, gains, 1.0)
        self._low, self._high = (np.where(gains > 0, ends[rows], 0.0) for ends in oracle.terms.intervals())
        self.variables = make_variables(
            y=multipliers * gains,
            gradient=scores - oracle.targets[rows] + constants["quadratic"] * multipliers,
            ridge=np.maximum(constants["quadratic"] / self._gains, 1e-300),
            threshold=constants["epsilon"],
            low=self._low * gains,
            high=self._high * gains,
        )

    def multipliers(self) -> Floats:
        return np.clip(self.variables["y"] / self._gains, self._low, self._high)


class KernelDual:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, derive_seed(seed, ORDER_STREAM)
        oracle, zeros = problem.oracle, np.zeros(problem.oracle.rows)
        gains = oracle.weights / (2 * problem.regulariser.l2 * oracle.rows)
        self._programme = DualProgramme(oracle, np.arange(oracle.rows), gains, zeros, zeros)
        self.multipliers = zeros

    def steps(self) -> Iterator[Record]:
        oracle, variables = self._problem.oracle, self._programme.variables
        kernel = kernel_matrix(oracle.columns, oracle.dimension)
        spent, budget = 0.0, float(FIRST_SWEEPS * oracle.rows**2)
        while spent < PIVOT_COST * len(free_among(variables)) ** 3 or not spent:
            if spent > CERTIFICATE_COST * oracle.nonzeros:
                yield self._record()
            sweep(kernel, variables, int(budget), derive_seed(self._seed, int(spent)))
            spent, budget = spent + budget, min(spent + budget, WORK_BETWEEN_LOOKS)
        solve_exactly(oracle, kernel, variables)
        yield self._record()

    def _record(self) -> Record:
        problem, oracle = self._problem, self._problem.oracle
        self.multipliers[:] = self._programme.multipliers()
        cut = oracle.cut_of(self.multipliers)
        x = problem.regulariser.project_binding(cut.minus_gradient / (2 * problem.regulariser.l2))
        x, objective, _ = problem.measure(x)
        return Record(
            "kernel-dual", x, oracle.rows, objective, True, oracle.fev, problem.certificate.bound(cut)
        )
