"""From a method's name and the settings to a solver."""

from sps_cli.problem.problem import Problem
from sps_cli.settings import DEFAULT_ITERATIONS, Settings
from sps_cli.solvers.auto import Auto
from sps_cli.solvers.auto.overrides import Overrides, overrides_in_force
from sps_cli.solvers.record import Solver
from sps_cli.solvers.run import Limits
from sps_cli.system.arrays import Floats


def limits(settings: Settings) -> Limits:
    """Returns when a run stops. Only `auto` ends by itself, so the others get a budget if they have none."""
    has_budget = any(limit is not None for limit in (settings.max_iter, settings.max_fev, settings.max_time))
    max_iter = settings.max_iter
    if settings.method != "auto" and not has_budget:
        max_iter = DEFAULT_ITERATIONS
    return Limits(settings.tol, max_iter, settings.max_fev)


def make_solver(
    problem: Problem,
    settings: Settings,
    start: Floats,
    multipliers: Floats | None = None,
    overrides: Overrides | None = None,
) -> Solver:
    """Returns the solver that the settings name. Only `auto` takes `multipliers` and `overrides`."""
    if overrides is None:
        overrides = overrides_in_force()
    if settings.method == "auto":
        return Auto(problem, start, settings.seed, multipliers, overrides)
    from sps_cli.solvers.paper.methods import paper_solver

    return paper_solver(problem, settings, start)
