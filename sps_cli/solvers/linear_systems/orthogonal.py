"""Newton directions from an orthogonal factorisation, which works in an orthonormal basis of the columns.

The Hessian is C' C, where C stacks the rows, each times the root of its curvature, and the root of the
penalty's Hessian. Forming C' C squares the condition, so columns that agree in eight digits look the same to
it. The R of C = Q R is the same Cholesky factor, and tells them apart up to the last digits. It costs several
times as much as a dense Gram matrix, and cannot be updated.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from sps_cli.numerics.cholesky import CholeskyFactor
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.constants import BLOCK_ENTRIES, WIDE
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian
from sps_cli.system.arrays import Floats, Integers

LEAST_BLOCK = 4  # times the columns: each block is factorised together with the R so far
DEPENDENT = 1e-14  # of a column's length: a smaller pivot is rounding
DAMPING = 1e-7  # of such a column's length. With less, steps would fit that rounding with huge weights
TINY = np.finfo(np.float64).tiny


class OrthogonalSystem:
    name = "newton-qr"
    proximal_share = 1.0

    def __init__(self, problem: Problem) -> None:
        oracle = problem.oracle
        has_penalty = problem.regulariser.l2 or problem.regulariser.l1
        # A shift of all classes changes no loss. From here on in x nothing else holds it, so it would drift.
        self._first_unheld = 0 if problem.regulariser.smooth and not has_penalty else problem.regulariser.size
        self._least_roots = np.full(oracle.dimension, np.sqrt(TINY))
        if not has_penalty and oracle.columns.count <= WIDE * oracle.rows:
            self._least_roots += np.repeat(_dampings(oracle), oracle.scores_per_row)

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        direction = self._direction(loss, penalty, right)
        if loss.oracle.scores_per_row > 1:
            unheld = direction[self._first_unheld :].reshape(-1, loss.oracle.scores_per_row)
            unheld -= unheld.mean(axis=1, keepdims=True)
        return direction

    def _direction(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats) -> Floats:
        oracle = loss.oracle
        roots = np.maximum(np.sqrt(np.maximum(penalty.diagonal, 0)), self._least_roots)
        curved = np.flatnonzero(
            loss.curvatures.reshape(oracle.matrix.rows, oracle.scores_per_row).any(axis=1)
        )
        factor = loss.curvature_factor / oracle.rows
        blocks = (_block(oracle, rows, factor * loss.curvatures[rows]) for rows in _in_turns(oracle, curved))
        of_penalty = _rows_of_penalty(penalty)
        height = int(oracle.total_of(len(curved))) * oracle.scores_per_row + len(of_penalty)
        oracle.work.count_factorisation(min(oracle.dimension, height))
        if WIDE * height < oracle.dimension:
            local = np.vstack([np.empty((0, oracle.dimension)), *blocks])
            stacked = np.vstack([*oracle.team.gather(local), of_penalty])
            return _solve_in_span(stacked / roots, right / roots) / roots
        stacked = np.vstack([*_triangles(oracle, blocks, oracle.dimension), of_penalty, np.diag(roots)])
        return _factor_of(stacked).solve(right)


def _triangle_of(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _factor_of(stacked: Floats) -> CholeskyFactor:
    return CholeskyFactor(np.ascontiguousarray(_triangle_of(stacked).T))


def _triangles(oracle: Oracle, blocks: Iterable[Floats], width: int) -> list[Floats]:
    """Returns the R of each member's blocks."""
    triangle = np.zeros((1, width))
    for block in blocks:
        triangle = _triangle_of(np.vstack([triangle, block]))
    return oracle.team.gather(triangle)


def _dampings(oracle: Oracle) -> Floats:
    """Returns a curvature's root for each column that is dependent but for rounding, and 0 for the others."""
    width = oracle.columns.count
    turns = _in_turns(oracle, np.arange(oracle.matrix.rows))
    blocks = (_dense(oracle, rows, oracle.weights[rows] / oracle.rows) for rows in turns)
    triangle = _triangle_of(np.vstack([*_triangles(oracle, blocks, width), np.zeros((width, width))]))
    lengths = np.linalg.norm(triangle, axis=0)
    return np.where(np.abs(triangle.diagonal()) <= DEPENDENT * lengths, DAMPING * lengths, 0.0)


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


def _in_turns(oracle: Oracle, rows: Integers) -> Iterator[Integers]:
    """Yields some of these local rows at a time. All members take equally many turns, to agree on a stop."""
    height = max(BLOCK_ENTRIES // oracle.dimension, LEAST_BLOCK * oracle.dimension)
    length = height // oracle.scores_per_row + 1
    for start in range(0, max(oracle.team.gather(len(rows))), length):
        oracle.check_stop()
        yield rows[start : start + length]


def _dense(oracle: Oracle, rows: Integers, weights: Floats) -> Floats:
    """Returns the rows in the solver's columns, each times the root of its weight."""
    dense = np.empty((len(rows), oracle.columns.count))
    oracle.matrix.densify(rows, weights, oracle.columns.factors, dense)
    return dense


def _block(oracle: Oracle, rows: Integers, curvatures: Floats) -> Floats:
    """Returns the part of C that belongs to these rows."""
    if oracle.scores_per_row == 1:
        return _dense(oracle, rows, curvatures)
    dense = _dense(oracle, rows, np.ones(len(rows)))
    # With p = d / sum(d), diag(d) - d d' / sum(d) is the sum over the classes k of d_k (e_k - p) (e_k - p)'.
    shares = curvatures / np.maximum(curvatures.sum(axis=1, keepdims=True), TINY)
    places, classes = np.nonzero(curvatures)
    roots = np.eye(oracle.scores_per_row)[classes] - shares[places]
    roots *= np.sqrt(curvatures[places, classes])[:, None]
    return (dense[places, :, None] * roots[:, None, :]).reshape(len(places), oracle.dimension)
