"""Proximal Newton directions for l1 on many columns: coordinate descent on a working set of them.

The working set grows as in Celer (Massias, Gramfort and Salmon, ICML 2018), and the certificate always sees
all columns. Descent is slow where columns nearly depend on each other, so a small working set is solved
exactly instead, and in one-hot data so is the block of the frequent columns between sweeps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sps_cli.native.column_programme import ColumnProgramme
from sps_cli.native.rearrange import column_counts, selected, transposed
from sps_cli.problem.certificate import Cut
from sps_cli.problem.gram import Gram
from sps_cli.problem.nested_fields import Lines, level_lines, with_least_l1
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.programme import ExactSolver
from sps_cli.solvers.exact.proximal import ProximalSteps, whole_hessian
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.selection import places_of_largest


class Descent(NamedTuple):
    """Tuned by counted work on the l1 problems of benchmarks/shapes.py."""

    # The working set grows by at least so many columns, or by a multiple of those in use. Faster growth saves
    # Newton steps, and spends sweeps on columns that end at 0.
    least_newcomers: int = 100
    growth: int = 6
    # Of l1: a column with a smaller gradient is unlikely to leave 0 within this step.
    near: float = 0.9
    # A step may move a column's typical score by this much. Further on, the quadratic model is no guide.
    trust: float = 3.0
    # Descent ends at this share of its first sweep's gain, or after so many sweeps. More accuracy is lost on
    # a model that is about to change, and less costs Newton steps of about five sweeps each.
    forcing: float = 0.01
    most_sweeps: int = 60
    # An exact solve takes no more columns, as a signal must not wait.
    most_dense: int = 1200
    # An exact solve of this cost takes less than the rest of a step's Python.
    trivial_cost: float = 3e5
    # Once descent has failed, exact solves may cost this many times as much before it is tried again.
    dense_patience: float = 16.0
    # Transposing the curved rows costs this many times as much for each nonzero as picking them from columns.
    few_curved: float = 4.0
    # A row that has just left a kink is likely to return. It keeps this share of its curvature from step to
    # step, down to the second figure. Without that, each step overshoots along the rows that it cannot see.
    memory: float = 0.2
    least_remembered: float = 0.01


class Repair(NamedTuple):
    """Tuned in the same way. The shares are of the gap that the tolerance allows."""

    # It is tried once the columns' errors are below this share. It usually leaves half of them.
    likely_gap: float = 2.0
    # Of l1: a column with a smaller gradient is unlikely to be pushed past it.
    near: float = 0.6
    # It expects to move no score by more. A multiplier near its bound moves slower, so that it stays inside.
    score_change: float = 0.02
    # The share spent on aiming inside, and the most of one threshold. More ends sooner, with a weaker bound.
    slack: float = 0.3
    most_slack: float = 0.3
    # And of the likely gap. With more, the way inside is longer than the errors, and never gets shorter.
    slack_per_gap: float = 0.1
    # Rounds of so many sweeps go on until the worst column costs less than this share.
    sweeps: int = 3
    most_rounds: int = 30
    excess: float = 0.2


DESCENT, REPAIR = Descent(), Repair()
WORK_BETWEEN_LOOKS = 1e8  # at the watch


def _dense_cost(columns: int, rows: int) -> float:
    """In nonzeros visited: the product, its copy, the pivots and the Python."""
    if columns > DESCENT.most_dense or columns * rows > 3e7:
        return math.inf
    return columns**2 * rows / 25 + 2 * columns * rows + columns**3 / 20 + 1e5


class ByColumns(ProximalSteps):
    """`block` is the number of frequent columns to solve together, or 0."""

    def __init__(self, problem: Problem, block: int) -> None:
        super().__init__(problem)
        self._tol, self._repair_work, self._next_repair = problem.tol, 0, 0  # in FEV
        self._ridge: Floats = np.empty(0)
        self._affordable = DESCENT.trivial_cost  # an exact solve that costs less needs no trial of descent
        self._reach: Floats = np.empty(0)
        self._remembered: Floats | float = 0.0  # the last step's curvatures
        self.cut_short = 0
        self._block: tuple[Integers, Gram] | None = None
        if block:
            frequent, columns = problem.oracle.columns.most_frequent(block)
            self._block = frequent, Gram(problem.oracle.with_columns(columns))
        self._level_lines: list[Lines] = []
        if block and not (problem.regulariser.l2 or problem.regulariser.binding.constrains):
            columns = problem.oracle.columns
            self._level_lines = columns.shared("level lines", lambda: level_lines(columns))

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        oracle = self._oracle
        counts = np.maximum(np.append(oracle.columns.counts, oracle.rows)[: len(x)], 1)
        reach = DESCENT.trust if oracle.loss.classifies else math.inf  # a regression's scores have no unit
        self._reach = reach * np.sqrt(counts / oracle.rows / column_squares)

    def _levelled(self, x: Floats) -> Floats:
        return with_least_l1(x, self._level_lines)

    def _working_set(self, x: Floats, downhill: Floats) -> Integers:
        """The weights in use, and those that would gain most by leaving 0."""
        regulariser, needed = self._regulariser, x != 0
        needed[regulariser.size :] = True
        gains = regulariser.binding.gains(downhill[: regulariser.size])
        wanting = np.flatnonzero((gains > DESCENT.near * regulariser.l1) & ~needed[: regulariser.size])
        room = DESCENT.growth * int(np.count_nonzero(needed))
        if not regulariser.l2:  # some optimum then has no more weights than rows
            room = min(room, self._oracle.rows)
        # In one-hot data a step's cost is in its rows and frequent columns, so the rest all come at once.
        at_once = self._block and not self._oracle.loss.has_kinks
        room = len(x) if at_once else max(room, DESCENT.least_newcomers)
        needed[wanting[places_of_largest(gains[wanting], room)]] = True
        return np.flatnonzero(needed)

    def _minimum(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> tuple[Integers, Array]:
        kept = self._working_set(x, downhill)
        variables, start = self._variables(kept, x, ridge, downhill), x[kept]
        if not len(kept):
            return kept, variables
        programme = self._programme(self._curvatures(loss), kept, variables)
        self._ridge = ridge
        variables["low"] = np.maximum(variables["low"], start - self._reach[kept])
        variables["high"] = np.minimum(variables["high"], start + self._reach[kept])
        dense_cost = _dense_cost(len(kept), programme.rows)
        if dense_cost > self._affordable:
            budget = min(dense_cost, DESCENT.most_sweeps * 2 * (programme.nonzeros + 16 * len(kept)))
            block_step = self._block_step(loss, kept, programme, variables)
            accurate = self._descend(programme, block_step, budget, DESCENT.forcing)
            if accurate or dense_cost > 2 * budget:
                self.cut_short += not accurate
                return kept, variables
            self._affordable = DESCENT.dense_patience * dense_cost
        columns, lengths = programme.dense(), np.asarray(programme.lengths)
        hessian, moved = columns @ columns.T * np.outer(lengths, lengths), variables["y"] - start
        variables["gradient"] += hessian @ moved + variables["ridge"] * moved
        self._solve_dense(hessian, variables)
        return kept, variables

    def _curvatures(self, loss: SmoothedLoss) -> Floats:
        if self._block or not self._oracle.loss.has_kinks:  # the block's Gram matrix has the true ones
            return loss.curvature_factor * loss.curvatures
        curvatures = np.maximum(loss.curvatures, DESCENT.memory * self._remembered)
        curvatures[curvatures < DESCENT.least_remembered * self._oracle.weights] = 0
        self._remembered = curvatures
        return loss.curvature_factor * curvatures

    def _programme(self, curvatures: Floats, kept: Integers, variables: Array) -> ColumnProgramme:
        columns, roots = self._oracle.columns, np.sqrt(curvatures / self._oracle.rows)
        by_column, places, curved = columns.transposed, kept, np.flatnonzero(roots)
        rows = columns.matrix.take(curved) if DESCENT.few_curved * len(curved) < len(roots) else None
        own = kept[kept < columns.matrix.columns]
        if rows and DESCENT.few_curved * rows.nonzeros < columns.counts[own].sum():
            rows, places, roots = selected(rows, own), np.arange(len(kept)), roots[curved]
            by_column = transposed(rows, column_counts(rows, 1))
        return ColumnProgramme(
            by_column, places, columns.factors[kept], roots, variables, self._steps, self._oracle.threads
        )

    def repaired(self, loss: SmoothedLoss, x: Floats, cut: Cut, objective: float) -> Floats | None:
        """The multipliers, projected so that no column's gradient exceeds l1.

        Without l2 the certificate scales all multipliers down for the worst column, which settles long after
        the objective. Projecting costs only |weight| times each column's own error. It is the programme of a
        Newton step from x = 0, and so has no long way to go along dependent columns.
        """
        regulariser, v, allowed = self._regulariser, cut.minus_gradient, self._tol * objective
        if regulariser.l2 or regulariser.binding.constrains or not (penalty := regulariser.value(x)):
            return None
        used = np.flatnonzero(x[: regulariser.size] != 0)
        errors = float(np.abs(regulariser.l1 * np.abs(x[used]) - v[used] * x[used]).sum())
        likely_gap = errors + max(objective - penalty - cut.constant + float(v @ x), 0.0)
        if likely_gap > REPAIR.likely_gap * allowed or (fev := self._oracle.fev) < self._next_repair:
            return None
        near = np.abs(v) > REPAIR.near * regulariser.l1
        near[regulariser.size :] = True
        if self._block:  # the least change of the scores can carry a long column anywhere
            near[self._block[0]] = True
        kept = np.flatnonzero(near)
        rates = loss.safe_rates(REPAIR.score_change * (1.0 if self._oracle.loss.classifies else objective))
        variables = self._variables(kept, np.zeros(len(x)), self._ridge, v)
        programme = self._programme(self._oracle.weights * rates, kept, variables)
        # It aims a little inside, by more in long columns, whose gradients are the least exact.
        thresholds, lengths = variables["threshold"], np.asarray(programme.lengths)
        spent = min(REPAIR.slack * allowed, REPAIR.slack_per_gap * likely_gap)
        slack = spent / (float(np.abs(x[kept]) * thresholds @ lengths) or 1.0) * lengths
        thresholds *= 1 - np.minimum(slack, REPAIR.most_slack)
        block_step = self._block_step(loss, kept, programme, variables)
        penalised = np.flatnonzero(thresholds > 0)
        for _ in range(REPAIR.most_rounds if len(penalised) else 0):
            programme.restore_all()
            self._descend(programme, block_step, REPAIR.sweeps * 2 * programme.nonzeros, 0.0)
            excess = np.abs(programme.gradients(penalised)).max() / regulariser.l1 - 1
            if excess * penalty < REPAIR.excess * allowed:
                break
        # The next one waits for as much work as all have cost, so that failed ones are a shrinking share.
        self._repair_work += self._oracle.fev - fev
        self._next_repair = self._oracle.fev + self._repair_work
        return loss.multipliers_after(loss.products_by_columns(kept, variables["y"]), rates)

    def _descend(
        self,
        programme: ColumnProgramme,
        block_step: Callable[[], float] | None,
        budget: float,
        forcing: float,
    ) -> bool:
        """Whether it became accurate enough. The block has the last word, as any sweep upsets it."""
        first_work, first = programme.work, None
        while True:
            self._oracle.check_stop()
            left = budget - (programme.work - first_work)
            work = 0 if block_step or first is None else min(left, WORK_BETWEEN_LOOKS)
            gain = (block_step() if block_step else 0.0) + programme.descend(
                forcing * (first or 0.0), int(work)
            )
            first = gain if first is None else first
            if not gain > forcing * first or programme.work - first_work >= budget:
                break
        if block_step:
            block_step()
        self._oracle.count(self._oracle.rows * (programme.work - first_work) / (2 * self._oracle.nonzeros))
        return gain <= forcing * first

    def _block_step(
        self, loss: SmoothedLoss, kept: Integers, programme: ColumnProgramme, variables: Array
    ) -> Callable[[], float] | None:
        """A function that minimises over the frequent columns, and returns its gain."""
        if not self._block:
            return None
        _, some, places = np.intersect1d(kept, self._block[0], True, True)
        if not len(some):
            return None
        hessian = np.ascontiguousarray(whole_hessian(self._block[1], loss, False)[places][:, places])
        if not self._oracle.loss.has_kinks:  # with kinks the block is nearly singular, and sweeps steady it
            programme.leave_out(some)

        block = variables[some]
        solver = ExactSolver(self._oracle, hessian, block)

        def step() -> float:
            block["y"], block["gradient"] = variables["y"][some], programme.gradients(some)
            solver.solve()
            moved = block["y"] - variables["y"][some]
            programme.move_to(some, block["y"].copy())
            return float(moved @ hessian @ moved)

        return step

    def scores_near(self, loss: SmoothedLoss, x: Floats, point: Floats) -> Floats:
        return loss.scores - loss.products_by_columns(self._unfinished, x[self._unfinished])

    def _aim(self, loss: SmoothedLoss, kept: Integers, change: Floats) -> None:
        loss.aim_along(loss.products_by_columns(kept, change))
