"""The kernel matrix A A' of all pairs of rows, for one process that holds few of them."""

import numpy as np

from sps_cli.native.dense import run_in_parallel
from sps_cli.numerics.cholesky import (
    DOUBLE_PRECISION_PIVOT,
    FINE_DAMPINGS,
    CholeskyFactor,
    damped_cholesky,
    with_raised_diagonal,
)
from sps_cli.problem.columns import Columns
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.linear_systems.constants import WORK_PER_THREAD
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.selection import places_of_largest

MOST_PARTS = 4  # each holds a whole sum in memory


def kernel_matrix(columns: Columns, size: int) -> Floats:
    """Returns A A' for the first `size` columns. All classifiers and folds share it."""
    whole = columns.whole
    # Two folds hold too little of the whole matrix to pay for it.
    if whole is not columns and whole.matrix.rows**2 <= 2 * columns.matrix.rows**2:
        return columns.shared(
            "kernel", lambda: kernel_matrix(whole, size)[columns.places][:, columns.places].copy()
        )
    return columns.shared("kernel", lambda: _compute(columns, size))


def _compute(columns: Columns, size: int) -> Floats:
    rows = columns.matrix.rows
    parts = min(columns.threads, 1 + int(rows * columns.count / WORK_PER_THREAD), MOST_PARTS)
    dense = np.empty((rows, columns.count))
    products = np.empty((parts, rows, rows))

    def fill(part: int) -> None:
        first = rows * part // parts
        last = rows * (part + 1) // parts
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


def heavy_rows(relative_curvatures: Floats, most_rows: int) -> Integers:
    """Picks the rows to factorise, by their curvature over the penalty's. CG does well on those below 1."""
    heavy = np.flatnonzero(relative_curvatures > 1)
    if len(heavy) <= most_rows:
        return heavy
    return places_of_largest(relative_curvatures, most_rows)


def factorise_capacitance(oracle: Oracle, kernel: Floats, weights: Floats) -> CholeskyFactor | None:
    """Factorises 1 / W + `kernel` for some rows' curvatures W. It overwrites `kernel`."""
    np.fill_diagonal(kernel, kernel.diagonal() + 1 / weights)
    return damped_cholesky(with_raised_diagonal(kernel), FINE_DAMPINGS, DOUBLE_PRECISION_PIVOT, oracle.work)
