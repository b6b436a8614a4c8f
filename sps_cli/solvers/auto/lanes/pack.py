"""The problems that are solved together, in the 32-bit floats of the lane kernels.

A lane's objective is divided by 2 l2, so it minimises  |x|^2 / 2 + sum(cost * loss),  where a row's cost is
its weight / (2 l2 rows). A row that a fold holds out has the cost 0. Nothing here is a proof: the gaps only
tell when a lane is likely to pass the certificate of its own run.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_cli.native.lanes import LANES, LaneRows, LaneTerms, inner, mix, zero_lanes
from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.merging import ColumnMerge, shared_merge
from sps_cli.solvers.linear_systems.constants import WORK_BETWEEN_STOP_CHECKS, WORK_PER_THREAD
from sps_cli.system.arrays import Array, Floats, Integers

WORST_PASS_COST = 4  # of all lanes over that of one problem, where the weights miss every cache
TINY = 1e-30  # keeps the quotients of an empty lane finite


class Lane(NamedTuple):
    """A problem, and the weights that it starts from."""

    problem: Problem
    start: Floats


class Pack:
    """The `live` lanes are those that are not yet done. `check_stop` unwinds a method after a signal."""

    def __init__(
        self, lanes: Sequence[Lane], merges: bool, threads: int, check_stop: Callable[[], None]
    ) -> None:
        first = lanes[0].problem
        self.lanes = lanes
        self.threads = threads
        self._merge: ColumnMerge | None = None
        self.columns: Columns = first.oracle.columns.whole
        if merges:
            self._merge = shared_merge(self.columns, merges=True)
            self.columns = self._merge.columns
        self.rows = self.columns.shared("lane rows", self._copy_rows)
        self.loss = first.oracle.loss
        self.free_intercept = first.free_intercept
        self.size = self.rows.columns - 1 if self.free_intercept else self.rows.columns  # of the penalty
        self.check_stop = check_stop
        self.all_rows = np.arange(self.rows.rows)
        self.live = np.arange(LANES) < len(lanes)
        self.products = np.zeros(LANES, np.int64)  # of a row with a vector, while each lane was live
        self.terms = LaneTerms(self.rows.rows, self.loss.constants)
        self.x = zero_lanes(self.rows.columns)
        self._totals = zero_lanes(self._parts(), self.rows.columns)
        self._fill_terms()

    def _copy_rows(self) -> LaneRows:
        """It takes no idle pack's threads, as those would then spin on that pack's core."""
        return LaneRows(self.columns.matrix, self.columns.factors, self.threads)

    def _parts(self) -> int:
        """Each further thread must earn the sums over the columns that it keeps."""
        affordable = self.rows.nonzeros / (WORK_PER_THREAD + 2 * self.rows.columns)
        return max(1, min(self.threads, int(affordable)))

    def _fill_terms(self) -> None:
        targets = np.ones((LANES, self.rows.rows), np.float32)  # a classifier's may not be 0
        costs = np.zeros((LANES, self.rows.rows), np.float32)
        for lane, (problem, _) in enumerate(self.lanes):
            oracle = problem.oracle
            targets[lane][oracle.columns.places] = oracle.targets
            costs[lane][oracle.columns.places] = oracle.weights / (2 * problem.regulariser.l2 * oracle.rows)
        self.terms.targets[:] = targets.T
        self.terms.costs[:] = costs.T

    def take_starts(self) -> None:
        """Sets x to the lanes' starts. Until then it is 0."""
        for lane, (_, start) in enumerate(self.lanes):
            if start.any():
                self.x[:, lane] = start if self._merge is None else self._merge.forward(start)

    def pieces(self, listed: Integers) -> Iterator[Integers]:
        """Cuts a pass over these rows into views, so that no signal waits long."""
        work = WORST_PASS_COST * self.rows.nonzeros * len(listed) / self.rows.rows
        count = 1 + int(work / WORK_BETWEEN_STOP_CHECKS)
        for piece in range(count):
            self.check_stop()
            yield listed[len(listed) * piece // count : len(listed) * (piece + 1) // count]

    def count(self, products: int) -> None:
        self.products[self.live] += products

    def multiply(self, listed: Integers, x: Array, out: Array) -> None:
        """Sets `out` to the listed rows' products with x."""
        for piece in self.pieces(listed):
            self.rows.multiply(piece, x, out, self.threads)
        self.count(len(listed))

    def summed(self, add: Callable[..., None], listed: Integers, *arguments: Array) -> Array:
        """Returns the sum that a product of `rows` forms of the listed ones. The next call overwrites it."""
        totals = self._totals
        totals.fill(0)
        for piece in self.pieces(listed):
            add(piece, *arguments, totals)
        for other in totals[1:]:
            mix(1, totals[0], 1, other)
        return totals[0]

    def half_square(self, vector: Array) -> Floats:
        """Returns each lane's penalty of a vector over the columns."""
        penalised = vector[: self.size]
        return inner(penalised, penalised) / 2

    def reached(self, lane: int) -> tuple[Floats, Floats] | None:
        """Returns a lane's x and multipliers in the terms of its own problem, unless they have overflowed."""
        oracle = self.lanes[lane].problem.oracle
        x = self.x[:, lane].astype(np.float64)
        multipliers = self.terms.multipliers[:, lane][oracle.columns.places].astype(np.float64)
        if not np.isfinite(x.sum() + multipliers.sum()):
            return None
        # Rounding may have taken a multiplier out of its interval, where it would prove nothing.
        least, greatest = oracle.intervals()
        np.maximum(multipliers, least, out=multipliers)
        np.minimum(multipliers, greatest, out=multipliers)
        return x if self._merge is None else self._merge.back(x), multipliers
