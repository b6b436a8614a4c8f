"""From a method's name and the settings to a solver."""

from sps_cli.problem.problem import Problem
from sps_cli.settings import DEFAULT_ITERATIONS, Settings
from sps_cli.solvers.auto import Auto
from sps_cli.solvers.record import Solver
from sps_cli.solvers.run import Limits
from sps_cli.system.arrays import Floats


def limits(settings: Settings) -> Limits:
    budgets = settings.max_iter, settings.max_fev, settings.max_time
    endless = settings.method != "auto" and budgets == (None, None, None)
    return Limits(settings.tol, DEFAULT_ITERATIONS if endless else settings.max_iter, settings.max_fev)


def make_solver(
    problem: Problem, settings: Settings, start: Floats, multipliers: Floats | None = None
) -> Solver:
    if settings.method == "auto":
        return Auto(problem, start, settings.seed, settings.vss is not False, multipliers)
    from sps_cli.solvers.paper.methods import paper_solver

    return paper_solver(problem, settings, start)
