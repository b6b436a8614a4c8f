"""What every way to a Newton direction shares, and the plainest: a Cholesky factorisation."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sps_cli.native.dense import add_lower, cholesky_solve
from sps_cli.problem.gram import Gram
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.system.arrays import Array, Floats, Integers

SINGLE_PRECISION_PIVOT = 1e-4  # a smaller pivot, relative to its diagonal entry, is lost in float32 sums
DAMPINGS = (0.0, 1e-14, 1e-12, 1e-9, 1e-5, 1.0)  # of the diagonal, each tried where the one before failed
MISSED_ROWS = 0.3  # of a row at its column's peak, which a sampled Hessian is taken to have missed


class PenaltyHessian(NamedTuple):
    """The Hessian of everything but the loss: diag(diagonal) + normal normal' + F' F.

    F is 0 outside the columns `faced`, and `faces` there. Only a system in column space takes it.
    """

    diagonal: Floats
    normal: Floats | None
    faces: Floats | None = None
    faced: Integers | None = None


class Direction(NamedTuple):
    vector: Floats
    longest: float = math.inf  # a longer step would descend further, and leave a larger gap


class System(Protocol):
    name: str
    proximal_share: float  # of the schedule's proximal weight, on weights that l2 already holds

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        """`rough` says that the optimum is still far, so that an approximate Hessian will do."""


class CurvedRows:
    """The rows with curvature, or those at `places`, as A and W of a Hessian A' W A."""

    def __init__(self, loss: SmoothedLoss, places: Integers | None = None) -> None:
        self.oracle = oracle = loss.oracle
        self.places = places = np.flatnonzero(loss.curvatures != 0) if places is None else places
        self.matrix = oracle.matrix if len(places) == oracle.matrix.rows else oracle.matrix.take(places)
        self.weights = loss.curvatures[places] * (loss.curvature_factor / oracle.rows)
        self.count, self._nonzeros = oracle.total(np.array([len(places), self.matrix.nonzeros], np.float64))
        self.work = 0.0

    def _count(self) -> None:
        self.oracle.count(self.count)
        self.work += 2 * self._nonzeros + 4 * self.oracle.dimension

    def times(self, vector: Floats) -> Floats:
        oracle, out = self.oracle, np.empty(self.matrix.rows)
        raw = oracle.columns.to_data(vector)
        self.matrix.multiply(raw, raw[-1], out, oracle.threads)
        self._count()
        return out

    def combined(self, factors: Floats) -> Floats:
        return self.oracle.mean_row(self.matrix.combine(factors, self.oracle.threads), rows=1)

    def hessian_times(self, vector: Floats) -> Floats:
        oracle = self.oracle
        self._count()
        return oracle.mean_row(
            self.matrix.gram_product(self.weights, oracle.columns.to_data(vector), oracle.threads), 1
        )

    def diagonal(self) -> Floats:
        return self.oracle.column_means(self.matrix, self.weights, squared=True) * self.oracle.rows


def cholesky(oracle: Oracle, matrix: Floats, least_pivot: float) -> Array | None:
    """From the lower triangle. None where a pivot is below that share of its diagonal entry."""
    oracle.work.factorisations += 1
    try:
        lower = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return lower if (lower.diagonal() ** 2 > least_pivot * matrix.diagonal()).all() else None


def gram_hessian(
    gram: Gram, loss: SmoothedLoss, diagonal: Floats, rough: bool, damping: float = 0.0
) -> Floats:
    """The lower triangle, valid until the next call."""
    oracle = gram.oracle
    thinning = gram.thinning(loss.curved_rows) if rough else 1
    if thinning > 1:  # a rare column may be missing from the sample
        missed = loss.curvature_factor * thinning / oracle.rows * MISSED_ROWS
        diagonal = diagonal + missed * oracle.columns.peaks(True) ** 2
    hessian = gram.scaled_sum(loss.curvatures, loss.curvature_factor, thinning)
    np.fill_diagonal(hessian, np.abs(hessian.diagonal()) * (1 + damping) + diagonal)
    return hessian


def factorise(gram: Gram, loss: SmoothedLoss, penalty: PenaltyHessian, rough: bool) -> Array | None:
    """Where the penalty is below the rounding of the Gram matrix, damping stands in for it."""
    for damping in DAMPINGS:
        hessian = gram_hessian(gram, loss, penalty.diagonal, rough, damping)
        if penalty.normal is not None:
            add_lower(hessian, np.outer(penalty.normal, penalty.normal), 1.0)
        if penalty.faces is not None and penalty.faced is not None:
            hessian[np.ix_(penalty.faced, penalty.faced)] += penalty.faces.T @ penalty.faces
        lower = cholesky(gram.oracle, hessian, SINGLE_PRECISION_PIVOT if gram.single_precision else 1e-15)
        if lower is not None:
            return lower
        if not damping:
            gram.distrust()
    return None


class Direct:
    name = "newton"
    proximal_share = 1.0

    def __init__(self, gram: Gram) -> None:
        self._gram = gram

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        lower = factorise(self._gram, loss, penalty, rough)
        if lower is None:
            return Direction(right / (CurvedRows(loss).diagonal() + penalty.diagonal))
        return Direction(cholesky_solve(lower, right))
