"""Proximal Newton directions for l1 on many columns: coordinate descent on a working set of them.

The working set grows as in Celer (Massias, Gramfort and Salmon, ICML 2018), and the certificate always sees
all columns. Descent is slow where columns nearly depend on each other, so a small working set is solved
exactly instead, and in one-hot data so is the block of the frequent columns between sweeps.
"""

import math

import numpy as np

from sps_cli.native.column_programme import ColumnProgramme
from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.column_descent import ColumnDescent
from sps_cli.solvers.auto.newton.level_lines import LevelLines, level_lines, with_least_l1
from sps_cli.solvers.auto.newton.proximal import ProximalSteps
from sps_cli.solvers.auto.newton.repair import MultiplierRepair
from sps_cli.solvers.linear_systems.constants import DENSE_SPEED
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.selection import places_of_largest


class ColumnProximalSteps(ProximalSteps):
    def __init__(self, problem: Problem, choice: plan.ProximalByColumns, constants: AutoConstants) -> None:
        super().__init__(problem, constants)
        self._costs = constants.costs
        self._descent = ColumnDescent(problem.oracle, choice.block, constants)
        self._repair: MultiplierRepair | None = None
        if choice.repairs_multipliers:
            self._repair = MultiplierRepair(problem, self._programmes, self._descent, constants)
        self._level_lines: list[LevelLines] = []
        if choice.level_lines:
            columns = problem.oracle.columns
            self._level_lines = columns.shared("level lines", lambda: level_lines(columns))
        self._ridge: Floats = np.empty(0)  # of the latest step
        self._trust_radii: Floats = np.empty(0)
        self._remembered_curvatures: Floats | float = 0.0
        # A cheaper exact solve needs no trial of descent.
        self._affordable = constants.thresholds.patience * constants.costs.step_overhead
        self.unfinished_directions = 0

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        oracle = self._oracle
        counts = np.maximum(np.append(oracle.columns.counts, oracle.rows)[: len(x)], 1)
        trust = (
            self._constants.trust if oracle.loss.classifies else math.inf
        )  # a regression's scores have no unit
        self._trust_radii = trust * np.sqrt(counts / oracle.rows / column_squares)

    def repaired(self, loss: SmoothedLoss, x: Floats, cut: Cut, objective: float) -> Floats | None:
        if self._repair is None:
            return None
        return self._repair.repaired(loss, x, cut, objective, self._ridge)

    def scores_near(self, loss: SmoothedLoss, x: Floats, point: Floats) -> Floats:
        return loss.scores - loss.products_by_columns(self._nearly_zero, x[self._nearly_zero])

    def _aim(self, loss: SmoothedLoss, kept: Integers, change: Floats) -> None:
        loss.aim_along(loss.products_by_columns(kept, change))

    def _levelled(self, x: Floats) -> Floats:
        return with_least_l1(x, self._level_lines, self._constants.few_sweeps)

    def _minimum(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> tuple[Integers, Array]:
        constants = self._constants
        self._descent.consider_block()
        kept = self._working_set(x, downhill)
        variables = self._programmes.variables(kept, x, ridge, downhill)
        if not len(kept):
            return kept, variables
        self._ridge = ridge
        programme = self._descent.programme(self._curvatures(loss), kept, variables, self._programmes.count)
        start = x[kept]
        variables["low"] = np.maximum(variables["low"], start - self._trust_radii[kept])
        variables["high"] = np.minimum(variables["high"], start + self._trust_radii[kept])
        dense_cost = self._dense_cost(len(kept), programme.rows)
        if dense_cost > self._affordable:
            one_sweep = 2 * (programme.nonzeros + self._costs.visit * len(kept))
            budget = min(dense_cost, constants.most_sweeps * one_sweep)
            block_step = self._descent.block_step(loss, kept, programme, variables)
            accuracy = self._systems.accuracy_of(is_strict=self._oracle.loss.has_kinks)
            if self._descent.descend(programme, block_step, budget, forcing=accuracy**2):
                return kept, variables
            if dense_cost > 2 * budget:
                self.unfinished_directions += 1
                return kept, variables
            self._affordable = self._limits.patience * dense_cost
        self._finish_exactly(programme, variables, start)
        return kept, variables

    def _working_set(self, x: Floats, downhill: Floats) -> Integers:
        """Returns the weights in use, and those that would gain most by leaving 0."""
        regulariser = self._regulariser
        needed = x != 0
        needed[regulariser.size :] = True
        gains = regulariser.binding.gains(downhill[: regulariser.size])
        wanting = np.flatnonzero(
            (gains > self._constants.near * regulariser.l1) & ~needed[: regulariser.size]
        )
        if self._descent.block is not None and not self._oracle.loss.has_kinks:
            # In one-hot data a step's cost is in its rows and frequent columns, so the rest all come at once.
            room = len(x)
        else:
            room = self._constants.growth * int(np.count_nonzero(needed))
            if not regulariser.l2:  # some optimum then has no more weights than rows
                room = min(room, self._oracle.rows)
            room = max(room, self._limits.least_newcomers)
        needed[wanting[places_of_largest(gains[wanting], room)]] = True
        return np.flatnonzero(needed)

    def _curvatures(self, loss: SmoothedLoss) -> Floats:
        """Returns the rows' curvatures. A row that has just left a kink keeps some."""
        # The block's Gram matrix has the true ones, and descent must agree with it.
        if self._descent.block is not None or not self._oracle.loss.has_kinks:
            return loss.curvature_factor * loss.curvatures
        curvatures = np.maximum(loss.curvatures, self._constants.memory * self._remembered_curvatures)
        curvatures[curvatures < self._systems.negligible_curvature * self._oracle.weights] = 0
        self._remembered_curvatures = curvatures
        return loss.curvature_factor * curvatures

    def _dense_cost(self, columns: int, rows: int) -> float:
        """Returns the cost of an exact solve, in nonzeros visited."""
        product = columns**2 * rows / DENSE_SPEED
        if columns > self._limits.few_columns or product > self._limits.kernel_cost:
            return math.inf
        copy = 2 * columns * rows
        pivots = columns**3 / DENSE_SPEED
        return product + copy + pivots + self._costs.step_overhead

    def _finish_exactly(self, programme: ColumnProgramme, variables: Array, start: Floats) -> None:
        """Solves the programme on its dense Hessian, from wherever descent has left the variables."""
        columns = programme.dense()
        lengths = np.asarray(programme.lengths)
        hessian = columns @ columns.T * np.outer(lengths, lengths)
        moved = variables["y"] - start
        variables["gradient"] += hessian @ moved + variables["ridge"] * moved
        self._programmes.solve_exactly(hessian, variables)
