"""The sweeps of coordinate ascent between two certificates, in one process or in a team.

`run(active, goal, budget)` visits the active rows until their gaps sum to `goal`, or `budget` work is done.
It overwrites `active`.
"""

import numpy as np

from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.auto.ascent.dual_point import DualPoint
from sps_cli.solvers.auto.constants import AscentConstants
from sps_cli.system.arrays import Floats, Integers

WORK_BETWEEN_STOP_CHECKS = 1e8  # larger sweeps go in interleaved parts, so that no signal waits long


class LocalSweeps:
    """Sweeps in one process, with a subspace step every few passes if that is wanted."""

    def __init__(
        self,
        oracle: Oracle,
        point: DualPoint,
        one_pass: float,
        subspace_steps: bool,
        constants: AscentConstants,
    ) -> None:
        self._oracle = oracle
        self._point = point
        self._one_pass = one_pass
        self._subspace_steps = subspace_steps
        self._constants = constants

    def run(self, active: Integers, goal: float, budget: float) -> None:
        kernel = self._point.kernel
        first_products = kernel.products
        stop = kernel.work + budget
        interval = self._constants.subspace_passes * self._one_pass if self._subspace_steps else budget
        earlier_multipliers = self._point.multipliers.copy()
        next_subspace_step = kernel.work + interval
        while kernel.work < stop and len(active):
            active, gap = self._sweep(active, goal, min(stop - kernel.work, interval))
            if not gap > goal:
                break
            if self._subspace_steps and kernel.work >= next_subspace_step:
                from sps_cli.solvers.auto.ascent.subspace_step import subspace_step  # most runs end sooner

                subspace_step(self._oracle, self._point, earlier_multipliers, self._constants)
                earlier_multipliers = self._point.multipliers.copy()
                next_subspace_step = kernel.work + interval
        self._oracle.count(kernel.products - first_products)

    def _sweep(self, active: Integers, goal: float, budget: float) -> tuple[Integers, float]:
        """Returns the rows that are still active, and the sum of their gaps."""
        oracle = self._oracle
        kernel = self._point.kernel
        parts = 1 + int(len(active) / oracle.rows * self._one_pass / WORK_BETWEEN_STOP_CHECKS)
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


class TeamSweeps:
    """Each of P ranks steps on its own rows as if every other made the same change, so with P times q.

    After a sweep their weights are averaged, which adds the true changes and cannot lower the dual (CoCoA+:
    Ma et al., ICML 2015).
    """

    def __init__(self, oracle: Oracle, point: DualPoint, one_pass: float, constants: AscentConstants) -> None:
        self._oracle = oracle
        self._point = point
        self._one_pass = one_pass
        self._sum_cost = constants.work_per_sum * len(point.raw)

    def run(self, active: Integers, goal: float, budget: float) -> None:
        oracle = self._oracle
        kernel = self._point.kernel
        ranks = oracle.team.size
        first_products = kernel.products
        spent = 0.0
        all_active = oracle.total_of(len(active))
        while spent < budget and all_active:
            parts = 1 + int(all_active / oracle.rows * self._one_pass / ranks / WORK_BETWEEN_STOP_CHECKS)
            first_work = kernel.work
            kept = []
            own_gap = 0.0
            for part in range(parts):
                sums_before = self._point.sums.copy()
                rows, part_gap = self._sweep_own(
                    np.ascontiguousarray(active[part::parts]), goal / ranks / parts
                )
                kept.append(rows)
                own_gap += part_gap
                self._average_changes(sums_before)
            active = np.concatenate(kept)
            own = np.array([own_gap, kernel.work - first_work, len(active)], np.float64)
            gap, work, all_active = oracle.total(own)
            spent += work
            if not gap + ranks * kernel.recentre() > goal:
                break
        oracle.count(oracle.total_of(kernel.products - first_products))

    def _sweep_own(self, rows: Integers, goal: float) -> tuple[Integers, float]:
        """Sweeps this rank's rows, and repeats while that costs less than a sum over ranks.

        Returns the rows that are still active, and the first sweep's gap.
        """
        kernel = self._point.kernel
        stop = kernel.work + self._sum_cost
        count, first_gap = kernel.run(rows, goal, 0)
        gap = first_gap
        while count and gap > first_gap / 10 and kernel.work < stop:
            count, gap = kernel.run(rows[:count], goal, 0)
        return rows[:count], first_gap

    def _average_changes(self, sums_before: Floats) -> None:
        team = self._oracle.team
        self._oracle.check_stop()
        sums = self._point.sums
        sums -= sums_before
        np.multiply(team.sparse_sum(sums), 1 / team.size, out=sums)
        sums += sums_before
        self._point.apply_prox()
