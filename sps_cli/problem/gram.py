"""The weighted mean of a_i a_i' over rows, kept up to date as the weights change."""

from collections.abc import Callable

import numpy as np

from sps_cli._vectors import run_in_parallel
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Array, Floats, Integers

TOLERATED_CHANGE = 0.2  # of a row's weight; Newton's method forgives that much
BLAS_ADVANTAGE = 40  # dense products in the time of one scattered update
BLOCK_ENTRIES = 1 << 20
WORK_BETWEEN_LOOKS = 2e8  # scattered updates between looks at the watch
WORK_PER_THREAD = 1e5


def row_cost(oracle: Oracle) -> tuple[float, bool]:
    """What one row's outer product costs, in scattered updates, and whether BLAS is the cheaper way."""
    dense = oracle.dimension**2 / (2 * BLAS_ADVANTAGE) + oracle.dimension
    sparse = (oracle.nonzeros / oracle.rows + 2) ** 2 / 2
    return min(dense, sparse), dense < sparse


class Gram:
    """Only the lower triangle is meaningful."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._cost, self._dense = row_cost(oracle)
        self.single_precision = self._dense and oracle.dimension >= 32
        self._held = np.zeros(oracle.matrix.rows)
        self._sums = [np.zeros((oracle.dimension, oracle.dimension))]
        self._most_rows = 0

    def distrust(self) -> None:
        """Starts again, in double precision."""
        self.single_precision = False
        self._clear()

    def _clear(self) -> None:
        self._held[:] = self._most_rows = 0
        for part in self._sums:
            part[:] = 0

    def scaled_sum(self, weights: Floats, factor: float) -> Floats:
        """A new matrix: `factor` times the mean for these weights."""
        changed = np.flatnonzero(weights != self._held)
        if self._oracle.loss.logistic:
            changed = changed[
                np.abs(weights[changed] - self._held[changed]) > TOLERATED_CHANGE * weights[changed]
            ]
        rows = np.count_nonzero(weights != 0)
        # Starting again is cheaper than many changes, and sheds the rounding left by rows long gone.
        if len(changed) > rows or 16 * rows < self._most_rows:
            self._clear()
            changed = np.flatnonzero(weights != 0)
        self._most_rows = max(self._most_rows, rows)
        changes = weights[changed] - self._held[changed]
        self._held[changed] = weights[changed]
        self._add(changed, changes)
        total = self._sums[0] + self._sums[1] if len(self._sums) > 1 else self._sums[0].copy()
        for part in self._sums[2:]:
            total += part
        total = self._oracle.total(total)
        total *= factor / self._oracle.rows
        return total

    def _add(self, rows: Integers, changes: Floats) -> None:
        oracle = self._oracle
        if self._dense:  # by sign, as a product B'B can only add
            order = np.argsort(changes < 0, kind="stable")
            rows, changes = rows[order], changes[order]
        work = max(oracle.team.gather(len(rows))) * self._cost
        rounds = 1 + int(work / (WORK_BETWEEN_LOOKS * oracle.threads))
        rounds = max(oracle.team.gather(rounds))
        parts = max(1, min(oracle.threads, int(work / (WORK_PER_THREAD + oracle.dimension**2))))
        self._sums += [np.zeros_like(self._sums[0]) for _ in range(parts - len(self._sums))]
        cuts = [len(rows) * k // (rounds * parts) for k in range(rounds * parts + 1)]
        for turn in range(rounds):
            if turn:
                oracle.total(np.empty(0))
            run_in_parallel(self._task(rows, changes, cuts[turn * parts :]), parts)

    def _task(self, rows: Integers, changes: Floats, cuts: list[int]) -> Callable[[int], None]:
        matrix, factors = self._oracle.matrix, self._oracle.columns.factors

        def add_part(part: int) -> None:
            mine = slice(cuts[part], cuts[part + 1])
            if self._dense:
                self._add_dense(rows[mine], changes[mine], self._sums[part])
            else:
                matrix.add_outer_products(rows[mine], changes[mine], factors, self._sums[part])

        return add_part

    def _add_dense(self, rows: Integers, changes: Floats, total: Floats) -> None:
        oracle = self._oracle
        length = max(256, BLOCK_ENTRIES // oracle.dimension)
        buffer: Array = np.empty(
            (min(length, len(rows)), oracle.dimension), np.float32 if self.single_precision else np.float64
        )
        entering = int(np.count_nonzero(changes > 0))
        for first, last, apply in ((0, entering, np.add), (entering, len(rows), np.subtract)):
            for start in range(first, last, length):
                piece = slice(start, min(start + length, last))
                block = buffer[: piece.stop - start]
                oracle.matrix.densify(rows[piece], changes[piece], oracle.columns.factors, block)
                with np.errstate(all="ignore"):  # single precision may overflow; the factorisation finds out
                    apply(total, block.T @ block, out=total)
