"""Chooses whether a problem's path of l1 is followed on a kept working set."""

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.overrides import Overrides
from sps_cli.solvers.auto.planning import Planning
from sps_cli.solvers.auto.shape import Structure, measure_shape
from sps_cli.solvers.auto.trail.slopes import MOST_DIRECTIONS
from sps_cli.solvers.auto.trail.trail import Trail

OTHER_VECTORS = 6  # that a trail keeps over the rows or the columns, beside its directions
KEPT_SHARE = 0.25  # of the free memory, for the trails of all classifiers


def plan_trail(problem: Problem, overrides: Overrides) -> Trail | None:
    oracle = problem.oracle
    if overrides.plan is not None or oracle.loss.has_kinks or oracle.loss.joins_classes:
        return None
    shape = measure_shape(problem, objective=1.0)  # only a loss with kinks needs its objective
    most_columns = _TrailPlanner(
        shape, overrides, Structure(oracle.columns, overrides.constants.systems)
    ).plan()
    return None if most_columns is None else Trail(most_columns, overrides.constants)


class _TrailPlanner(Planning):
    def plan(self) -> int | None:
        """Returns the most columns that the working set may have, or None for no trail."""
        shape = self._shape
        vectors = 8 * (MOST_DIRECTIONS + OTHER_VECTORS) * (shape.rows + shape.columns) * shape.classifiers
        fits = self._estimates.can_copy() and vectors < KEPT_SHARE * shape.free_bytes
        valid = shape.has_l1 and not shape.has_set and shape.ranks == 1 and not shape.on_disk and fits
        if not self._uses("trail", valid, pays=True):
            return None
        # Beyond, a factorisation costs more than the descent over columns that solves a whole point.
        costs = self._costs
        descent = costs.easy_passes * (costs.one_pass(shape.rows, shape.nonzeros) + costs.step_overhead)
        affordable = self._estimates.factorised_in(descent / max(shape.nonzeros, 1))
        return min(
            affordable, self._limits.few_columns, self._estimates.most_factorised(1 / shape.classifiers)
        )
