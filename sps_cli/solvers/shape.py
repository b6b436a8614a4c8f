"""Measures what the plan needs to know of a problem."""

import math

import numpy as np

from sps_cli.problem.gram import row_cost
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.solvers.plan import Shape
from sps_cli.system.mapping import exceeds_memory
from sps_cli.system.resources import available_memory

SAMPLED_ROWS = 500  # enough for a mean that only meets thresholds
SURELY_FREE = 3e7  # bytes; asking the system takes longer than a small problem


def free_bytes(oracle: Oracle) -> float:
    """What one classifier may count on, on every rank."""
    small = oracle.dimension < 500 and oracle.nonzeros < 1e6
    at_once = max(1, oracle.columns.threads // oracle.threads)
    return min(oracle.team.gather(SURELY_FREE if small else available_memory() / at_once))


def mean_square(oracle: Oracle) -> float:
    """Of the rows, from a sample."""
    columns, local = oracle.columns, oracle.matrix.rows
    sample = oracle.matrix.take(np.arange(0, local, 1 + local // SAMPLED_ROWS))
    squares = sample.row_squares(columns.scale, 1)
    total, count = oracle.total(np.array([squares.sum(), len(squares)]))
    return float(total / count + columns.constant**2)


def measure_shape(problem: Problem, objective: float, has_point: bool, has_multipliers: bool) -> Shape:
    """`objective` is the start's, and stands for the typical residual of a regression with kinks."""
    oracle, regulariser = problem.oracle, problem.regulariser
    by_objective = oracle.loss.has_kinks and not oracle.loss.classifies
    residual, l2 = objective or 1.0 if by_objective else oracle.residual_per_multiplier(0.0), regulariser.l2
    square = mean_square(oracle)
    entry = math.sqrt(square * oracle.rows / max(oracle.nonzeros, 1)) or 1.0
    return Shape(
        rows=oracle.rows,
        columns=oracle.columns.count,
        nonzeros=oracle.nonzeros,
        classifiers=oracle.columns.classifiers,
        ranks=oracle.team.size,
        free_bytes=free_bytes(oracle),
        outer_product_cost=row_cost(oracle)[0],
        condition=square / residual / (2 * l2) if l2 else math.inf,
        has_kinks=oracle.loss.has_kinks,
        has_prox=oracle.loss.has_prox,
        smooth_penalty=regulariser.smooth,
        separable=regulariser.binding.separable,
        scales_weights=regulariser.binding.scales,
        l1_hardness=entry / (oracle.rows * regulariser.l1) if regulariser.l1 else 0.0,
        sparse_solution=regulariser.sparsifies,
        free_intercept=problem.free_intercept,
        has_point=has_point,
        has_multipliers=has_multipliers,
        is_quantile=by_objective and not oracle.loss.constants["epsilon"],
        has_linear=regulariser.polyhedron is not None,
        scores_per_row=oracle.scores_per_row,
        on_disk=any(oracle.team.gather(exceeds_memory(oracle.matrix.indices, oracle.matrix.values))),
    )
