"""Puts together the last phase of a plan: Newton's method, its way to step, and its start."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, cast

from sps_cli.problem.problem import Problem
from sps_cli.solvers import plan
from sps_cli.solvers.best import Best
from sps_cli.solvers.exact.conjugate_gradients import ConjugateGradients, Escalating, FrequentBlock
from sps_cli.solvers.exact.newton import Newton, Start
from sps_cli.solvers.exact.newton_steps import NewtonSteps
from sps_cli.solvers.exact.newton_systems import System
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.solvers.exact.splitting import smooth_or_split
from sps_cli.solvers.exact.working_set import WorkingSet
from sps_cli.solvers.shape import free_bytes
from sps_cli.system.arrays import Floats

if TYPE_CHECKING:
    from sps_cli.problem.joint import JointOracle


def start_of(
    problem: Problem, phase: plan.Lagrangian, x: Floats, multipliers: Floats | None, warm: bool, best: Best
) -> Start:
    oracle = problem.oracle
    sigma = min(SCHEDULE.first_sigma, phase.largest_first_sigma) * phase.head_start
    if multipliers is not None and best.bound:
        sigma *= SCHEDULE.handover_growth(best.gap or 0.0)
    elif warm:
        sigma *= SCHEDULE.warm_growth
        if multipliers is None and oracle.loss.kink_multiplier:  # centres the smoothing on the kink
            multipliers = oracle.loss.kink_multiplier * oracle.targets
    return Start(x, multipliers, sigma)


def lagrangian(
    problem: Problem, way: plan.Steps, start: Start, best: Best, started: Callable[[Newton], None]
) -> Newton | WorkingSet:
    """`started` hears of each Newton solver, of which a working set makes several."""

    def newton(steps_for: Callable[[Problem], NewtonSteps], problem: Problem, start: Start) -> Newton:
        started(solver := Newton(problem, steps_for(problem), start))
        return solver

    each = partial(newton, partial(_steps, way, best))
    return WorkingSet(problem, each, start) if isinstance(way, plan.OnWorkingSet) else each(problem, start)


def _steps(way: plan.Steps, best: Best, problem: Problem) -> NewtonSteps:
    system: System
    match way:
        case plan.ProximalByGram():
            from sps_cli.solvers.exact.proximal import ByGram

            return ByGram(problem)
        case plan.ProximalByColumns(block):
            from sps_cli.solvers.exact.proximal_columns import ByColumns

            return ByColumns(problem, block)
        case plan.OnWorkingSet(0):
            system = _escalating(problem, _budget_on_picked_columns(problem), 0)
        case plan.InRowSpace(most_rows) | plan.OnWorkingSet(most_rows):
            from sps_cli.solvers.exact.row_space import RowSpace

            system = RowSpace(problem, most_rows)
        case plan.OverClasses():
            from sps_cli.solvers.joint.systems import JointGradients

            system = JointGradients(cast("JointOracle", problem.oracle), way, _allowed_gap(problem, best))
        case plan.InColumnSpace(budget, block, in_group):
            grouped = _over_groups(problem, budget, in_group, best) if in_group else None
            system = grouped or _escalating(problem, budget, block, best)
    return smooth_or_split(problem, system, balanced=isinstance(way, plan.OnWorkingSet))


def _budget_on_picked_columns(problem: Problem) -> float:
    regulariser, oracle = problem.regulariser, problem.oracle
    # A set that couples the weights makes CG slow, however sparse the columns are.
    budget = plan.cg_budget(oracle.dimension, free_bytes(oracle), picked=regulariser.binding.separable)
    if regulariser.polyhedron and not regulariser.l2 and budget < math.inf:
        return 0.0  # a constraint spreads weight over columns with next to no curvature, where CG fails
    return budget


def _allowed_gap(problem: Problem, best: Best | None) -> Callable[[], float]:
    regulariser = problem.regulariser
    by_gradient = regulariser.l2 > 0 and regulariser.smooth and not problem.oracle.loss.has_kinks
    return lambda: problem.tol * best.objective if best and by_gradient else 0.0


def _over_groups(problem: Problem, budget: float, in_group: int, best: Best) -> Escalating | None:
    from sps_cli.problem.fields import field_groups
    from sps_cli.solvers.exact.group_gradients import GroupGradients

    if not (fields := field_groups(problem.oracle.columns, in_group)):
        return None
    return Escalating(problem.oracle, GroupGradients(fields, _allowed_gap(problem, best)), budget)


def _escalating(problem: Problem, budget: float, block: int, best: Best | None = None) -> Escalating:
    oracle = problem.oracle
    by_rows, frequent = (
        problem.regulariser.l2 > 0 and oracle.loss.has_prox,
        FrequentBlock(oracle, block) if block else None,
    )
    return Escalating(oracle, ConjugateGradients(by_rows, frequent, _allowed_gap(problem, best)), budget)
