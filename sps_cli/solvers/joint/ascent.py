"""Dual ascent for a loss that joins the classes, with l2 alone. The weights are x = mean(a u') / (2 l2).

A step changes all multipliers of one row, whose curvature is q = |a|^2 / (2 l2 rows). For Crammer and
Singer's loss it is exact, by a projection onto the simplex (Keerthi et al., KDD 2008). For the multinomial
loss it goes towards the gradient's multipliers, as far as the entropy's concavity proves to be safe
(Shalev-Shwartz and Zhang, Mathematical Programming 155, 2016).

Free intercepts are centre + m mean(u) / (2 l2), with a small share m. After each sweep the centre moves
there, which is the method of multipliers for sum(u) = 0.
"""

import math
from collections.abc import Iterator

import numpy as np

from sps_cli.native.vectors import derive_seed
from sps_cli.problem.joint import JointOracle
from sps_cli.problem.problem import Problem
from sps_cli.solvers.best import Best
from sps_cli.solvers.exact.coordinate import ORDER_STREAM, WIDE_PACE, while_ahead
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Array, Floats, Integers

PACE = WIDE_PACE
MARGIN_SHARE = 0.3  # of the worst gap: a row that is further from a kink is set aside
WORK_BETWEEN_LOOKS = 2e8  # nonzeros times classes
KEPT_LEVERAGE = 10.0  # of the intercepts. More shortens all steps, and with less they overshoot
HOT_SHARE = 0.6  # of a visit's work, spent again on the rows that gained most


class JointAscent:
    def __init__(self, problem: Problem, x: Floats, multipliers: Floats | None, seed: int) -> None:
        assert isinstance(problem.oracle, JointOracle)
        self._problem, self._oracle = problem, problem.oracle
        oracle, self._seed = problem.oracle, derive_seed(seed, ORDER_STREAM)
        self.multipliers = oracle.by_rows() if multipliers is None else multipliers.copy()
        self._rows = oracle.row_steps(self.multipliers)
        self._ridge, self._margin = 2 * problem.regulariser.l2, math.inf
        start = (
            np.zeros(oracle.dimension) if multipliers is None else oracle.cut_of(multipliers).minus_gradient
        )
        self._raw = oracle.to_data(start / self._ridge)
        self._intercepts = oracle.by_columns(self._raw)[-1] if problem.free_intercept else np.empty(0)
        self._centres, self._share = x[problem.regulariser.size :].copy(), 1.0
        self._intercepts += self._centres
        self._one_pass, self._work = oracle.nonzeros + oracle.rows, 0

    def steps(self, best: Best, rival_passes: float) -> Iterator[Record]:
        return while_ahead(
            self._iterates(), lambda: self._work / self._one_pass, best, self._problem.tol, rival_passes, PACE
        )

    def _iterates(self) -> Iterator[Record]:
        problem, oracle = self._problem, self._oracle
        active, goal, passes = np.flatnonzero(oracle.weights > 0), 0.0, PACE.first_passes
        while True:
            if problem.free_intercept and len(active):
                self._damp(active)
            self._solve(active, goal, self._work + passes * self._one_pass)
            x, objective, scores = problem.measure(oracle.from_data(self._raw))
            bound = problem.bound_of(self.multipliers) or 0.0
            self._work += self._one_pass
            yield Record("coordinate", x, oracle.rows, objective, True, oracle.fev, bound)
            active = np.flatnonzero((oracle.weights > 0) & self._restless(scores))
            goal = oracle.rows * max(
                PACE.gap_share * (objective - bound), PACE.tol_share * problem.tol * objective
            )
            passes = min(2 * passes, 4 * PACE.most_passes)

    def _damp(self, rows: Integers) -> None:
        """As damping.py does for one score. Each class has about 2 / classes of the rows' leverage."""
        oracle = self._oracle
        softness = 0.0 if oracle.loss.has_kinks else oracle.scores_per_row * self._ridge * oracle.rows
        squares = oracle.row_squares[rows] + softness
        leverage = (
            float((1 / np.maximum(squares, squares.mean() / 10 or 1.0)).sum()) * 2 / oracle.scores_per_row
        )
        share = KEPT_LEVERAGE / max(leverage, KEPT_LEVERAGE / (squares.mean() or 1.0))
        self._intercepts[:] = self._centres + (self._intercepts - self._centres) * (share / self._share)
        self._rows, self._share = oracle.row_steps(self.multipliers, share), share

    def _recentre(self) -> float:
        """Returns the part of the gap that is owed to the multipliers' imbalance."""
        moved, self._centres = self._intercepts - self._centres, self._intercepts.copy()
        self._intercepts += moved
        return float(np.abs(moved).sum()) * self._ridge * self._oracle.rows / self._share

    def _restless(self, scores: Floats) -> Array | bool:
        """A mask of the rows that are near a kink, or whose multipliers are not those of their scores."""
        oracle = self._oracle
        if not oracle.loss.has_kinks:
            return True
        return (oracle.terms.leads(scores) <= self._margin) | (
            oracle.terms.gaps(scores, self.multipliers) > 1e-15
        )

    def _solve(self, active: Integers, goal: float, stop: float) -> None:
        while len(active) and self._work < stop:
            before = self._work
            active, gap, gain, worst = self._visit(active, self._margin)
            self._margin = MARGIN_SHARE * worst
            if gap > goal:
                self._revisit(active, gain, self._work - before)
            if not gap + self._recentre() > goal:
                return

    def _revisit(self, rows: Integers, gain: float, work: int) -> None:
        """Near copies with different labels need many more visits than the other rows."""
        hot, stop = (
            rows[self._rows.gains[rows] > PACE.hot * gain / max(len(rows), 1)],
            self._work + HOT_SHARE * work,
        )
        while len(hot) > 1 and (before := self._work) < stop:
            if self._visit(hot, math.inf)[2] * work <= gain * (self._work - before):
                return

    def _visit(self, active: Integers, margin: float) -> tuple[Integers, float, float, float]:
        """Returns the rows still active, the sums of their gaps and gains, and the worst gap."""
        oracle, kept, gap, gain, worst = self._oracle, [], 0.0, 0.0, 0.0
        products = len(active) * oracle.scores_per_row
        parts = 1 + int(products * self._one_pass / oracle.rows / WORK_BETWEEN_LOOKS)
        for part in range(parts):
            oracle.check_stop()
            rows, seed = np.ascontiguousarray(active[part::parts]), derive_seed(self._seed, self._work)
            visit = self._rows.visit(rows, self._raw, 1 / (self._ridge * oracle.rows), margin, seed)
            kept.append(rows[: visit["kept"]])
            gap, gain, worst = gap + visit["gap"], gain + visit["gain"], max(worst, visit["worst"])
            self._work += visit["work"]
        oracle.count(products)
        return np.concatenate(kept), gap, gain, worst
