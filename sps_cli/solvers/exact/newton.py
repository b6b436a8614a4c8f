"""A proximal augmented Lagrangian method with semismooth Newton steps, for every loss, penalty and set.

Source: Rockafellar's proximal method of multipliers (Mathematics of Operations Research 1, 1976), with the
inner solver of Li, Sun and Toh (SIAM Journal on Optimization 28, 2018).

Write each loss as  max_u  u r - c(u),  with the residual r = target - a . x. A round holds the multipliers'
centres v, a penalty parameter sigma and a point x0 fixed, and minimises the augmented Lagrangian

    L(x) = l2 |x|^2 + mean( max_u  u r - c(u) - (u - v)^2 / (2 sigma) ) + |x - x0|_P^2 / 2 + splitting(x).

The maximiser u(x) is the prox of sigma c at v + sigma r: for the hinge, that number clipped to its interval.
So L is smooth, with the gradient 2 l2 x - mean(u a) + P (x - x0), and a generalised Hessian that sums
sigma a a' over the rows whose u is not clipped. A smooth loss enters as it is. The diagonal P keeps the
Hessian regular where l2 does not, and splitting.py adds the same kind of term for l1 and the set. Or else
proximal.py keeps those as they are, and puts them into each step.

A Newton step solves Hessian d = -gradient, and searches the line exactly. The round ends once

    decrement = -gradient . d  <=  inner_accuracy * (mean (u - v)^2 / sigma + |x - x0|_P^2 + the splitting's),

which is Rockafellar's relative criterion: the inner error is small beside the outer step. Then comes the
multiplier update, v <- u(x) and x0 <- x, and sigma grows. Every u(x) is dual feasible, so each step gives a
lower bound. The run that drives it stops at the gap; the method itself ends when rounds no longer narrow it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import Smoothed, SmoothedLoss
from sps_cli.solvers.best import Best
from sps_cli.solvers.exact.newton_steps import NewtonSteps
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats

SAMPLED_ROWS = 2000  # for sizes of columns that may be rough


class Start(NamedTuple):
    x: Floats
    multipliers: Floats | None
    sigma: float  # times a typical residual, as everywhere in the schedule


class Newton:
    def __init__(self, problem: Problem, steps: NewtonSteps, start: Start) -> None:
        self._problem, self._steps, self._x, self.sigma = problem, steps, start.x, start.sigma
        oracle, regulariser = problem.oracle, problem.regulariser
        self.loss = SmoothedLoss(oracle, start.x, start.multipliers)
        self._residual_size = oracle.residual_per_multiplier(self.loss.scores)
        self._ridge = np.zeros(oracle.dimension)
        self._ridge[: regulariser.size] = 2 * regulariser.l2
        self._squares = self._column_squares()
        steps.start(self.loss, start.x, self._squares)
        self._centre, self._proximal = start.x, np.zeros(oracle.dimension)  # x0 and P
        self._multiplier_size, self._decrement = 1.0, math.inf
        self._taken, self._decrement_share = 0, math.inf  # steps so far, and the last one's gain
        self.round_ended = False
        self._touches = False  # whether the cut is within the tolerance of the loss at x
        self.ending = "stalled" if regulariser.certifiable else "stationary"

    def _column_squares(self) -> Floats:
        oracle, regulariser = self._problem.oracle, self._problem.regulariser
        if regulariser.smooth and regulariser.l2 > 0:  # then they only set P, which may be rough or 0
            stride = 1 + oracle.rows // SAMPLED_ROWS
            rows = np.arange(0, oracle.matrix.rows, stride)
            return oracle.column_means(
                oracle.matrix.take(rows), np.full(len(rows), float(stride)), squared=True
            )
        squares = oracle.column_means(oracle.matrix, oracle.weights, squared=True)
        return np.where(squares > 1e-290, squares, 1.0)

    def steps(self, best: Best) -> Iterator[Record]:
        objectives: list[float] = []  # at the end of each round
        least_gap, idle_rounds = math.inf, 0
        while True:
            here, count, solved = self._update_multipliers(best.objective), 0, False
            cut_short = self._steps.cut_short
            while not solved and count < SCHEDULE.most_inner_steps:
                count += 1
                here, step, solved = self._step(here, self._is_rough(count), best.objective)
                self.round_ended = solved or count == SCHEDULE.most_inner_steps
                record = self._record(here, step, solved, best.objective)
                yield record
            objectives.append(record.sample_objective)
            if best.bound is None and self._is_stationary(objectives, best.objective):
                return
            gap = min(record.sample_objective, best.objective) - (record.lower_bound or 0.0)
            narrowed = gap < SCHEDULE.progress * least_gap
            least_gap, idle_rounds = (gap, 0) if narrowed else (least_gap, idle_rounds + 1)
            if idle_rounds >= SCHEDULE.patience(self.sigma, least_gap / (best.objective or 1.0)):
                self.ending = "stationary" if best.bound is None else "stalled"
                return
            if idle_rounds and self.sigma > SCHEDULE.drifting_sigma:
                self.loss.refresh(self._x)
            self.sigma = SCHEDULE.next_sigma(self.sigma, count, solved, self._steps.cut_short - cut_short)

    def _is_rough(self, step_in_round: int) -> bool:
        """Whether the optimum is still so far that a sampled Hessian will do."""
        if self._problem.oracle.loss.has_kinks:
            return self.sigma < SCHEDULE.rough_sigma and step_in_round <= SCHEDULE.rough_steps
        return self._decrement_share > SCHEDULE.rough_decrement and self._taken < SCHEDULE.rough_steps

    def _is_stationary(self, objectives: list[float], least: float) -> bool:
        """The stopping rule while no lower bound is known: a rule of thumb."""
        recent = objectives[-SCHEDULE.settled_rounds - 1 :]
        flat = max(recent) - least <= SCHEDULE.settled_share * self._problem.tol * least
        settled = flat and self._touches and len(recent) > SCHEDULE.settled_rounds
        return settled or least <= SCHEDULE.zero * self._residual_size

    def _update_multipliers(self, objective: float) -> Smoothed:
        if self._problem.oracle.loss.classifies and self._problem.certifiable:
            self._multiplier_size = SCHEDULE.multiplier_size(self._multiplier_size, objective)
        sigma = self._multiplier_size * self.sigma / self._residual_size
        weight = self._multiplier_size * SCHEDULE.proximal_weight / (self.sigma * self._residual_size)
        self._centre, self._proximal = self._x, np.maximum(weight * self._squares - self._ridge, 0.0)
        self._proximal[: self._problem.regulariser.size] *= self._steps.proximal_share
        self._decrement = math.inf
        self._steps.update_multipliers(self._x, sigma)
        return self.loss.recentre(sigma)

    def _step(self, here: Smoothed, rough: bool, objective: float) -> tuple[Smoothed, float, bool]:
        """One Newton step. Also returns its length, and whether the round's problem is solved well enough."""
        downhill = here.cut.minus_gradient - self._ridge * self._x - self._proximal * (self._x - self._centre)
        taken = self._steps.step(self.loss, self._x, self._ridge + self._proximal, downhill, rough)
        if taken is None:
            return here, 0.0, True
        self._x, step, decrement = taken
        here = self.loss.advance(step)
        outer_step = here.moved / self.loss.sigma + float(self._proximal @ (self._x - self._centre) ** 2)
        outer_step += self._steps.moved()
        only_noise = step == 0 or self._decrement / 2 <= decrement <= SCHEDULE.noise * objective
        self._decrement, self._decrement_share = decrement, decrement / (objective or 1.0)
        self._taken += 1
        return here, step, decrement <= SCHEDULE.inner_accuracy * outer_step or only_noise

    def _record(self, here: Smoothed, step: float, solved: bool, least: float) -> Record:
        problem, x = self._problem, self._steps.feasible(self._x)
        oracle, regulariser = problem.oracle, problem.regulariser
        value = here.value if x is self._x else oracle.loss_at(self._steps.scores_near(self.loss, self._x, x))
        x, objective = problem.clear_of_margins(oracle, x, self.loss.scores, regulariser.value(x) + value)
        bound = self._bound(here, x, objective, solved, min(least, objective))
        return Record(self._steps.name, x, oracle.rows, objective, True, oracle.fev, bound, step)

    def _bound(self, here: Smoothed, x: Floats, objective: float, solved: bool, least: float) -> float | None:
        problem, multipliers = self._problem, self.loss.multipliers
        bound, regulariser = problem.certificate.bound(here.cut), problem.regulariser
        # An l1 this weak drowns in the gradient's rounding, and the bound without it is close enough.
        faint = regulariser.l1 and not regulariser.l2 and regulariser.value(x) < problem.tol * objective / 4
        if bound is None or faint:
            below = objective - here.cut.constant + float(here.cut.minus_gradient @ x)
            self._touches = below <= max(problem.tol, SCHEDULE.rounding_gap) * objective
            due = self.round_ended and self._touches
            level = problem.bound_without_penalty(multipliers, x) if due else None
            if bound is None or level is not None and least - level <= problem.tol * least:
                return level
        # A closer look costs about a pass, so it waits for a bound that may end the run.
        shrunk = 1 - problem.certificate.shrinkage(here.cut)
        near = shrunk**2 <= SCHEDULE.shrunk_squared * problem.tol and not problem.oracle.loss.has_kinks
        hopeful = least - bound <= (problem.tol + shrunk * near) * least
        if problem.free_intercept:
            bound = problem.bound_of(multipliers) or 0.0 if hopeful or solved else 0.0
        elif hopeful and least - bound > problem.tol * least:
            bound = max(bound, problem.bound_of(multipliers, here.cut) or 0.0)
        if least - bound > problem.tol * least:
            repaired = self._steps.repaired(self.loss, x, here.cut, objective)
            bound = bound if repaired is None else max(bound, problem.bound_of(repaired) or 0.0)
        return bound
