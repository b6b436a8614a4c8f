"""Newton's method on the few columns that can be nonzero, for sparse models of wide data."""

from collections.abc import Callable, Iterator

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.solvers.best import Best
from sps_cli.solvers.exact.newton import Newton, Start
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.selection import places_of_largest

LEAST_NEWCOMERS = 200  # a factorisation of so many columns is almost free
NEWCOMER_SHARE = 0.5  # of the nonzero weights. More saves restarts, and slows each step
SETTLED_SHARE = 0.1  # of the columns: with fewer left out, sigma may grow
MOST_RESTARTS = 300  # against cycling


class WorkingSet:
    """After each round, the columns that gain most join the nonzero ones. Bounds come from all columns.

    `start_newton(problem, start)` makes the solver for one choice of columns.
    """

    ending = "stalled"

    def __init__(
        self, problem: Problem, start_newton: Callable[[Problem, Start], Newton], start: Start
    ) -> None:
        self._problem, self._start_newton = problem, start_newton
        self._x, self.multipliers, self._sigma = start

    def steps(self, best: Best) -> Iterator[Record]:
        problem, oracle = self._problem, self._problem.oracle
        cut = oracle.evaluate(self._x).cut if self.multipliers is None else oracle.cut_of(self.multipliers)
        gains = self._gains(cut)
        if (polyhedron := problem.regulariser.polyhedron) and np.count_nonzero(self._x) > oracle.rows:
            # A projection onto a budget fills every weight, where the optimum needs about one for each row.
            likely = np.argsort(-gains, kind="stable")[:LEAST_NEWCOMERS]
            self._x = np.append(polyhedron.confined(self._x[: len(gains)], likely), self._x[len(gains) :])
        for restarts_left in range(MOST_RESTARTS, -1, -1):
            kept = self._choose(gains)
            narrow = problem.with_columns(kept, oracle.columns.subset(kept))
            narrow.certificate.prices = problem.certificate.prices
            solver = self._start_newton(narrow, Start(self._x[kept], self.multipliers, self._sigma))
            self.multipliers = solver.loss.multipliers
            for record in solver.steps(best):
                self._x = np.zeros(oracle.dimension)
                self._x[kept] = record.x
                promising = (record.lower_bound or 0.0) >= (1 - problem.tol) * record.sample_objective
                if not (solver.round_ended or promising):
                    yield record._replace(x=self._x, lower_bound=None)
                    continue
                multipliers, problem.certificate.prices = self.multipliers, narrow.certificate.prices
                cut = oracle.cut_of(oracle.balanced(multipliers) if problem.free_intercept else multipliers)
                yield record._replace(x=self._x, lower_bound=problem.certificate.bound(cut))
                gains = self._gains(cut)
                if restarts_left and (left_out := self._left_out(gains, kept)):
                    # While many columns still want in, a larger sigma would be wasted.
                    growth = 2.0 if left_out < SETTLED_SHARE * len(kept) else 1.0
                    self._sigma = min(solver.sigma * growth, SCHEDULE.last_sigma)
                    break
            else:
                return

    def _gains(self, cut: Cut) -> Floats:
        regulariser = self._problem.regulariser
        return regulariser.binding.gains(
            self._problem.certificate.priced(cut).minus_gradient[: regulariser.size]
        )

    def _choose(self, gains: Floats) -> Integers:
        problem = self._problem
        needed = self._x != 0
        needed[problem.oracle.matrix.columns :] = True
        if polyhedron := problem.regulariser.polyhedron:
            needed[polyhedron.needed_columns()] = True
        newcomers = max(LEAST_NEWCOMERS, int(NEWCOMER_SHARE * np.count_nonzero(needed)))
        outside = np.flatnonzero(~needed[: len(gains)])
        needed[outside[places_of_largest(gains[outside], newcomers)]] = True
        return np.flatnonzero(needed)

    def _left_out(self, gains: Floats, kept: Integers) -> int:
        """How many columns outside gain more than it takes to be nonzero."""
        regulariser = self._problem.regulariser
        inside = kept[kept < regulariser.size]
        price = regulariser.entry_price(gains[inside], self._x[inside])
        return int(np.count_nonzero(np.delete(gains, inside) > price))
