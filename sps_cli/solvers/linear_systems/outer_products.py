"""Sums of the rows' outer products a a': what they cost, and how one thread forms them."""

from typing import NamedTuple

import numpy as np

from sps_cli.native.dense import add_lower
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.linear_systems.constants import BLOCK_ENTRIES, DENSE_SPEED
from sps_cli.system.arrays import Floats, Integers

LEAST_BLAS_WORK = 2e4  # below, the calls cost more than the sum
LEAST_BLOCK_ROWS = 256  # fewer would leave BLAS short of its speed
SINGLE_PRECISION_COLUMNS = 32  # on fewer, 32-bit floats save next to no time


class OuterProductCost(NamedTuple):
    """What one row costs, in scattered updates, and whether BLAS on dense blocks is the cheaper way."""

    per_row: float
    by_blas: bool

    def blas_pays(self, rows: int) -> bool:
        return self.by_blas and rows * self.per_row >= LEAST_BLAS_WORK


def outer_product_cost(oracle: Oracle) -> OuterProductCost:
    return cost_of_row(oracle.nonzeros / oracle.rows, oracle.dimension)


def cost_of_row(entries: float, columns: int) -> OuterProductCost:
    length = entries + 2
    dense = columns**2 / (2 * DENSE_SPEED) + columns + length
    sparse = length**2 / 2
    return OuterProductCost(min(dense, sparse), by_blas=dense < sparse)


def block_rows(columns: int) -> int:
    """Returns how many rows to make dense at once."""
    return max(LEAST_BLOCK_ROWS, BLOCK_ENTRIES // columns)


def outer_sum(oracle: Oracle, rows: Integers, weights: Floats) -> Floats:
    """Returns the lower triangle of the sum of weight * a a' over some local rows, on one thread."""
    total = np.zeros((oracle.dimension, oracle.dimension))
    if not outer_product_cost(oracle).blas_pays(len(rows)):
        oracle.matrix.add_outer_products(rows, weights, oracle.columns.factors, total)
        return total
    # Relative to the largest weight and entry, single precision neither overflows nor underflows.
    largest_weight = float(weights.max())
    largest_entry = float(oracle.peaks(False).max())
    factors = oracle.columns.factors / largest_entry
    precision = np.float32 if oracle.dimension >= SINGLE_PRECISION_COLUMNS else np.float64
    length = block_rows(oracle.dimension)
    for start in range(0, len(rows), length):
        piece = slice(start, start + length)
        block = np.empty((len(rows[piece]), oracle.dimension), precision)
        oracle.matrix.densify(rows[piece], weights[piece] / largest_weight, factors, block)
        add_lower(total, block.T @ block, largest_weight * largest_entry**2)
    return total
