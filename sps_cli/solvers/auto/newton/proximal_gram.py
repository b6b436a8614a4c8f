"""Proximal Newton directions for few columns: exactly, on a Gram matrix that is kept up to date."""

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.proximal import ProximalSteps
from sps_cli.solvers.auto.newton.step_programmes import dense_hessian
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.system.arrays import Array, Floats, Integers


class GramProximalSteps(ProximalSteps):
    def __init__(self, problem: Problem, constants: AutoConstants) -> None:
        super().__init__(problem, constants)
        self._gram = Gram(problem.oracle, constants.systems)

    def _minimum(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> tuple[Integers, Array]:
        all_columns = np.arange(len(x))
        variables = self._programmes.variables(all_columns, x, ridge, downhill)
        hessian = dense_hessian(self._gram, loss, rough)
        # Early on most weights change sides, each at the cost of a pivot, for a model that is soon outdated.
        if rough and len(x) > self._limits.least_newcomers and not self._oracle.loss.has_kinks:
            self._programmes.sweep(hessian, variables, self._constants.most_sweeps)
        else:
            self._programmes.solve_exactly(hessian, variables)
        return all_columns, variables

    def _aim(self, loss: SmoothedLoss, kept: Integers, change: Floats) -> None:
        loss.aim(change)
