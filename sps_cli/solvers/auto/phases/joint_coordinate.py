"""Dual ascent for a loss that joins the classes, with l2 alone. The weights are x = mean(a u') / (2 l2).

A step changes all multipliers of one row, whose curvature is q = |a|^2 / (2 l2 rows). For Crammer and
Singer's loss it is exact, by a projection onto the simplex (Keerthi et al., KDD 2008). For the multinomial
loss it goes towards the gradient's multipliers, as far as the entropy's concavity proves to be safe
(Shalev-Shwartz and Zhang, Mathematical Programming 155, 2016).

Free intercepts are centre + m mean(u) / (2 l2), with a small share m. After each sweep the centre moves
there, which is the method of multipliers for sum(u) = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_cli.native.coordinate import HOT_SHARE, MARGIN_SHARE
from sps_cli.native.vectors import derive_seed
from sps_cli.problem.joint import JointOracle
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.ascent.dual_point import ORDER_STREAM
from sps_cli.solvers.auto.ascent.pacing import Pacing
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.linear_systems.constants import WORK_BETWEEN_STOP_CHECKS
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats, Integers

ROUNDING_GAP = 1e-15  # a row with a smaller gap has the multipliers of its scores


def run(problem: Problem, start: WarmStart, choice: plan.JointDualAscent, context: PhaseContext) -> PhaseRun:
    oracle = problem.oracle
    assert isinstance(oracle, JointOracle)
    pacing = Pacing(problem, context.constants, context.constants.costs.easy_passes, choice.rival_passes)
    ascent = _JointAscent(problem, oracle, start, context)
    active = np.flatnonzero(oracle.weights > 0)
    while True:
        if problem.free_intercept and len(active):
            ascent.damp_intercepts(active)
        ascent.sweep(active, pacing.goal, pacing.passes)
        x, objective, scores = problem.measure(oracle.from_data(ascent.raw))
        bound = problem.bound_of(ascent.multipliers) or 0.0
        ascent.work += ascent.one_pass
        record = Record("coordinate", x, oracle.rows, objective, True, oracle.fev, bound)
        iterate = Iterate(record, ascent.multipliers.copy())
        yield iterate
        if pacing.should_hand_over(ascent.work / ascent.one_pass, context.best.gap):
            return context.from_best_point(start._replace(multipliers=iterate.multipliers))
        active = ascent.active_rows(scores)
        pacing.advance(objective, bound)


class _RowsVisited(NamedTuple):
    active: Integers  # those that are not set aside
    gap: float  # the sum of the rows' gaps
    gain: float  # of the dual
    worst_gap: float


class _JointAscent:
    """Holds the multipliers, and the weights `raw` in the form that the kernels take."""

    def __init__(
        self, problem: Problem, oracle: JointOracle, start: WarmStart, context: PhaseContext
    ) -> None:
        self._oracle = oracle
        self._constants = context.constants.ascent
        self._seed = derive_seed(context.seed, ORDER_STREAM)
        self._ridge = 2 * problem.regulariser.l2
        self._margin = math.inf  # a row that is further from a kink is set aside
        if start.multipliers is None:
            self.multipliers = oracle.by_rows()
            minus_gradient = np.zeros(oracle.dimension)
        else:
            self.multipliers = start.multipliers.copy()
            minus_gradient = oracle.cut_of(start.multipliers).minus_gradient
        self._row_steps = oracle.row_steps(self.multipliers)
        self.raw = oracle.to_data(minus_gradient / self._ridge)
        self._intercepts = (
            oracle.by_columns(self.raw)[-1] if problem.free_intercept else np.empty(0)
        )  # a view
        self._centres = start.x[problem.regulariser.size :].copy()
        self._intercepts += self._centres
        self._share = 1.0
        self.one_pass = oracle.nonzeros + oracle.rows
        self.work = 0

    def active_rows(self, scores: Floats) -> Integers:
        """Returns the rows that are near a kink, or whose multipliers are not those of their scores."""
        oracle = self._oracle
        active = oracle.weights > 0
        if oracle.loss.has_kinks:
            near_kink = oracle.terms.leads(scores) <= self._margin
            active &= near_kink | (oracle.terms.gaps(scores, self.multipliers) > ROUNDING_GAP)
        return np.flatnonzero(active)

    def damp_intercepts(self, rows: Integers) -> None:
        """Chooses m as damping.py does for one score. Each class has about 2 / classes of the leverage."""
        oracle = self._oracle
        kept_leverage = self._constants.first_leverage
        loss_curvature = 0.0 if oracle.loss.has_kinks else oracle.scores_per_row * self._ridge * oracle.rows
        squares = oracle.row_squares[rows] + loss_curvature
        mean_square = squares.mean()
        least_square = self._constants.least_length * mean_square
        if least_square == 0:  # the rows are empty, and only the intercepts' column gives them a length
            mean_square = 1.0
            least_square = 1.0
        leverage = float((1 / np.maximum(squares, least_square)).sum()) * 2 / oracle.scores_per_row
        share = kept_leverage / max(leverage, kept_leverage / mean_square)
        self._intercepts[:] = self._centres + (self._intercepts - self._centres) * (share / self._share)
        self._row_steps = oracle.row_steps(self.multipliers, share)
        self._share = share

    def sweep(self, active: Integers, goal: float, passes: float) -> None:
        """Visits the active rows until their gaps sum to `goal`, or so many passes of work are done."""
        stop = self.work + passes * self.one_pass
        while len(active) and self.work < stop:
            work_before = self.work
            visit = self._visit(active, self._margin)
            active = visit.active
            self._margin = MARGIN_SHARE * visit.worst_gap
            if visit.gap > goal:
                self._revisit(active, visit.gain, self.work - work_before)
            if not visit.gap + self._recentre() > goal:
                return

    def _recentre(self) -> float:
        """Moves the centres, and returns the part of the gap that is owed to the multipliers' imbalance."""
        moved = self._intercepts - self._centres
        self._centres = self._intercepts.copy()
        self._intercepts += moved
        return float(np.abs(moved).sum()) * self._ridge * self._oracle.rows / self._share

    def _revisit(self, rows: Integers, gain: float, work: int) -> None:
        """Visits the rows that gained most again, as near copies with different labels need many visits."""
        gaining = rows[self._row_steps.gains[rows] > self._constants.revisit_gain * gain / max(len(rows), 1)]
        stop = self.work + HOT_SHARE * work
        while len(gaining) > 1 and self.work < stop:
            work_before = self.work
            own_gain = self._visit(gaining, math.inf).gain
            if own_gain * work <= gain * (self.work - work_before):  # all rows gain as fast
                return

    def _visit(self, active: Integers, margin: float) -> _RowsVisited:
        oracle = self._oracle
        products = len(active) * oracle.scores_per_row
        parts = 1 + int(products * self.one_pass / oracle.rows / WORK_BETWEEN_STOP_CHECKS)
        kept = []
        gap = 0.0
        gain = 0.0
        worst_gap = 0.0
        for part in range(parts):
            oracle.check_stop()
            rows = np.ascontiguousarray(active[part::parts])
            seed = derive_seed(self._seed, self.work)
            visit = self._row_steps.visit(rows, self.raw, 1 / (self._ridge * oracle.rows), margin, seed)
            kept.append(rows[: visit["kept"]])
            gap += visit["gap"]
            gain += visit["gain"]
            worst_gap = max(worst_gap, visit["worst"])
            self.work += visit["work"]
        oracle.count(products)
        return _RowsVisited(np.concatenate(kept), gap, gain, worst_gap)
