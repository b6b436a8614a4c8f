"""The last phase: the augmented Lagrangian method of newton/method.py, with the parts that the plan names."""

import math
from collections.abc import Iterator

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.newton.assembly import make_steps
from sps_cli.solvers.auto.newton.method import AugmentedLagrangian, NewtonIterate
from sps_cli.solvers.auto.newton.patience import Patience
from sps_cli.solvers.auto.newton.schedule import ROUNDING_GAP, growth, handover_growth
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart

RUNAWAY = 1e30  # times the best objective or 1: a fallback that gets there ends before it overflows


def run(problem: Problem, start: WarmStart, choice: plan.Lagrangian, context: PhaseContext) -> PhaseRun:
    """Where the fallback interrupts the steps and does not end the run, they go on where they were."""
    fallback = choice.fallback
    patience = Patience(problem.oracle, math.inf if fallback is None else fallback.patience, context)
    for iterate in _iterates(problem, start, choice, context):
        yield Iterate(iterate.record, iterate.multipliers)
        if fallback is not None and patience.runs_out():
            yield from _fall_back(problem, start, fallback.choice, context)
            fallback = None
    if fallback is not None:
        yield from _fall_back(problem, start, fallback.choice, context)
    return context.from_best_point(start._replace(multipliers=iterate.multipliers, prices=iterate.prices))


def _fall_back(
    problem: Problem, start: WarmStart, choice: plan.Lagrangian, context: PhaseContext
) -> Iterator[Iterate]:
    best = context.best
    gap = math.inf if best.gap is None else best.gap
    if best.counts_as_zero or gap <= ROUNDING_GAP:  # only rounding is left
        return
    afresh = context.from_best_point(WarmStart(start.x))  # the multipliers of a stall may be anywhere
    for iterate in _iterates(problem, afresh, choice, context):
        if not iterate.record.sample_objective < RUNAWAY * max(best.objective, 1.0):
            return
        yield Iterate(iterate.record, iterate.multipliers)


def _iterates(
    problem: Problem, start: WarmStart, choice: plan.Lagrangian, context: PhaseContext
) -> Iterator[NewtonIterate]:
    def newton(problem: Problem, start: WarmStart, sigma: float) -> Iterator[NewtonIterate]:
        steps = make_steps(problem, choice, start.prices, context)
        method = AugmentedLagrangian(problem, steps, start, sigma, context.constants, choice.is_fallback)
        return method.iterates(context.best)

    start, sigma = _first_round(problem, start, choice.first_sigma, context)
    if not choice.working_set:
        return newton(problem, start, sigma)
    from sps_cli.solvers.auto.newton.working_set import on_working_sets

    return on_working_sets(problem, start, sigma, newton, context.constants)


def _first_round(
    problem: Problem, start: WarmStart, sigma: float, context: PhaseContext
) -> tuple[WarmStart, float]:
    """Returns the first round's start and sigma. The better the start, the less smoothing it needs."""
    oracle = problem.oracle
    schedule = context.constants.schedule
    if start.multipliers is not None and context.best.bound:
        return start, min(sigma * handover_growth(context.best.gap), schedule.last_sigma)
    if not start.has_point:
        return start, sigma
    if start.multipliers is None and oracle.loss.kink_multiplier:  # this centres the smoothing on the kink
        start = start._replace(multipliers=oracle.loss.kink_multiplier * oracle.targets)
    return start, sigma * growth(schedule, steps=0)  # the first round would only lose the good point
