"""Newton directions from an orthogonal factorisation, which works in an orthonormal basis of the columns.

The Hessian is C' C, where C stacks the rows, each times the root of its curvature, and the root of the
penalty's Hessian. Forming C' C squares the condition, so columns that agree in eight digits look the same to
it. The R of C = Q R is the same Cholesky factor, and tells them apart up to the last digits. It costs about
twice as much as a dense Gram matrix, and cannot be updated.
"""

from collections.abc import Iterator

import numpy as np

from sps_cli.numerics.cholesky import CholeskyFactor
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.protocols import Direction, PenaltyHessian
from sps_cli.system.arrays import Floats, Integers

BLOCK_ENTRIES = 1 << 20  # of C, at a time
LEAST_BLOCK = 4  # times the columns: each block is factorised together with the R so far
DEPENDENT = 1e-14  # of a column's length: a smaller pivot is rounding
DAMPING = 1e-7  # of such a column's length. With less, the gradient's rounding would blow its weight up
WIDE = 2  # with more than so many columns for each row of C, the system is solved in the span of the rows


class OrthogonalSystem:
    name = "newton-qr"
    proximal_share = 1.0

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        oracle = loss.oracle
        oracle.work.count_factorisation(min(oracle.dimension, oracle.rows * oracle.scores_per_row))
        roots = np.sqrt(np.maximum(penalty.diagonal, np.finfo(np.float64).tiny))
        curved = np.flatnonzero(loss.curvatures.reshape(oracle.matrix.rows, -1).any(axis=1))
        blocks = _blocks(loss, curved)
        of_penalty = _rows_of_penalty(penalty)
        rows = oracle.total_of(len(curved)) * oracle.scores_per_row + len(of_penalty)
        if WIDE * rows < oracle.dimension:
            local = np.vstack([np.empty((0, oracle.dimension)), *blocks])
            stacked = np.vstack([*oracle.team.gather(local), of_penalty])
            return Direction(_solve_in_span(stacked / roots, right / roots) / roots)
        triangle = np.empty((0, oracle.dimension))
        for block in blocks:
            triangle = _triangle_of(np.vstack([triangle, block]))
        triangle = _triangle_of(np.vstack([*oracle.team.gather(triangle), np.zeros((1, oracle.dimension))]))
        stacked = np.vstack([triangle, of_penalty, np.diag(np.maximum(roots, _dampings(triangle)))])
        return Direction(_factor_of(stacked).solve(right))


def _triangle_of(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _dampings(triangle: Floats) -> Floats:
    """Returns a curvature's root for each column that is dependent but for rounding, and else 0."""
    lengths = np.linalg.norm(triangle, axis=0)
    pivots = np.zeros(len(lengths))
    pivots[: len(triangle)] = np.abs(triangle.diagonal())
    return np.where(pivots <= DEPENDENT * lengths, DAMPING * lengths, 0.0)


def _factor_of(stacked: Floats) -> CholeskyFactor:
    return CholeskyFactor(np.ascontiguousarray(_triangle_of(stacked).T))


def _solve_in_span(rows: Floats, right: Floats) -> Floats:
    """Solves (I + rows' rows) d = right. Outside the span of the rows, the matrix is I."""
    if not len(rows):
        return right
    order = np.argsort(-np.abs(rows).max(axis=0))  # largest first, so that the small ones keep their digits
    basis, triangle = np.linalg.qr(rows.T[order])
    outside = right[order]
    inside = np.zeros(len(rows))
    for _ in range(2):  # the second time takes off the first's rounding
        part = outside @ basis
        inside += part
        outside = outside - basis @ part
    solution = np.empty(len(right))
    solution[order] = outside + basis @ _factor_of(np.vstack([triangle.T, np.eye(len(rows))])).solve(inside)
    return solution


def _rows_of_penalty(penalty: PenaltyHessian) -> Floats:
    width = len(penalty.diagonal)
    rows = np.empty((0, width)) if penalty.normal is None else penalty.normal[None]
    if penalty.faces is None:
        return rows
    faces = np.zeros((len(penalty.faces), width))
    faces[:, penalty.face_columns] = penalty.faces
    return np.vstack([rows, faces])


def _blocks(loss: SmoothedLoss, curved: Integers) -> Iterator[Floats]:
    """Yields the local rows of C. All members of a team take equally many turns, to agree on a stop."""
    oracle = loss.oracle
    length = (
        max(BLOCK_ENTRIES // oracle.dimension, LEAST_BLOCK * oracle.dimension) // oracle.scores_per_row + 1
    )
    for start in range(0, max(oracle.team.gather(len(curved))), length):
        oracle.check_stop()
        rows = curved[start : start + length]
        yield _block(oracle, rows, loss.curvatures[rows] * (loss.curvature_factor / oracle.rows))


def _block(oracle: Oracle, rows: Integers, curvatures: Floats) -> Floats:
    dense = np.empty((len(rows), oracle.columns.count))
    if oracle.scores_per_row == 1:
        oracle.matrix.densify(rows, curvatures, oracle.columns.factors, dense)
        return dense
    oracle.matrix.densify(rows, np.ones(len(rows)), oracle.columns.factors, dense)
    # With p = d / sum(d), diag(d) - d d' / sum(d) is the sum over the classes k of d_k (e_k - p) (e_k - p)'.
    shares = curvatures / np.maximum(curvatures.sum(axis=1, keepdims=True), np.finfo(np.float64).tiny)
    roots = np.sqrt(curvatures)[:, :, None] * (np.eye(oracle.scores_per_row) - shares[:, None, :])
    places, classes = np.nonzero(curvatures)
    return (dense[places, :, None] * roots[places, classes, None, :]).reshape(len(places), oracle.dimension)
