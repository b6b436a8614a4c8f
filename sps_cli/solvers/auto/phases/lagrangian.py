"""The last phase: the augmented Lagrangian method of newton/method.py, with the parts that the plan names."""

from collections.abc import Iterator

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.newton.assembly import make_steps
from sps_cli.solvers.auto.newton.method import AugmentedLagrangian, NewtonIterate
from sps_cli.solvers.auto.newton.schedule import handover_growth
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart


def run(problem: Problem, start: WarmStart, choice: plan.Lagrangian, context: PhaseContext) -> PhaseRun:
    def newton(problem: Problem, start: WarmStart, sigma: float) -> Iterator[NewtonIterate]:
        steps = make_steps(problem, choice, start.prices, context)
        return AugmentedLagrangian(problem, steps, start, sigma, context.constants).iterates(context.best)

    start, sigma = _first_round(problem, start, choice.first_sigma, context)
    if choice.working_set:
        from sps_cli.solvers.auto.newton.working_set import on_working_sets

        iterates = on_working_sets(problem, start, sigma, newton, context.constants.schedule)
    else:
        iterates = newton(problem, start, sigma)
    for iterate in iterates:
        yield Iterate(iterate.record, iterate.multipliers)
    return context.from_best_point(start._replace(multipliers=iterate.multipliers, prices=iterate.prices))


def _first_round(
    problem: Problem, start: WarmStart, sigma: float, context: PhaseContext
) -> tuple[WarmStart, float]:
    """Returns the first round's start and sigma. The better the start, the less smoothing it needs."""
    oracle = problem.oracle
    schedule = context.constants.schedule
    if start.multipliers is not None and context.best.bound:
        return start, sigma * handover_growth(schedule, context.best.gap)
    if not start.has_point:
        return start, sigma
    if start.multipliers is None and oracle.loss.kink_multiplier:  # this centres the smoothing on the kink
        start = start._replace(multipliers=oracle.loss.kink_multiplier * oracle.targets)
    return start, sigma * schedule.warm_growth
