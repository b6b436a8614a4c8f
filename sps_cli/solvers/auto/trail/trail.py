"""Proximal Newton steps along a path of l1, for a loss without kinks.

As in glmnet (Friedman, Hastie and Tibshirani, Journal of Statistical Software 33, 2010), each point starts
from the one before, on the columns that the sequential strong rule picks (Tibshirani et al., Journal of the
Royal Statistical Society B 74, 2012). A step d solves the programme of programme.py exactly, with the Hessian
A' diag(h) A of some earlier curvatures h. Its conditions say that the multipliers

    u - h * (A d)

have slopes of exactly l1 along the weights in use, and of no more along the other working columns. So those
multipliers need no scaling to prove a bound, and their gap is of the second order in the error of h. One step
a point is often enough.
"""

import math
from contextlib import suppress

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.phase import HeadStart
from sps_cli.solvers.auto.trail.programme import KeptProgramme
from sps_cli.solvers.auto.trail.slopes import SlopeCeilings
from sps_cli.solvers.auto.trail.working_columns import WorkingColumns
from sps_cli.solvers.best import ROUNDING
from sps_cli.solvers.linear_systems.outer_products import cost_of_row
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.selection import places_of_largest
from sps_cli.system.team import Stopped

PHASE = "trail"
LEAST_NEWCOMERS = 16  # a pass over the working columns costs the same for so many as for one
COPY_COST = 4  # of turning an entry of the working columns into one of the rows, in nonzeros visited
MOST_HALVINGS = 30  # of a step. A shorter one gains only rounding
MOST_FAILURES = 2  # points that the plan had to finish, before the trail is given up


class _Point:
    """Weights on the working columns, with the loss and its derivatives there."""

    def __init__(self, problem: Problem, working: WorkingColumns, x: Floats) -> None:
        self.x = x
        self.scores = working.scores(x)
        total, self.multipliers, self.curvatures = problem.oracle.terms.derivatives(self.scores)
        self.loss = total / problem.oracle.rows
        penalised = x[working.places < problem.regulariser.size]
        self._square = float(penalised @ penalised)
        self._size = float(np.abs(penalised).sum())

    def objective(self, problem: Problem) -> float:
        return self.loss + problem.regulariser.l2 * self._square + problem.regulariser.l1 * self._size


class Trail:
    """It follows one classifier on the same rows, with at most so many working columns."""

    def __init__(self, most_columns: int, constants: AutoConstants) -> None:
        self._most_columns = most_columns
        self._constants = constants
        self._walk: _Walk | None = None
        self._failures = 0

    def follow(self, problem: Problem, start: Floats) -> HeadStart | None:
        """Goes to the next point. `start` is where the last one ended, which may be off the trail."""
        if self._failures >= MOST_FAILURES:
            return None
        if self._walk is None and np.count_nonzero(start) + LEAST_NEWCOMERS > self._most_columns:
            return None
        walk = self._walk
        self._walk = None
        with suppress(Stopped):
            walk = walk or _Walk(problem, start, self._most_columns, self._constants)
            head_start, is_certified = walk.go_to(problem)
            if is_certified:
                self._walk = walk
            else:
                self._failures += 1
            return head_start
        return None


class _Walk:
    """What is kept from point to point, for as long as each is certified."""

    def __init__(self, problem: Problem, start: Floats, most_columns: int, constants: AutoConstants) -> None:
        oracle = problem.oracle
        self._most_columns = most_columns
        self._constants = constants
        self._ceilings = SlopeCeilings(oracle)
        in_data = oracle.matrix.columns
        places = np.append(np.arange(in_data, oracle.dimension), np.flatnonzero(start[:in_data]))
        working = WorkingColumns(oracle.columns, places, oracle.threads)
        self._point = _Point(problem, working, start[places])
        self._programme = KeptProgramme(problem, working, self._point.curvatures, constants.systems)
        self._ceilings.of(oracle, self._point.multipliers, problem.regulariser.l1)
        self._last_l1 = problem.regulariser.l1
        self._stale_work = 0.0  # of the further steps that this Hessian has needed

    def go_to(self, problem: Problem) -> tuple[HeadStart | None, bool]:
        """Returns how far it got, and whether that closes the gap."""
        oracle = problem.oracle
        l1 = problem.regulariser.l1
        start = self._record(problem, "start", None)
        strong = max(2 * l1 - self._last_l1, self._constants.proximal.near * l1)
        self._last_l1 = l1
        has_room = self._admit(problem, np.abs(self._ceilings.estimates), min(strong, l1))
        reached = None
        for _ in range(self._constants.costs.newton_steps if has_room else 0):
            oracle.check_stop()
            multipliers, is_whole = self._step(problem)
            if self._is_likely_solved(problem, multipliers, is_whole):
                multipliers, bound, ceilings = self._prove(problem, multipliers)
                record = self._record(problem, PHASE, bound)
                reached = HeadStart([start, record], multipliers)
                if bound >= (1 - problem.tol) * record.sample_objective:
                    return reached, True
                before = len(self._programme.working)
                if not self._admit(problem, ceilings, l1):
                    break
                if len(self._programme.working) > before:
                    continue
            self._consider_new_hessian(problem)
        return reached, False

    def _admit(self, problem: Problem, slopes: Floats, least: float) -> bool:
        """Takes in columns whose slope exceeds `least`, the steepest first. It is False without room."""
        programme = self._programme
        slopes = slopes.copy()
        slopes[programme.working.places] = 0
        wanting = int(np.count_nonzero(slopes > least))
        if not wanting:
            return True
        room = self._most_columns - len(programme.working)
        if room <= 0:
            return False
        likely = np.flatnonzero(slopes > self._constants.proximal.near * least)
        count = min(max(min(wanting, len(programme.working)), LEAST_NEWCOMERS), room)
        newcomers = likely[places_of_largest(slopes[likely], count)]
        programme.admit(problem, newcomers)
        self._point.x = np.append(self._point.x, np.zeros(len(newcomers)))
        return True

    def _step(self, problem: Problem) -> tuple[Floats, bool]:
        """Takes a step. Returns the model's multipliers, and whether they are as its conditions have them."""
        oracle = problem.oracle
        regulariser = problem.regulariser
        programme = self._programme
        working = programme.working
        here = self._point
        gradient = -working.sums(oracle.weights * here.multipliers) / oracle.rows
        if regulariser.l2:
            gradient += 2 * regulariser.l2 * here.x * (working.places < regulariser.size)
        there = _Point(problem, working, programme.minimum(problem, here.x, gradient))
        oracle.count(2 * oracle.rows * working.nonzeros / (oracle.nonzeros + oracle.rows))
        modelled = here.multipliers - programme.curvatures * (there.scores - here.scores)
        least, greatest = oracle.intervals()
        multipliers = np.minimum(np.maximum(modelled, least), greatest)
        is_whole = np.array_equal(multipliers, modelled)
        allowed = (1 + ROUNDING) * here.objective(problem)
        for _ in range(MOST_HALVINGS):
            if there.objective(problem) <= allowed:
                self._point = there
                break
            there = _Point(problem, working, (here.x + there.x) / 2)
            is_whole = False
            self._stale_work = math.inf
        return multipliers, is_whole

    def _is_likely_solved(self, problem: Problem, multipliers: Floats, is_whole: bool) -> bool:
        """Judges the gap on the working columns alone."""
        oracle = problem.oracle
        point = self._point
        weighted = oracle.weights * multipliers / oracle.rows
        height = float(oracle.terms.dual_sums(multipliers)[0]) / oracle.rows
        above_cut = point.loss - height + float(weighted @ point.scores)
        allowed = (1 - self._constants.thresholds.tol_share) * problem.tol * point.objective(problem)
        if is_whole or above_cut > allowed:
            return above_cut <= allowed
        working = self._programme.working
        regulariser = problem.regulariser
        slopes = np.abs(working.sums(weighted)) - 2 * regulariser.l2 * np.abs(point.x)
        excess = slopes[working.places < regulariser.size].max(initial=0) / regulariser.l1 - 1
        return above_cut + max(excess, 0) * (point.objective(problem) - point.loss) <= allowed

    def _prove(self, problem: Problem, multipliers: Floats) -> tuple[Floats, float, Floats]:
        """Returns the multipliers as they count, their bound on all columns, and the slopes' ceilings."""
        oracle = problem.oracle
        if problem.free_intercept:
            multipliers = oracle.balanced(multipliers)
        ceilings = self._ceilings.of(oracle, multipliers, problem.regulariser.l1)
        height, positive, negative = (oracle.terms.dual_sums(multipliers) / oracle.rows).tolist()
        # Without a set, a bound depends only on the slopes' magnitudes, and falls as they rise.
        bound = problem.bound_of_balanced(multipliers, Cut(height, ceilings, positive + negative))
        return multipliers, bound or 0.0, ceilings

    def _record(self, problem: Problem, phase: str, bound: float | None) -> Record:
        oracle = problem.oracle
        point = self._point
        x = np.zeros(oracle.dimension)
        x[self._programme.working.places] = point.x
        if bound is None:
            return Record(phase, x, oracle.rows, point.objective(problem), True, oracle.fev)
        x, objective, scores = problem.objective_from(x, point.scores)
        return Record(phase, x, oracle.rows, objective, True, oracle.fev, bound, scores=scores)

    def _consider_new_hessian(self, problem: Problem) -> None:
        """Renews the Hessian once further steps have cost as much, and drops the columns that are far out."""
        oracle = problem.oracle
        costs = self._constants.costs
        working = self._programme.working
        count = len(working)
        self._stale_work += 2 * working.nonzeros + costs.visit * oracle.rows + count**2 + costs.step_overhead
        products = oracle.rows * cost_of_row(working.nonzeros / oracle.rows, count).per_row
        factorisation = self._constants.systems.factorisation_cost(count)
        copy = COPY_COST * working.nonzeros + 2 * costs.step_overhead
        if self._stale_work < copy + products + factorisation:
            return
        point = self._point
        if not np.array_equal(point.curvatures, self._programme.curvatures):
            kept = self._still_needed(problem)
            working = WorkingColumns(oracle.columns, working.places[kept], oracle.threads)
            point.x = point.x[kept]
            self._programme = KeptProgramme(problem, working, point.curvatures, self._constants.systems)
        self._stale_work = 0.0

    def _still_needed(self, problem: Problem) -> Integers:
        places = self._programme.working.places
        is_near = (
            np.abs(self._ceilings.estimates[places]) > self._constants.proximal.near * problem.regulariser.l1
        )
        return np.flatnonzero((self._point.x != 0) | is_near | (places >= problem.oracle.matrix.columns))
