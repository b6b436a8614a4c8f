"""When steps that neither stall nor converge should give the fallback its turn.

They first get as much work as the fallback is likely to need. So a wrong guess costs about twice the best.
"""

import math

from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.auto.phase import PhaseContext
from sps_cli.solvers.linear_systems.constants import DENSE_SPEED


class Patience:
    """Looks at the gap whenever the steps have cost another half of `work`, to see if they only creep."""

    def __init__(self, oracle: Oracle, work: float, context: PhaseContext) -> None:
        self._oracle = oracle
        self._span = work / 2
        self._best = context.best
        self._constants = context.constants
        self._steps = 0  # since the last look, which found this cost and this gap
        self._cost = self._cost_so_far()
        self._gap = math.inf

    def _cost_so_far(self) -> float:
        oracle = self._oracle
        passes = oracle.fev / oracle.rows
        of_passes = passes * self._constants.costs.one_pass(oracle.rows, oracle.nonzeros)
        return of_passes + oracle.work.cubed_orders / 3 / DENSE_SPEED

    def runs_out(self) -> bool:
        """It is asked after each step."""
        schedule = self._constants.schedule
        self._steps += 1
        if self._steps < self._constants.costs.newton_steps:  # one round may take as many as a typical run
            return False
        cost = self._cost_so_far()
        if cost - self._cost + self._steps * self._constants.costs.step_overhead < self._span:
            return False
        earlier_gap = self._gap
        self._steps = 0
        self._cost = cost
        self._gap = self._best.objective - (self._best.bound or 0.0)
        return self._gap > schedule.patient_progress * earlier_gap
