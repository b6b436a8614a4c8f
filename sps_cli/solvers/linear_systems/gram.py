"""The Gram matrix, a weighted mean of a a' over the rows, kept up to date as the weights change."""

import math
from functools import partial

import numpy as np

from sps_cli.native.dense import add_lower, pack_sum, run_in_parallel, stale_rows, unpack
from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import renumbered
from sps_cli.native.vectors import uniform
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.constants import (
    WORK_BETWEEN_STOP_CHECKS,
    WORK_PER_THREAD,
    SystemConstants,
)
from sps_cli.solvers.linear_systems.outer_products import (
    SINGLE_PRECISION_COLUMNS,
    block_rows,
    cost_of_row,
)
from sps_cli.system.arrays import Array, Floats, Integers

PICKED_ENTRIES = 1 << 18  # of the rows whose block each thread copies at once, which bounds its memory
FEW_ROWS = 64  # for so few, one general product beats two symmetric ones


class Gram:
    """Only the lower triangle is meaningful. An `exact` one leaves out no light row in its first sum.

    With `block`, it has only those columns, given as their places and their number of entries.
    """

    def __init__(
        self,
        oracle: Oracle,
        constants: SystemConstants,
        exact: bool = False,
        block: tuple[Integers, int] | None = None,
    ) -> None:
        self.oracle = oracle
        self._places: Integers | slice = slice(None)
        self._nonzeros = oracle.nonzeros
        self._new_columns: Array | None = None  # each column's number in the block, or -1
        if block is not None:
            places, self._nonzeros = block
            self._places = places
            in_data = places[places < oracle.matrix.columns]
            self._new_columns = np.full(oracle.matrix.columns, -1, np.int32)
            self._new_columns[in_data] = np.arange(len(in_data))
        self._factors = oracle.columns.factors[self._places]
        size = len(self._factors)
        self.size = size
        self._constants = constants
        self._negligible_change = 0.0 if exact else constants.negligible_curvature
        self._cost = cost_of_row(self._nonzeros / oracle.rows, size)
        self.single_precision = self._cost.by_blas and size >= SINGLE_PRECISION_COLUMNS and not exact
        self._held = np.zeros(oracle.matrix.rows)  # each row's weight in the sums
        self._sums = np.zeros((1, size, size))  # one a thread
        self._result = np.zeros((size, size))
        self._most_rows = 0  # that the sums have held since they were cleared
        self._draws: Floats | None = None

    def restart_in_double_precision(self) -> None:
        self.single_precision = False
        self._clear()

    def _clear(self) -> None:
        self._held[:] = 0
        self._sums[:] = 0
        self._most_rows = 0

    def hessian(self, loss: SmoothedLoss, diagonal: Floats, rough: bool, damping: float) -> Floats:
        """Returns the loss's damped Hessian plus a diagonal. A `rough` one may come from a sample of rows."""
        oracle = self.oracle
        thinning = self.thinning(loss.curved_rows) if rough else 1
        if thinning > 1:  # the sample may lack a rare column, so each gets one more row at its peak
            missed = loss.curvature_factor * thinning / oracle.rows
            diagonal = diagonal + missed * oracle.columns.peaks(True)[self._places] ** 2
        hessian = self.scaled_sum(loss.curvatures, loss.curvature_factor, thinning)
        np.fill_diagonal(hessian, np.abs(hessian.diagonal()) * (1 + damping) + diagonal)
        return hessian

    def thinning(self, rows: int) -> int:
        """Returns a power of two: one row in so many is enough for a rough sum over `rows` rows."""
        enough = max(
            self._constants.sampled_rows_per_unknown * self.size,
            # Sampling pays only while the sum costs more than the rest of a Newton step.
            self._nonzeros / self._cost.per_row,
            self._constants.sampled_rows,
        )
        return 1 << max(0, int(math.log2(max(rows, 1) / enough)))

    def scaled_sum(self, weights: Floats, factor: float, thinning: int = 1) -> Floats:
        """Returns `factor` times the mean for these weights. The caller may change it until the next call."""
        oracle = self.oracle
        if thinning > 1:
            if self._draws is None:
                self._draws = uniform(len(weights), oracle.team.rank)
            weights = np.where(self._draws < 1 / thinning, weights, 0.0)
        negligible = self._negligible_change * weights.sum() / max(len(weights), 1)
        # Newton's method forgives a curvature that is out of date as much as it does an inexact solve.
        changed, rows = stale_rows(weights, self._held, self._constants.accuracy, negligible)
        # Starting again is cheaper than many changes, and sheds the rounding left by rows long gone.
        if len(changed) > rows or 16 * rows < self._most_rows:
            self._clear()
            changed = np.flatnonzero(weights != 0)
        self._most_rows = max(self._most_rows, rows)
        wanted = weights[changed]
        self._add(changed, wanted - self._held[changed])
        self._held[changed] = wanted
        unpack(oracle.total(pack_sum(self._sums, factor * thinning / oracle.rows)), self._result)
        return self._result

    def _add(self, rows: Integers, changes: Floats) -> None:
        """Adds the rows to the sums. The positive changes must come first, as a product B'B can only add."""
        oracle = self.oracle
        work = self._cost.per_row * oracle.total_of(len(rows)) / oracle.team.size
        rounds = 1 + int(work / WORK_BETWEEN_STOP_CHECKS)
        parts = max(1, min(oracle.threads, int(work / (WORK_PER_THREAD + self.size**2))))
        if parts > len(self._sums):
            more_sums = np.zeros((parts - len(self._sums), self.size, self.size))
            self._sums = np.concatenate([self._sums, more_sums])
        edges = [len(rows) * k // (rounds * parts) for k in range(rounds * parts + 1)]
        for turn in range(rounds):
            if turn > 0:
                oracle.check_stop()
            run_in_parallel(partial(self._add_part, rows, changes, edges[turn * parts :]), parts)

    def _add_part(self, rows: Integers, changes: Floats, edges: list[int], part: int) -> None:
        own = slice(edges[part], edges[part + 1])
        total = self._sums[part]
        if self._cost.blas_pays(own.stop - own.start):
            with np.errstate(all="ignore"):  # single precision may overflow; the factorisation finds out
                self._add_by_blas(rows[own], changes[own], total)
        else:
            length = max(1, PICKED_ENTRIES * self.oracle.rows // max(self.oracle.nonzeros, 1))
            for start in range(own.start, own.stop, length):
                piece = slice(start, min(start + length, own.stop))
                matrix, places = self._picked(rows[piece])
                matrix.add_outer_products(places, changes[piece], self._factors, total)

    def _picked(self, rows: Integers) -> tuple[Matrix, Integers]:
        """Returns a matrix of this one's columns that holds these rows, and their places in it."""
        matrix = self.oracle.matrix
        if self._new_columns is None:
            return matrix, rows
        data_columns = self.size - (self.oracle.dimension - matrix.columns)
        return renumbered(matrix.take(rows), self._new_columns, data_columns, 1), np.arange(len(rows))

    def _add_by_blas(self, rows: Integers, changes: Floats, total: Floats) -> None:
        if len(rows) <= FEW_ROWS:
            block = self._dense_block(rows, changes)
            add_lower(total, (block.T * np.sign(changes).astype(block.dtype)) @ block, 1.0)
            return
        length = block_rows(self.size)
        rising = int(np.count_nonzero(changes > 0))
        for first, last, sign in ((0, rising, 1.0), (rising, len(rows), -1.0)):
            for start in range(first, last, length):
                piece = slice(start, min(start + length, last))
                block = self._dense_block(rows[piece], changes[piece])
                add_lower(total, block.T @ block, sign)

    def _dense_block(self, rows: Integers, weights: Floats) -> Array:
        precision = np.float32 if self.single_precision else np.float64
        block = np.empty((len(rows), self.size), precision)
        matrix, places = self._picked(rows)
        matrix.densify(places, weights, self._factors, block)
        return block


class FrequentBlock:
    """The most frequent columns, with their own Gram matrix.

    In one-hot data those few columns are nearly dependent, and cause most of the bad conditioning.
    """

    def __init__(self, oracle: Oracle, size: int, constants: SystemConstants) -> None:
        self.places, entries = oracle.columns.most_frequent(size)
        self.gram = Gram(oracle, constants, block=(self.places, entries))
