"""The weighted mean of a_i a_i' over rows, kept up to date as the weights change."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from sps_cli.native.dense import add_lower, pack_sum, run_in_parallel, stale_rows, unpack
from sps_cli.native.vectors import uniform
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Array, Floats, Integers

TOLERATED_CHANGE = 0.2  # of a row's curvature; Newton's method forgives that much
NEGLIGIBLE_CHANGE = 0.01  # of the mean curvature: most rows of a logistic fit have next to none
BLAS_ADVANTAGE = 30  # dense products in the time of one scattered update
BLOCK_ENTRIES = 1 << 20
FEW_ROWS = 64  # for so few, one general product beats two symmetric ones
WORK_BETWEEN_LOOKS = 2e8  # scattered updates between looks at the watch
WORK_PER_THREAD = 1e5
LEAST_BLAS_WORK = 2e4  # below, the calls cost more than the sum
ROWS_PER_COLUMN = 6  # in a sampled sum, at least


def row_cost(oracle: Oracle) -> tuple[float, bool]:
    """What one row's outer product costs, in scattered updates, and whether BLAS is the cheaper way."""
    length = oracle.nonzeros / oracle.rows + 2
    dense, sparse = oracle.dimension**2 / (2 * BLAS_ADVANTAGE) + oracle.dimension + length, length**2 / 2
    return min(dense, sparse), dense < sparse


class Gram:
    """Only the lower triangle is meaningful. An `exact` one leaves out no light row in its first sum."""

    def __init__(self, oracle: Oracle, exact: bool = False) -> None:
        self.oracle, self._negligible = oracle, 0.0 if exact else NEGLIGIBLE_CHANGE
        self._cost, self._dense = row_cost(oracle)
        self.single_precision = self._dense and oracle.dimension >= 32 and not exact
        self._held = np.zeros(oracle.matrix.rows)
        self._sums = np.zeros((1, oracle.dimension, oracle.dimension))  # one a thread
        self._result = np.zeros((oracle.dimension, oracle.dimension))
        self._most_rows = 0
        self._draws: Floats | None = None

    def distrust(self) -> None:
        """Starts again, in double precision."""
        self.single_precision = False
        self._clear()

    def _clear(self) -> None:
        self._held[:] = self._sums[:] = self._most_rows = 0

    def thinning(self, rows: int) -> int:
        """A power of two: one row in so many is enough for a rough sum over `rows` rows."""
        oracle = self.oracle
        # Sampling pays only while the sum costs more than the rest of a Newton step.
        enough = max(ROWS_PER_COLUMN * oracle.dimension, oracle.nonzeros / self._cost, 2000)
        return 1 << max(0, int(math.log2(max(rows, 1) / enough)))

    def scaled_sum(self, weights: Floats, factor: float, thinning: int = 1) -> Floats:
        """`factor` times the mean for these weights. The caller may change it until the next call."""
        oracle = self.oracle
        if thinning > 1:
            if self._draws is None:
                self._draws = uniform(len(weights), oracle.team.rank)
            weights = weights * (self._draws < 1 / thinning)
        negligible = self._negligible * weights.sum() / max(len(weights), 1)
        changed, rows = stale_rows(weights, self._held, TOLERATED_CHANGE, negligible)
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
        """The positive changes must come first, as a product B'B can only add."""
        oracle = self.oracle
        work = self._cost * oracle.total_of(len(rows)) / oracle.team.size
        rounds = 1 + int(work / WORK_BETWEEN_LOOKS)
        parts = max(1, min(oracle.threads, int(work / (WORK_PER_THREAD + oracle.dimension**2))))
        if parts > len(self._sums):
            self._sums = np.concatenate(
                [self._sums, np.zeros((parts - len(self._sums), *self._sums.shape[1:]))]
            )
        cuts = [len(rows) * k // (rounds * parts) for k in range(rounds * parts + 1)]
        for turn in range(rounds):
            if turn:
                oracle.check_stop()
            run_in_parallel(partial(self._add_part, rows, changes, cuts[turn * parts :]), parts)

    def _add_part(self, rows: Integers, changes: Floats, cuts: list[int], part: int) -> None:
        rows, changes = rows[cuts[part] : cuts[part + 1]], changes[cuts[part] : cuts[part + 1]]
        oracle, total = self.oracle, self._sums[part]
        if not self._dense or len(rows) * self._cost < LEAST_BLAS_WORK:
            oracle.matrix.add_outer_products(rows, changes, oracle.columns.factors, total)
            return
        length = max(256, BLOCK_ENTRIES // oracle.dimension)
        with np.errstate(all="ignore"):  # single precision may overflow; the factorisation finds out
            if len(rows) <= FEW_ROWS:
                block = self._block(rows, changes)
                add_lower(total, (block.T * np.sign(changes).astype(block.dtype)) @ block, 1.0)
                return
            entering = int(np.count_nonzero(changes > 0))
            for first, last, sign in ((0, entering, 1.0), (entering, len(rows), -1.0)):
                for start in range(first, last, length):
                    piece = slice(start, min(start + length, last))
                    block = self._block(rows[piece], changes[piece])
                    add_lower(total, block.T @ block, sign)

    def _block(self, rows: Integers, weights: Floats) -> Array:
        block = np.empty(
            (len(rows), self.oracle.dimension), np.float32 if self.single_precision else np.float64
        )
        self.oracle.matrix.densify(rows, weights, self.oracle.columns.factors, block)
        return block


def outer_sum(oracle: Oracle, rows: Integers, weights: Floats) -> Floats:
    """The lower triangle of the sum of weight * a a' over some local rows, on one thread."""
    (cost, dense), total = row_cost(oracle), np.zeros((oracle.dimension, oracle.dimension))
    if not dense or len(rows) * cost < LEAST_BLAS_WORK:
        oracle.matrix.add_outer_products(rows, weights, oracle.columns.factors, total)
        return total
    # Relative to the largest weight and entry, so that single precision neither overflows nor underflows.
    unit, peak = float(weights.max()), float(oracle.peaks(False).max())
    length, kind = (
        max(256, BLOCK_ENTRIES // oracle.dimension),
        np.float32 if oracle.dimension >= 32 else np.float64,
    )
    for start in range(0, len(rows), length):
        block = np.empty((len(part := rows[start : start + length]), oracle.dimension), kind)
        oracle.matrix.densify(
            part, weights[start : start + length] / unit, oracle.columns.factors / peak, block
        )
        add_lower(total, block.T @ block, unit * peak**2)
    return total


def damped_cholesky(
    matrix: Floats, dampings: Sequence[float] = (0.0, 1e-12, 1e-6, 1e-4, 1.0)
) -> Array | None:
    """Of the lower triangle, whose diagonal grows by the first of these shares that is enough."""
    diagonal = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    for damping in dampings:
        np.fill_diagonal(matrix, diagonal * (1 + damping))
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrix)
    return None
