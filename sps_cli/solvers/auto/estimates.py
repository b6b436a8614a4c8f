"""What the methods are likely to cost on a shape, and which of them fit into memory.

Costs are in nonzeros visited, never in seconds, so that a run repeats to the bit.
"""

import math

from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.shape import Shape

MOST_SPARSE_SHARE = 0.25  # of the entries. Fuller rows have few rare columns, so a copy of them gains nothing
ORTHOGONAL_MEMORY_SHARE = 0.5  # a block of its rows takes several square matrices


class Estimates:
    def __init__(self, shape: Shape, constants: AutoConstants) -> None:
        self._shape = shape
        self._limits = constants.thresholds
        self._costs = constants.costs
        self._systems = constants.systems
        self._one_pass = constants.costs.one_pass(shape.rows, shape.nonzeros)

    def most_factorised(self, memory_share: float = 1.0) -> int:
        """Returns the order of the largest matrix that may be factorised in this share of the free memory."""
        entries = memory_share * self._shape.free_bytes / (8 * self._costs.square_matrices)
        if entries > self._limits.most_columns**2:
            return self._limits.most_columns
        return math.ceil(math.sqrt(entries)) - 1

    def factorised_in(self, passes: float) -> int:
        """Returns the order of the largest matrix whose factorisation costs so many passes."""
        return max(int((self._systems.cholesky_speed * passes * self._shape.nonzeros) ** (1 / 3)), 1)

    def newton_passes(self) -> float:
        """Returns the likely cost of finishing with Newton's method, in passes of coordinate ascent."""
        shape = self._shape
        costs = self._costs
        if shape.columns > self.most_factorised():
            return costs.unfactorised_passes
        factorisation = self._systems.factorisation_cost(shape.columns)
        step = costs.step_passes * self._one_pass + factorisation + costs.step_overhead
        steps = costs.newton_steps if shape.has_kinks else costs.steps_without_kinks
        gram = costs.gram_share * shape.rows * shape.outer_product_cost
        return (steps * step + gram) / self._one_pass

    def kernel_matrix_is_possible(self) -> bool:
        """Its methods need l2, and all rows in the memory of one process."""
        shape = self._shape
        needed_bytes = 16 * shape.rows * (shape.columns + 2 * shape.rows)
        return shape.ranks == 1 and shape.condition < math.inf and needed_bytes < shape.free_bytes

    def kernel_matrix_pays(self) -> bool:
        shape = self._shape
        limits = self._limits
        if shape.rows > limits.rows_per_column * shape.columns:
            return False
        cost = shape.rows * shape.columns * (shape.rows / self._costs.kernel_speed + 1)
        saved = min(self._costs.easy_passes + shape.condition_per_row, limits.kernel_passes) * self._one_pass
        # However many classifiers share the matrix, each must still sweep it.
        return shape.rows**2 <= saved and cost <= min(saved * shape.classifiers, limits.kernel_cost)

    def has_short_rows(self) -> bool:
        """Says whether there are many short rows in more columns than are factorised, as in one-hot data."""
        shape = self._shape
        short = shape.nonzeros <= self._limits.short_row * shape.rows
        return short and self._limits.few_columns < shape.columns < shape.rows

    def can_copy_sparse_rows(self) -> bool:
        """Says whether the rows are sparse, and small enough for a copy with other columns."""
        shape = self._shape
        sparse = shape.nonzeros < MOST_SPARSE_SHARE * shape.rows * shape.columns
        return sparse and shape.nonzeros < shape.free_bytes / self._costs.renumbering_bytes

    def can_copy_by_columns(self) -> bool:
        return self._costs.column_bytes * self._shape.nonzeros < self._shape.free_bytes

    def fallback_cost(self) -> float:
        shape = self._shape
        costs = self._costs
        short, long = sorted((shape.rows * shape.scores_per_row, shape.columns * shape.scores_per_row))
        step = long * short**2 / costs.orthogonal_speed + self._one_pass + costs.step_overhead
        return costs.fallback_steps * step

    def can_factorise_rows(self) -> bool:
        """Says whether an orthogonal factorisation fits, by the unknowns or else by the rows."""
        shape = self._shape
        unknowns = shape.columns * shape.scores_per_row
        rows = shape.rows * shape.scores_per_row
        if unknowns <= self.most_factorised(ORTHOGONAL_MEMORY_SHARE):
            return True
        by_rows = 8 * self._costs.square_matrices * rows * unknowns < shape.free_bytes
        return by_rows and 2 * rows < unknowns and rows**2 * unknowns <= self._limits.most_columns**3
