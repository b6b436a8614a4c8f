"""The sweeps of coordinate ascent between two certificates, in one process or in a team.

`run(active, goal, budget)` visits the active rows until their gaps sum to `goal`, or `budget` work is done.
It overwrites `active`.
"""

import numpy as np

from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.auto.ascent.dual_point import DualPoint
from sps_cli.solvers.linear_systems.constants import WORK_BETWEEN_STOP_CHECKS
from sps_cli.system.arrays import Integers


class Sweeps:
    """Sweeps with a subspace step after each `subspace_interval` of work, which may be infinite."""

    def __init__(self, oracle: Oracle, point: DualPoint, one_pass: float, subspace_interval: float) -> None:
        self._oracle = oracle
        self._point = point
        self._one_pass = one_pass
        self._subspace_interval = subspace_interval

    def run(self, active: Integers, goal: float, budget: float) -> bool:
        """Returns whether the sweeps ended for their goal, and not for their budget."""
        kernel = self._point.kernel
        first_products = kernel.products
        stop = kernel.work + budget
        interval = self._subspace_interval
        earlier_multipliers = self._point.multipliers.copy()
        next_subspace_step = kernel.work + interval
        while kernel.work < stop and self._oracle.total_of(len(active)):
            active, gap = self._sweep(active, goal, min(stop - kernel.work, interval))
            if not gap > max(goal, kernel.least_goal()):
                break
            if kernel.work >= next_subspace_step:
                from sps_cli.solvers.auto.ascent.subspace_step import subspace_step  # most runs end sooner

                subspace_step(self._oracle, self._point, earlier_multipliers)
                earlier_multipliers = self._point.multipliers.copy()
                next_subspace_step = kernel.work + interval
        self._oracle.count(kernel.products - first_products)
        return kernel.work < stop

    def _sweep(self, active: Integers, goal: float, budget: float) -> tuple[Integers, float]:
        """Returns the rows that are still active, and the sum of their gaps."""
        oracle = self._oracle
        kernel = self._point.kernel
        own_share = oracle.total_of(len(active)) / oracle.rows / oracle.team.size
        # A large sweep goes in interleaved parts, so that no signal waits long.
        parts = 1 + int(own_share * self._one_pass / WORK_BETWEEN_STOP_CHECKS)
        # With a budget of 0 the kernel visits a part once, and leaves the centres where they are.
        part_budget = int(min(budget, WORK_BETWEEN_STOP_CHECKS / 2)) if parts == 1 else 0
        kept = []
        gap = 0.0
        for part in range(parts):
            oracle.check_stop()
            rows = np.ascontiguousarray(active[part::parts])
            count, part_gap = kernel.run(rows, goal / parts, part_budget)
            kept.append(rows[:count])
            gap += part_gap
        if parts > 1:
            gap += kernel.recentre()
        return np.concatenate(kept), gap
