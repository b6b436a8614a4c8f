"""Coordinate descent over columns on a step's programme, with exact solves on the frequent ones between."""

from collections.abc import Callable

import numpy as np

from sps_cli.native.column_programme import ColumnProgramme, Room
from sps_cli.native.rearrange import column_counts, selected, transposed
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.step_programmes import dense_hessian
from sps_cli.solvers.linear_systems.active_set import ActiveSetSolver
from sps_cli.solvers.linear_systems.constants import WORK_BETWEEN_STOP_CHECKS
from sps_cli.solvers.linear_systems.gram import FrequentBlock
from sps_cli.system.arrays import Array, Floats, Integers

# Minimises over the frequent columns, and returns its gain.
BlockStep = Callable[[], float]


class ColumnDescent:
    """`block` holds the frequent columns, from when they are solved together."""

    def __init__(self, oracle: Oracle, choice: plan.BlockOfColumns | None, constants: AutoConstants) -> None:
        self._oracle = oracle
        self._few_curved = constants.proximal.few_curved
        self._choice = choice
        self._systems = constants.systems
        self._room = Room()
        self._work = 0.0  # of the latest descent
        self.block: FrequentBlock | None = None
        self.consider_block()

    def consider_block(self) -> None:
        """Takes up the block if descent has proved slow without it. It is called between steps."""
        if self.block is None and self._choice is not None and self._work >= self._choice.patience:
            self.block = FrequentBlock(self._oracle, self._choice.size, self._systems)

    def programme(self, curvatures: Floats, kept: Integers, variables: Array, seed: int) -> ColumnProgramme:
        """Gathers the kept columns' entries in the rows with curvature, by whichever way is cheaper.

        That overwrites the programme before.
        """
        oracle = self._oracle
        columns = oracle.columns
        roots = np.sqrt(curvatures / oracle.rows)
        by_column = columns.transposed
        places = kept
        curved = np.flatnonzero(roots)
        if self._few_curved * len(curved) < len(roots):
            rows = columns.matrix.take(curved)
            in_data = kept[kept < columns.matrix.columns]
            if self._few_curved * rows.nonzeros < columns.counts[in_data].sum():
                rows = selected(rows, in_data)
                by_column = transposed(rows, column_counts(rows, 1))
                places = np.arange(len(kept))
                roots = roots[curved]
        return ColumnProgramme(
            by_column, places, columns.factors[kept], roots, variables, seed, oracle.threads, self._room
        )

    def block_step(
        self, loss: SmoothedLoss, kept: Integers, programme: ColumnProgramme, variables: Array
    ) -> BlockStep | None:
        """Prepares the exact solves on the frequent columns that are kept, if there are any."""
        if self.block is None:
            return None
        _, in_kept, in_block = np.intersect1d(
            kept, self.block.places, assume_unique=True, return_indices=True
        )
        if not len(in_kept):
            return None
        hessian = np.ascontiguousarray(dense_hessian(self.block.gram, loss, False)[in_block][:, in_block])
        if not self._oracle.loss.has_kinks:  # with kinks the block is nearly singular, and sweeps steady it
            programme.leave_out(in_kept)
        block = variables[in_kept]
        solver = ActiveSetSolver(self._oracle, hessian, block)

        def step() -> float:
            block["y"] = variables["y"][in_kept]
            block["gradient"] = programme.gradients(in_kept)
            solver.solve()
            moved = block["y"] - variables["y"][in_kept]
            programme.move_to(in_kept, block["y"].copy())
            return float(moved @ hessian @ moved)

        return step

    def descend(
        self, programme: ColumnProgramme, block_step: BlockStep | None, budget: float, forcing: float
    ) -> bool:
        """Sweeps until the gain is `forcing` times the first one's. Returns whether the budget sufficed."""
        oracle = self._oracle
        first_work = programme.work
        gain = self._round(programme, block_step, goal=0.0, budget=0)
        goal = forcing * gain
        while gain > goal and programme.work - first_work < budget:
            left = min(budget - (programme.work - first_work), WORK_BETWEEN_STOP_CHECKS)
            gain = self._round(programme, block_step, goal, int(left) if block_step is None else 0)
        if block_step is not None:  # the block has the last word, as any sweep upsets it
            block_step()
        self._work = programme.work - first_work
        oracle.count(oracle.rows * self._work / (2 * oracle.nonzeros))
        return gain <= goal

    def _round(
        self, programme: ColumnProgramme, block_step: BlockStep | None, goal: float, budget: int
    ) -> float:
        """Solves the block and then sweeps, just once if the budget is 0. Returns the last gain."""
        self._oracle.check_stop()
        block_gain = 0.0 if block_step is None else block_step()
        return block_gain + programme.descend(goal, budget)
