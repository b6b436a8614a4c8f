"""The preconditioners for a loss that joins the classes.

The factorised ones take a sample of the rows, drawn by their curvature. `draws` holds a uniform number for
each local row and class.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from sps_cli.native.dense import run_in_parallel
from sps_cli.numerics.cholesky import COARSE_DAMPINGS, CholeskyFactor, damped_cholesky, with_raised_diagonal
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.linear_systems.constants import WIDE, SystemConstants
from sps_cli.solvers.linear_systems.joint_hessian import JointHessian
from sps_cli.solvers.linear_systems.outer_products import outer_sum
from sps_cli.solvers.linear_systems.preconditioners import Jacobi
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian, Preconditioner
from sps_cli.solvers.linear_systems.woodbury import Woodbury
from sps_cli.system.arrays import Array, Floats, Integers

MOST_CANCELLATION = 1e12  # that Woodbury's identity may suffer, and still be positive definite


def by_diagonal(hessian: JointHessian, penalty: PenaltyHessian, constants: SystemConstants) -> Preconditioner:
    classes = hessian.oracle.scores_per_row
    inverse = 1 / (constants.jacobi_share * hessian.diagonal() + penalty.diagonal)
    return _ApartFromMean(Jacobi(inverse.reshape(-1, classes)), penalty.diagonal, classes)


def by_class(
    hessian: JointHessian, penalty: PenaltyHessian, draws: Floats, constants: SystemConstants
) -> Preconditioner:
    """Factorises the blocks on the Hessian's diagonal, of which each class has one."""
    oracle = hessian.oracle
    classes = oracle.scores_per_row
    threads = oracle.threads if oracle.team.size == 1 else 1
    weights = _sampled(hessian, hessian.laplacian_diagonals, draws, constants)
    true_diagonals = hessian.diagonal().reshape(-1, classes)
    penalties = penalty.diagonal.reshape(-1, classes)
    inverses: dict[int, Preconditioner] = {}

    def factorise(first: int, part: int) -> None:
        k = first + part
        drawn = np.flatnonzero(weights[:, k])
        rows = hessian.places[drawn]
        inverses[k] = _block_inverse(
            oracle.of_one_score, rows, weights[drawn, k], true_diagonals[:, k], penalties[:, k], constants
        )

    for first in range(0, classes, threads):
        oracle.check_stop()
        run_in_parallel(partial(factorise, first), min(threads, classes - first))
    oracle.work.count_factorisation(oracle.columns.count, times=classes)
    return _ApartFromMean(_ClassBlocks(inverses, threads), penalty.diagonal, classes)


def whole(
    hessian: JointHessian, penalty: PenaltyHessian, draws: Floats, constants: SystemConstants
) -> Preconditioner:
    """Factorises the Hessian of all classes, with each row's graph replaced by a star.

    The star's hub is the row's heaviest class. For two classes that is exact.
    """
    oracle = hessian.oracle
    d = hessian.curvatures
    every_row = np.arange(len(d))
    hubs = d.argmax(axis=1)
    heaviest = d[every_row, hubs][:, None]
    edges = d * heaviest / (d + heaviest)
    edges[every_row, hubs] = 0
    matrix = _star_hessian(hessian, hubs, _sampled(hessian, edges, draws, constants))
    true_diagonal = hessian.diagonal()
    if penalty.normal is not None:
        matrix += np.outer(penalty.normal, penalty.normal)
        true_diagonal += penalty.normal**2
    factor = _factorise_sample(matrix, true_diagonal, penalty.diagonal, constants)
    oracle.work.count_factorisation(oracle.dimension)
    return factor


def _star_hessian(hessian: JointHessian, hubs: Integers, edges: Floats) -> Floats:
    """Sums the rows' stars. `edges` holds the weight between each row's hub and each class."""
    oracle = hessian.oracle
    classes = oracle.scores_per_row
    columns = oracle.columns.count
    # The edges are sorted by their pair of classes, so that each pair's block is one sum over rows.
    members, ends = np.nonzero(edges)
    pairs = np.minimum(hubs[members], ends) * classes + np.maximum(hubs[members], ends)
    order = np.argsort(pairs, kind="stable")
    rows = hessian.places[members[order]]
    weights = edges[members, ends][order]
    pairs = pairs[order]
    blocks = np.zeros((classes * classes, columns, columns))
    boundaries = np.flatnonzero(np.diff(pairs, prepend=-1, append=classes * classes)).tolist()
    for first, last in pairwise(boundaries):
        blocks[pairs[first]] = outer_sum(oracle.of_one_score, rows[first:last], weights[first:last])
    # As in any Laplacian, an edge enters twice with a minus, and each row of blocks sums to 0.
    between = oracle.total(blocks.ravel()).reshape(classes, classes, columns, columns)
    between += np.tril(between, -1).swapaxes(2, 3)
    between = -between - between.swapaxes(0, 1)
    between[np.arange(classes), np.arange(classes)] = -between.sum(axis=1)
    return between.transpose(2, 0, 3, 1).reshape(oracle.dimension, -1)


def _sampled(hessian: JointHessian, weights: Floats, draws: Floats, constants: SystemConstants) -> Floats:
    """Turns each weight below a floor into 0 or that floor, which keeps its mean."""
    oracle = hessian.oracle
    floor = oracle.total_of(float(weights.sum())) / (constants.sampled_rows_per_unknown * oracle.dimension)
    return np.where(weights > floor * draws[hessian.places], np.maximum(weights, floor), 0.0)


def _factorise_sample(
    sampled: Floats, true_diagonal: Floats, penalty: Floats, constants: SystemConstants
) -> CholeskyFactor:
    """Factorises a sampled Hessian plus the penalty. Columns that it missed get their true diagonal entry."""
    own = sampled.diagonal()
    missed = own < constants.missed_diagonal * true_diagonal
    np.fill_diagonal(sampled, np.where(missed, true_diagonal, own) + penalty)
    factor = damped_cholesky(with_raised_diagonal(sampled), COARSE_DAMPINGS)
    if factor is None:
        return CholeskyFactor(np.diag(np.sqrt(true_diagonal + penalty)))
    return factor


def _block_inverse(
    oracle: Oracle,
    rows: Integers,
    weights: Floats,
    true_diagonal: Floats,
    penalty: Floats,
    constants: SystemConstants,
) -> Preconditioner:
    """Inverts one class's block, through its rows where that is possible and else through its columns."""
    by_rows = block_inverse_by_rows(oracle, rows, weights, true_diagonal, penalty, constants)
    if by_rows is not None:
        return by_rows
    block = outer_sum(oracle, rows, weights)
    block = oracle.total(block.ravel()).reshape(block.shape)
    return _factorise_sample(block, true_diagonal, penalty, constants)


def block_inverse_by_rows(
    oracle: Oracle,
    rows: Integers,
    weights: Floats,
    true_diagonal: Floats,
    penalty: Floats,
    constants: SystemConstants,
) -> Preconditioner | None:
    """Inverts a block by Woodbury's identity. Returns None if its rows are many, or rounding would ruin it.

    Where each column is scaled so that its penalty is 1, the block is I + R' R for the weighted rows R.
    """
    if oracle.team.size > 1 or WIDE * len(rows) > oracle.dimension:
        return None
    scaled: Array = np.empty((len(rows), oracle.dimension))
    oracle.matrix.densify(rows, weights, oracle.columns.factors, scaled)
    with np.errstate(all="ignore"):
        own = np.einsum("ij,ij->j", scaled, scaled)
        missed = np.where(own < constants.missed_diagonal * true_diagonal, true_diagonal - own, 0)
        scales: Array = (penalty + missed) ** -0.5
        if not own @ scales**2 < MOST_CANCELLATION:
            return None
    scaled *= scales
    capacitance = scaled @ scaled.T + np.eye(len(rows))
    factor = damped_cholesky(with_raised_diagonal(capacitance), COARSE_DAMPINGS)
    if factor is None:
        return None
    return _InScaledColumns(Woodbury(lambda vector: scaled @ vector, factor, lambda y: y @ scaled), scales)


class _InScaledColumns:
    def __init__(self, inner: Preconditioner, scales: Floats) -> None:
        self._inner = inner
        self._scales = scales

    def solve(self, right: Floats) -> Floats:
        return self._scales * self._inner.solve(self._scales * right)


class _ClassBlocks:
    """Solves for each class apart. Its vectors are tables with a line for each column."""

    def __init__(self, inverses: dict[int, Preconditioner], threads: int) -> None:
        self._inverses = inverses
        self._threads = threads

    def solve(self, right: Floats) -> Floats:
        of_classes = np.ascontiguousarray(right.T)

        def solve_part(part: int) -> None:
            for k in range(part, len(of_classes), self._threads):
                of_classes[k] = self._inverses[k].solve(of_classes[k])

        run_in_parallel(solve_part, self._threads)
        return np.ascontiguousarray(of_classes.T)


class _ApartFromMean:
    """Solves for the mean over the classes by the penalty, which alone acts on it.

    `rest` solves for what is left, as a table with a line for each column.
    """

    def __init__(self, rest: Preconditioner, penalty_diagonal: Floats, classes: int) -> None:
        self._rest = rest
        self._averaging = np.full(classes, 1 / classes)
        self._inverse_on_mean = 1 / (penalty_diagonal.reshape(-1, classes) @ self._averaging)

    def solve(self, right: Floats) -> Floats:
        averaging = self._averaging
        by_column = right.reshape(-1, len(averaging))
        mean = by_column @ averaging
        solved = self._rest.solve(by_column - mean[:, None])
        solved += (self._inverse_on_mean * mean - solved @ averaging)[:, None]
        return solved.ravel()
