"""The products of all pairs of rows, for one process that holds few of them."""

import numpy as np

from sps_cli.native.dense import run_in_parallel
from sps_cli.problem.columns import Columns
from sps_cli.system.arrays import Floats

ENTRIES_PER_THREAD = 200_000
MOST_PARTS = 4  # each holds a whole sum


def kernel_matrix(columns: Columns, size: int) -> Floats:
    """A A' for the first `size` columns. All classifiers share it."""
    return columns.shared("kernel", lambda: _compute(columns, size))


def _compute(columns: Columns, size: int) -> Floats:
    rows = columns.matrix.rows
    parts = min(columns.threads, 1 + rows * columns.count // ENTRIES_PER_THREAD, MOST_PARTS)
    dense, products = np.empty((rows, columns.count)), np.empty((parts, rows, rows))

    def fill(part: int) -> None:
        first, last = rows * part // parts, rows * (part + 1) // parts
        columns.matrix.densify(
            np.arange(first, last), np.ones(last - first), columns.factors, dense[first:last]
        )

    def multiply(part: int) -> None:
        block = dense[:, size * part // parts : size * (part + 1) // parts]
        np.matmul(block, block.T, out=products[part])

    run_in_parallel(fill, parts)
    run_in_parallel(multiply, parts)
    for product in products[1:]:
        products[0] += product
    return products[0]
