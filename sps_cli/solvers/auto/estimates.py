"""What the methods are likely to cost on a shape, and which of them fit into memory.

Costs are in nonzeros visited, never in seconds, so that a run repeats to the bit.
"""

import math

from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.shape import Shape
from sps_cli.solvers.linear_systems.constants import DENSE_SPEED, WIDE

MOST_SPARSE_SHARE = 0.25  # of the entries. Fuller rows have few rare columns, so a copy of them gains nothing
ORTHOGONAL_MEMORY_SHARE = 0.5  # a block of its rows takes several square matrices


class Estimates:
    def __init__(self, shape: Shape, constants: AutoConstants) -> None:
        self._shape = shape
        self._limits = constants.thresholds
        self._costs = constants.costs
        self._systems = constants.systems
        self._hard_steps = constants.schedule.most_inner_steps  # a problem that needs the fallback is hard
        self._one_pass = constants.costs.one_pass(shape.rows, shape.nonzeros)

    def most_factorised(self, memory_share: float = 1.0) -> int:
        """Returns the order of the largest matrix that may be factorised in this share of the free memory."""
        entries = memory_share * self._shape.free_bytes / (8 * self._systems.square_matrices)
        if entries > self._systems.most_columns**2:
            return self._systems.most_columns
        return math.ceil(math.sqrt(entries)) - 1

    def factorised_in(self, passes: float) -> int:
        """Returns the order of the largest matrix whose factorisation costs so many passes."""
        return max(int((3 * DENSE_SPEED * passes * self._shape.nonzeros) ** (1 / 3)), 1)

    def is_cheap_to_factorise(self) -> bool:
        """Says whether a factorisation of all columns costs less than a typical solve by CG."""
        cost = self._systems.factorisation_cost(self._shape.columns)
        return cost <= self._costs.easy_passes * (self._one_pass + self._costs.step_overhead)

    def gram_cost(self) -> float:
        """Returns what a run spends on a Gram matrix."""
        return self._costs.gram_share * self._shape.rows * self._shape.outer_product_cost

    def slow_solve(self) -> float:
        """Returns the work from which a solve would have been sooner with the block of frequent columns."""
        return self._limits.patience * self.gram_cost() + self._costs.easy_passes * self._one_pass

    def factorising_passes(self) -> float:
        """Returns the likely cost of Newton's method with factorisations, in passes of coordinate ascent."""
        shape = self._shape
        costs = self._costs
        if shape.columns > self.most_factorised():
            return math.inf
        factorisation = self._systems.factorisation_cost(shape.columns)
        step = costs.step_passes * self._one_pass + factorisation + costs.step_overhead
        steps = costs.newton_steps if shape.has_kinks else costs.steps_without_kinks
        return (steps * step + self.gram_cost()) / self._one_pass

    def cg_passes(self) -> float:
        """Returns a generous estimate for Newton-CG, whose steps grow with the root of the condition."""
        shape = self._shape
        costs = self._costs
        passes = costs.cg_passes + costs.easy_passes * math.sqrt(shape.condition_per_row)
        if shape.has_kinks or shape.has_set:  # then it takes more steps, and each is as much harder
            passes *= (costs.newton_steps / costs.steps_without_kinks) ** 2
        return passes

    def ascent_passes(self) -> float:
        """Returns the likely cost of coordinate ascent on a loss without kinks.

        The multipliers settle slowly in the directions that change no weight. Those exist as far as the rows
        outnumber the columns. Of a loss with a flat part, about half of the rows are set aside. Of a class
        against the rest, those that stay are a few times its own.
        """
        shape = self._shape
        active_share = min(self._limits.aspect / shape.classifiers, 0.5)
        active_rows = active_share * shape.rows if shape.has_prox else shape.rows
        surplus = max(0.0, 1 - shape.columns / active_rows)
        return self._costs.easy_passes + surplus * shape.condition_per_row

    def can_afford_level_lines(self) -> bool:
        """Each field's lines cost about a step's Python, which must be little beside the run."""
        fields = self._shape.nonzeros / self._shape.rows
        return fields * self._costs.step_overhead <= self._costs.easy_passes * self._one_pass

    def outweighs_python(self) -> bool:
        """Says whether a pass costs so much that a step with more Python in it may pay."""
        return self._one_pass > self._limits.patience * self._costs.step_overhead

    def most_screened_columns(self) -> int:
        """Returns how many columns may stay, for the work saved on the others to pay for a copy."""
        shape = self._shape
        saved_by_column = self._costs.column_work * shape.classifiers
        return shape.columns - math.ceil(shape.nonzeros / saved_by_column)

    def pooling_pays(self, lacks_method: bool) -> bool:
        """Says whether one rank with all rows is likely to beat the team, which may lack its method."""
        shape = self._shape
        costs = self._costs
        team_pass = self._one_pass / shape.ranks + costs.column_work * shape.columns
        return self._one_pass < team_pass * (costs.easy_passes if lacks_method else 1.0)

    def fits_on_one_rank(self) -> bool:
        """It must hold the rows as they arrive and as they are joined, and what a solver keeps of them."""
        return 2 * self._costs.copy_bytes * self._one_pass < self._shape.free_bytes

    def kernel_matrix_is_possible(self) -> bool:
        """Its methods need l2, and all rows in the memory of one process."""
        shape = self._shape
        needed_bytes = 16 * shape.rows * (shape.columns + 2 * shape.rows)
        return shape.ranks == 1 and shape.condition < math.inf and needed_bytes < shape.free_bytes

    def kernel_matrix_pays(self) -> bool:
        shape = self._shape
        limits = self._limits
        if shape.rows > limits.aspect * shape.columns:
            return False
        cost = shape.rows * shape.columns * (shape.rows / 2 / DENSE_SPEED + 1)
        saved_passes = min(self._costs.easy_passes + shape.condition_per_row, self._costs.hard_passes)
        saved = saved_passes * self._one_pass
        # However many classifiers share the matrix, each must still sweep it.
        return shape.rows**2 <= saved and cost <= min(saved * shape.classifiers, limits.kernel_cost)

    def can_copy_sparse_rows(self) -> bool:
        """Says whether the rows are sparse, and small enough for a copy with other columns."""
        shape = self._shape
        sparse = shape.nonzeros < MOST_SPARSE_SHARE * shape.rows * shape.columns
        return sparse and self.can_copy()

    def can_copy(self) -> bool:
        return self._costs.copy_bytes * self._shape.nonzeros < self._shape.free_bytes

    def fallback_cost(self) -> float:
        shape = self._shape
        costs = self._costs
        short, long = sorted((shape.rows * shape.scores_per_row, shape.columns * shape.scores_per_row))
        factorisation = 2 * long * short**2 / DENSE_SPEED
        return self._hard_steps * (factorisation + self._one_pass + costs.step_overhead)

    def can_factorise_rows(self) -> bool:
        """Says whether an orthogonal factorisation fits, by the unknowns or else by the rows."""
        shape = self._shape
        unknowns = shape.columns * shape.scores_per_row
        rows = shape.rows * shape.scores_per_row
        if unknowns <= self.most_factorised(ORTHOGONAL_MEMORY_SHARE):
            return True
        by_rows = 8 * self._systems.square_matrices * rows * unknowns < shape.free_bytes
        return by_rows and WIDE * rows < unknowns and rows**2 * unknowns <= self._systems.most_columns**3
