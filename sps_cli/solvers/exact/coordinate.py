"""Dual coordinate ascent with shrinking (Hsieh, Chang, Lin, Keerthi and Sundararajan, ICML 2008).

With v = mean(u a) / (2 l2) and the weights x = prox(v), a step maximises the dual in one multiplier. For the
hinge that is u <- clip(u + r / q), with q = |a|^2 / (2 l2 rows). A smooth loss needs a few Newton steps in
one unknown (Yu, Huang and Lin, Machine Learning 85, 2011).

Frequent columns get a proximal term (see damping.py): their weights are prox(m v + (1 - m) centre), and after
each sweep the centres move to x. A free intercept is centre + m v, the multiplier of sum(u) = 0. A ball
acts as a larger l2, which ridge_search.py finds.

Each of P ranks steps on its own rows as if every other made the same change, so with P times q. After a sweep
their weights are averaged, which adds the true changes and cannot lower the dual (CoCoA+: Ma et al.,
ICML 2015).
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sps_cli.native.coordinate import MAPPED, Ascent, conjugate_curvatures, restless_rows
from sps_cli.native.vectors import derive_seed
from sps_cli.problem.problem import Problem
from sps_cli.problem.sets import soft_threshold
from sps_cli.solvers.best import Best
from sps_cli.solvers.exact.damping import choose_damping
from sps_cli.solvers.exact.ridge_search import RidgeSearch
from sps_cli.solvers.plan import COSTS
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats, Integers

ORDER_STREAM = 4
WORK_BETWEEN_LOOKS = 1e8  # at the watch
WORK_PER_SUM = 4  # nonzeros for each weight: about what it costs to join the ranks' weights


class Pace(NamedTuple):
    """Tuned by counted work on the text and one-hot sets of benchmarks/shapes.py and clicks.py."""

    # Passes of work between certificates, each of which costs about two. They double from the first.
    first_passes: float = 4.0
    most_passes: float = 16.0
    # The active rows are solved to this share of the gap, or of the tolerance. Less is lost on rows that
    # were wrongly set aside.
    gap_share: float = 0.01
    tol_share: float = 0.3
    # A row that gains this many times the mean is revisited. Fewer such rows get more visits each.
    hot: float = 10.0
    # Passes between leaps: see leap.py. Sooner, the slow rows have not yet shown themselves.
    leap_passes: float = 3.0
    # See damping.py. It halves while the centres' lag is a smaller share of the gap than the first figure,
    # and doubles above the second. From about 2 down, the centres overshoot.
    first_leverage: float = 20.0
    least_leverage: float = 2.5
    lag_shares: tuple[float, float] = (0.04, 0.4)
    # It hands over after this share of its rival's cost, if the rest of its way looks longer than that share.
    trial_share: float = 0.15
    remaining_share: float = 0.7
    # Or, after so many passes and below this gap, if it looks like ten times its way so far: that is
    # rounding.
    stuck_passes: float = 50.0
    stuck_gap: float = 1e-7
    # Below this gap, the rival is taken to cost no more than so many passes.
    tail_gap: float = 0.0
    tail_passes: float = 200.0


# On few columns a certificate is cheap, and one pass is often enough.
NARROW_PACE = Pace(first_passes=1.0, most_passes=8.0, gap_share=0.03, hot=3.0)
WIDE_PACE = Pace()
# Changes that cancel across ranks leave a slow tail, which Newton's method is soon done with.
TEAM_PACE = Pace(most_passes=8.0, trial_share=0.05, tail_gap=0.005)


def while_ahead(
    records: Iterator[Record],
    spent: Callable[[], float],
    best: Best,
    tol: float,
    rival_passes: float,
    pace: Pace,
) -> Iterator[Record]:
    """Until their rate of progress says that a rival of this cost would be done sooner.

    `spent` is in passes.
    """
    history: list[tuple[float, float]] = []
    goal = math.log(max(tol, 1e-14))
    for record in records:
        yield record
        passes, gap = spent(), best.gap or 1e-300
        if gap < pace.tail_gap:
            rival_passes = min(rival_passes, pace.tail_passes)
        history.append((passes, math.log(gap)))
        then, log_then = history[(len(history) - 1) // 2]
        rate = (log_then - math.log(gap)) / max(passes - then, 1.0)
        remaining = (math.log(gap) - goal) / max(rate, 1e-9)
        stuck = passes > pace.stuck_passes and gap < pace.stuck_gap and remaining > 10 * passes
        slow = (
            len(history) > 1
            and passes > pace.trial_share * rival_passes
            and remaining > pace.remaining_share * rival_passes
        )
        if stuck or slow or passes > rival_passes:
            return


class CoordinateAscent:
    """An iteration works on the restless rows, then scores all rows for the certificate."""

    def __init__(
        self, problem: Problem, x: Floats, multipliers: Floats | None, seed: int, wide: bool, damps: bool
    ) -> None:
        self._problem, self._wide, self._damps = problem, wide, damps
        self._pace = TEAM_PACE if problem.oracle.team.size > 1 else WIDE_PACE if wide else NARROW_PACE
        oracle, regulariser, columns = problem.oracle, problem.regulariser, problem.oracle.columns
        self.multipliers = np.zeros(oracle.matrix.rows) if multipliers is None else multipliers.copy()
        self._ridge, self._one_pass = 2 * regulariser.l2, oracle.nonzeros + COSTS.row_visit * oracle.rows
        self._raw, self._mapped = columns.to_data(x), None
        self._ball = RidgeSearch(problem) if regulariser.binding.scales else None
        if regulariser.l1 or regulariser.binding.constrains and not self._ball:
            self._mapped = np.zeros(len(self._raw), MAPPED)
            for name, side in (("low", -np.inf), ("high", np.inf)):
                ends = np.full(len(x), side)
                self._mapped[name] = columns.to_data(
                    ends if self._ball else regulariser.project_binding(ends)
                )
        self._ridge = self._ball.ridge if self._ball else self._ridge
        order_seed = derive_seed(seed, ORDER_STREAM) ^ oracle.team.rank
        self._ascent = Ascent(oracle.terms, self._raw, self.multipliers, self._mapped, order_seed)
        self._minus_gradient = (
            np.zeros(len(x)) if multipliers is None else oracle.cut_of(multipliers).minus_gradient
        )
        self._ascent.hot = self._pace.hot
        self._damped: Integers = np.empty(0, np.int64)  # without a free intercept
        self._lag = 0.0  # the part of the gap that is owed to their proximal terms
        self._kept_leverage, self._damped_for = self._pace.first_leverage, 0.0
        self.passes = 0.0  # the work so far

    def steps(self, best: Best, rival_passes: float) -> Iterator[Record]:
        return while_ahead(
            self._iterates(), lambda: self.passes, best, self._problem.tol, rival_passes, self._pace
        )

    def _iterates(self) -> Iterator[Record]:
        oracle = self._problem.oracle
        active, scores = np.flatnonzero(oracle.weights > 0), np.zeros(oracle.matrix.rows)
        goal, passes, earlier_bound = 0.0, self._pace.first_passes, 0.0
        while True:
            if not self._damped_for or self._damps:
                restless = (
                    restless_rows(oracle.terms, self.multipliers, scores, 0.0) if self.passes else active
                )
                self._damp(restless, scores)
            ridge = self._ridge
            (self._work if oracle.team.size == 1 else self._work_together)(
                active, goal, passes * self._one_pass
            )
            record, scores = self._certify()
            self.passes = max(self.passes + 1, oracle.total_of(self._ascent.work) / self._one_pass)
            yield record
            active = restless_rows(oracle.terms, self.multipliers, scores, self._ascent.margin)
            if not 0.9 < self._ridge / ridge < 1.1:  # all scores are about to change
                active = np.flatnonzero(oracle.weights > 0)
                self._ascent.margin = math.inf
            objective, bound = record.sample_objective, record.lower_bound or 0.0
            self._balance(self._lag / (objective - bound or 1.0), bound <= earlier_bound and not self._ball)
            goal = oracle.rows * max(
                self._pace.gap_share * (objective - bound),
                self._pace.tol_share * self._problem.tol * objective,
            )
            passes, earlier_bound = min(2 * passes, self._pace.most_passes), bound

    def _balance(self, lag_share: float, bound_fell: bool) -> None:
        """Between short steps and lagging centres, as residual balancing does in ADMM."""
        leverage = self._kept_leverage
        if lag_share > self._pace.lag_shares[1] or bound_fell and not self._problem.free_intercept:
            leverage *= 2
        elif lag_share < self._pace.lag_shares[0] and len(self._damped):
            leverage = max(leverage / 2, self._pace.least_leverage)
        if leverage != self._kept_leverage:
            self._kept_leverage, self._damped_for = leverage, 0.0

    def _damp(self, restless: Integers, scores: Floats) -> None:
        """Anew, whenever the number of rows that are free to move has halved or doubled."""
        problem, oracle, raw = self._problem, self._problem.oracle, self._raw
        columns, gain, last = oracle.columns, 1 / (self._ridge * oracle.rows), oracle.matrix.columns
        softness = conjugate_curvatures(oracle.terms, scores) / (gain * oracle.weights)
        squares = columns.row_squares(oracle.threads) + 1e-300
        freedom = oracle.total_of(float((squares / (squares + softness))[restless].sum()))
        if self._damped_for and 0.5 < freedom / self._damped_for < 2:
            return
        self._damped_for = freedom
        choose = partial(self._metric, restless, softness)
        # The first scores are 0 for every class. Only a ball gives each its own ridge.
        own = self.passes or self._ball
        damped, shares, metric, squares = choose() if own else columns.shared(("metric", self._damps), choose)
        self._damped = damped[damped < problem.regulariser.size]
        memory, centres = np.where(damped < problem.regulariser.size, 1 - shares, 1.0), raw[damped]
        sums = columns.to_data(self._minus_gradient / self._ridge)
        sums[damped] = shares * sums[damped] + memory * centres
        if self._mapped is None:
            raw[:] = sums
        else:
            self._map(sums, damped, shares)
        offset = columns.constant**2 * float(shares[damped >= last].prod())
        gain *= oracle.team.size
        self._ascent.set_metric(
            gain * metric, gain * offset, gain * (squares + offset), damped, memory, centres
        )

    def _metric(self, restless: Integers, softness: Floats) -> tuple[Integers, Floats, Floats, Floats]:
        """The damped columns and their shares; the metric, and the rows' squared lengths in it."""
        oracle, columns = self._problem.oracle, self._problem.oracle.columns
        damped, shares = choose_damping(self._problem, restless, softness, self._kept_leverage, self._damps)
        own, last = damped < oracle.matrix.columns, oracle.matrix.columns
        length = last if columns.scaled else min(int(damped[own].max(initial=-1)) + 2, last)
        metric = columns.factors[:length] ** 2
        metric[damped[own]] *= shares[own]
        if own.any():
            return damped, shares, metric, oracle.matrix.row_squares(np.sqrt(metric), oracle.threads)
        return damped, shares, metric, columns.row_squares(oracle.threads) + 1e-300

    def _map(self, sums: Floats, damped: Integers, shares: Floats) -> None:
        assert self._mapped is not None
        regulariser, mapped = self._problem.regulariser, self._mapped
        thresholds = mapped["threshold"]
        thresholds[: regulariser.size] = self._problem.oracle.columns.factors[: regulariser.size]
        thresholds *= regulariser.l1 / self._ridge
        thresholds[damped] *= shares
        mapped["sum"] = sums
        np.clip(soft_threshold(sums, thresholds), mapped["low"], mapped["high"], out=self._raw)

    def _work(self, active: Integers, goal: float, budget: float) -> None:
        oracle, ascent = self._problem.oracle, self._ascent
        products, stop = ascent.products, ascent.work + budget
        leaps = self._wide and oracle.loss.has_prox
        stretch = self._pace.leap_passes * self._one_pass if leaps else budget
        earlier, next_leap = self.multipliers.copy(), ascent.work + stretch
        while ascent.work < stop and len(active):
            # Large data goes in interleaved parts, so that no call keeps a signal waiting.
            parts = 1 + int(len(active) / oracle.rows * self._one_pass / WORK_BETWEEN_LOOKS)
            each = min(stop - ascent.work, stretch, WORK_BETWEEN_LOOKS / 2) if parts == 1 else 0
            kept, gap = [], 0.0
            for part in range(parts):
                oracle.check_stop()
                rows = np.ascontiguousarray(active[part::parts])
                count, part_gap = ascent.run(rows, goal / parts, int(each))
                kept.append(rows[:count])
                gap += part_gap
            active = np.concatenate(kept)
            gap += ascent.recentre() if parts > 1 else 0.0
            if not gap > goal:
                break
            if leaps and ascent.work >= next_leap:
                from sps_cli.solvers.exact.leap import leap

                leap(oracle, ascent, self.multipliers, earlier)
                earlier, next_leap = self.multipliers.copy(), ascent.work + stretch
        oracle.count(ascent.products - products)

    def _work_together(self, active: Integers, goal: float, budget: float) -> None:
        oracle, ascent, size = self._problem.oracle, self._ascent, self._problem.oracle.team.size
        products, spent, left = ascent.products, 0.0, oracle.total_of(len(active))
        while spent < budget and left:
            parts = 1 + int(left / oracle.rows * self._one_pass / size / WORK_BETWEEN_LOOKS)
            kept, gap, first_work = [], 0.0, ascent.work
            for part in range(parts):
                before = self._sums().copy()
                rows, part_gap = self._sweep_own(
                    np.ascontiguousarray(active[part::parts]), goal / size / parts
                )
                kept.append(rows)
                gap += part_gap
                self._average(before)
            active = np.concatenate(kept)
            gap, work, left = oracle.total(np.array([gap, ascent.work - first_work, len(active)], np.float64))
            spent += work
            if not gap + size * ascent.recentre() > goal:
                break
        oracle.count(oracle.total_of(ascent.products - products))

    def _sweep_own(self, rows: Integers, goal: float) -> tuple[Integers, float]:
        """Again while that is cheaper than a sum.

        Returns the rows still active, and the first sweep's gap.
        """
        ascent, stop = self._ascent, self._ascent.work + WORK_PER_SUM * len(self._raw)
        count, gap = ascent.run(rows, goal, 0)
        first_gap = gap
        while count and gap > first_gap / 10 and ascent.work < stop:
            count, gap = ascent.run(rows[:count], goal, 0)
        return rows[:count], first_gap

    def _sums(self) -> Floats:
        return self._raw if self._mapped is None else self._mapped["sum"]

    def _average(self, before: Floats) -> None:
        """Joins the ranks' changes since then."""
        oracle, sums, mapped = self._problem.oracle, self._sums(), self._mapped
        oracle.check_stop()
        sums -= before
        np.multiply(oracle.team.sparse_sum(sums), 1 / oracle.team.size, out=sums)
        sums += before
        if mapped is not None:
            np.clip(soft_threshold(sums, mapped["threshold"]), mapped["low"], mapped["high"], out=self._raw)

    def _certify(self) -> tuple[Record, Floats]:
        problem, oracle = self._problem, self._problem.oracle
        x = oracle.columns.from_data(self._raw)
        weights = x[: problem.regulariser.size]
        if self._ball:
            x = self._ball.onto_sphere(x)
        elif self._mapped is not None:  # dividing by the factors may have rounded a weight past its bound
            x = problem.regulariser.project_binding(x)
        x, objective, scores = problem.measure(x)
        cut = oracle.cut_of(self.multipliers)
        self._minus_gradient = cut.minus_gradient
        sums = soft_threshold(cut.minus_gradient[self._damped], problem.regulariser.l1) / self._ridge
        if problem.regulariser.binding.separable:
            sums = problem.regulariser.binding.restricted(self._damped).project(sums)
        self._lag = self._ridge / 2 * float(np.square(weights[self._damped] - sums).sum())
        bound = problem.bound_of(self.multipliers, cut)
        if self._ball and self._ball.update(float(np.linalg.norm(weights))):
            self._ridge, self._damped_for = self._ball.ridge, 0.0
        return Record("coordinate", x, oracle.rows, objective, True, oracle.fev, bound), scores
