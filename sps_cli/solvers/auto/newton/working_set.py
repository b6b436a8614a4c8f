"""Newton's method on the few columns that can be nonzero, for sparse models of wide data.

After each round, the nonzero columns are joined by as many of those that gain most. Bounds
come from all columns.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import presolve
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.method import NewtonIterate
from sps_cli.solvers.auto.phase import WarmStart
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.selection import places_of_largest

# Runs Newton's method on a problem, from a start and a first sigma.
RunNewton = Callable[[Problem, WarmStart, float], Iterator[NewtonIterate]]


def on_working_sets(
    problem: Problem, start: WarmStart, sigma: float, newton: RunNewton, constants: AutoConstants
) -> Iterator[NewtonIterate]:
    """Yields the iterates in all columns, and starts `newton` again whenever the working set changes."""
    oracle = problem.oracle
    cut = oracle.evaluate(start.x).cut if start.multipliers is None else oracle.cut_of(start.multipliers)
    gains = _gains(problem, cut, start.prices)
    start = start._replace(x=_sparse_start(problem, start.x, gains, constants))
    for restarts_left in range(constants.schedule.most_restarts, -1, -1):
        kept = _choose_columns(problem, start.x, gains, constants)
        narrow = presolve.restricted(problem, kept)
        for iterate in newton(narrow.problem, start._replace(x=narrow.from_original(start.x)), sigma):
            record = iterate.record
            x = narrow.to_original(record.x)
            may_end_run = (record.lower_bound or 0.0) >= (1 - problem.tol) * record.sample_objective
            if not (iterate.ends_round or may_end_run):
                yield iterate._replace(record=record._replace(x=x, lower_bound=None))
                continue
            multipliers = (
                oracle.balanced(iterate.multipliers) if problem.free_intercept else iterate.multipliers
            )
            cut = oracle.cut_of(multipliers)
            bound = problem.certificate.bound(cut, iterate.prices)
            yield iterate._replace(record=record._replace(x=x, lower_bound=bound))
            gains = _gains(problem, cut, iterate.prices)
            if restarts_left and _leaves_some_out(problem, x, gains, kept):
                sigma = iterate.sigma  # while columns still want in, a larger one would be wasted
                start = WarmStart(x, iterate.multipliers, iterate.prices, has_point=True)
                break
        else:
            return  # Newton's method has ended by itself


def _gains(problem: Problem, cut: Cut, prices: Floats | None) -> Floats:
    """Returns how fast the loss falls as each weight leaves 0."""
    regulariser = problem.regulariser
    return regulariser.binding.gains(
        problem.certificate.priced(cut, prices).minus_gradient[: regulariser.size]
    )


def _sparse_start(problem: Problem, x: Floats, gains: Floats, constants: AutoConstants) -> Floats:
    """A projection onto a budget fills every weight, where the optimum needs about one for each row."""
    polyhedron = problem.regulariser.polyhedron
    if polyhedron is None or np.count_nonzero(x) <= problem.oracle.rows:
        return x
    size = problem.regulariser.size
    likely = np.argsort(-gains, kind="stable")[: constants.thresholds.least_newcomers]
    return np.append(polyhedron.confined(x[:size], likely), x[size:])


def _choose_columns(problem: Problem, x: Floats, gains: Floats, constants: AutoConstants) -> Integers:
    needed = x != 0
    needed[problem.oracle.matrix.columns :] = True
    if problem.regulariser.polyhedron is not None:
        needed[problem.regulariser.polyhedron.needed_columns()] = True
    newcomers = max(int(np.count_nonzero(needed)), constants.thresholds.least_newcomers)
    outside = np.flatnonzero(~needed[: len(gains)])
    needed[outside[places_of_largest(gains[outside], newcomers)]] = True
    return np.flatnonzero(needed)


def _leaves_some_out(problem: Problem, x: Floats, gains: Floats, kept: Integers) -> bool:
    """Says whether a column outside the working set gains more than it takes to be nonzero."""
    inside = kept[kept < problem.regulariser.size]
    price = problem.regulariser.entry_price(gains[inside], x[inside])
    return bool((np.delete(gains, inside) > price).any())
