"""A lower bound where neither a penalty nor a bounded set gives one.

Then a cut proves something only if it does not fall along any ray of the set: for each free weight,
g = mean(u a) must be 0. With D each multiplier's room in its interval, the least change for that is

    u <- u - D A (A' D A / rows)^-1 g.

It falls mostly on rows at a kink, where it costs the dual nothing. It is repeated until g is down to the
rounding of its own sum. The bound is then exact for columns that differ from the data's by that rounding.
"""

import numpy as np

from sps_cli.numerics.cholesky import damped_cholesky, with_raised_diagonal
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.polyhedron import LinearConstraints
from sps_cli.problem.problem import Problem
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.system.arrays import Floats
from sps_cli.system.resources import available_memory

MOST_COLUMNS = 3000  # one factorisation of more would keep a signal waiting
SQUARE_MATRICES = 6  # in memory at once
SHRINKAGE = 0.25  # of the tolerance: it gives room to the multipliers at the ends of their intervals
MOST_FACTORISATIONS = 6  # a new one is due where multipliers ran out of room
MOST_REFINEMENTS = 3  # with one factor; each wins back the digits that its rounding lost
DAMPINGS = (1e-14, 1e-12, 1e-9)  # of the diagonal, for dependent columns


def unpenalised_bound(
    problem: Problem, multipliers: Floats, prices: Floats | None, x: Floats, constants: SystemConstants
) -> float | None:
    """Returns a bound that holds whatever the penalty, from multipliers and a point that are nearly optimal.

    Returns None if the multipliers cannot be made feasible, or prove nothing.
    """
    if not _can_repair(problem):
        return None
    oracle = problem.oracle
    certificate = problem.certificate
    share = 1 - SHRINKAGE * min(max(problem.tol, 1e-12), 1e-2)
    u = share * multipliers
    low, high = oracle.intervals()
    constraints: _ConstraintRows | None = None
    if problem.regulariser.polyhedron is not None and prices is not None:
        constraints = _ConstraintRows(oracle, problem.regulariser.polyhedron.linear)
        prices = share * prices
    free = certificate.open_weights(x)
    cut = certificate.priced(oracle.cut_of(u), prices)
    for _ in range(MOST_FACTORISATIONS):
        free |= certificate.falls_along(cut)
        kept = np.flatnonzero(free)
        room = np.minimum(np.minimum(u - low, high - u), cut.mass)
        gram = Gram(oracle, constants, exact=True).scaled_sum(oracle.weights * room, 1.0)
        if constraints is not None and prices is not None:
            constraints.add_to(gram, prices, cut.mass)
        oracle.work.factorisations += 1
        factor = damped_cholesky(with_raised_diagonal(gram[np.ix_(kept, kept)]), DAMPINGS)
        if factor is None:
            return None
        for _ in range(MOST_REFINEMENTS):
            direction = np.zeros(len(x))
            direction[kept] = factor.solve(cut.minus_gradient[kept])
            unclipped = u - room * oracle.scores(direction)
            u = np.clip(unclipped, low, high)
            price_ran_out = False
            if constraints is not None and prices is not None:
                prices, price_ran_out = constraints.moved(prices, direction)
            cut = certificate.priced(oracle.cut_of(u), prices)
            if not certificate.falls_along(cut).any():
                bound = certificate.level_bound(cut, x)
                return bound if bound > 0 else None
            if oracle.total_of(float(np.count_nonzero(u != unclipped))) or price_ran_out:
                break
    return None


def _can_repair(problem: Problem) -> bool:
    oracle = problem.oracle
    if not problem.regulariser.without_linear().feasible.separable:
        return False
    if oracle.dimension > MOST_COLUMNS or oracle.loss.joins_classes:
        return False
    return 8 * SQUARE_MATRICES * oracle.dimension**2 < min(oracle.team.gather(available_memory()))


class _ConstraintRows:
    """The linear constraints, which take part as further rows. Their prices are their multipliers."""

    def __init__(self, oracle: Oracle, linear: LinearConstraints) -> None:
        self._linear = linear
        self._sizes = np.abs(linear.normals) @ oracle.peaks(True)[linear.columns]
        self._room = np.empty(0)

    def add_to(self, gram: Floats, prices: Floats, mass: float) -> None:
        linear = self._linear
        self._room = self._sizes * np.minimum(prices - linear.least_prices, mass * self._sizes)
        gram[np.ix_(linear.columns, linear.columns)] += (linear.normals.T * self._room) @ linear.normals

    def moved(self, prices: Floats, direction: Floats) -> tuple[Floats, bool]:
        """Returns the prices after a step, and whether one of them ran out of room."""
        linear = self._linear
        unclipped = prices + self._room * (linear.normals @ direction[linear.columns])
        prices = np.maximum(unclipped, linear.least_prices)
        return prices, bool((unclipped != prices).any())
