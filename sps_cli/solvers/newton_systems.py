"""Two ways to a Newton direction: a Cholesky factorisation, or conjugate gradients."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sps_cli._dense import cholesky_solve
from sps_cli.problem.gram import Gram
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.system.arrays import Floats

SINGLE_PRECISION_PIVOT = 1e-4  # a smaller pivot, relative to its diagonal entry, is lost in float32 sums
MOST_CG_STEPS = 500
CG_ACCURACY = 0.2
# Of the loss's diagonal in the preconditioner. In full it scatters the many eigenvalues that l2 alone sets.
JACOBI_SHARE = 0.05


class Stiffness(NamedTuple):
    """The Hessian of everything but the loss: diag(diagonal) + normal normal'."""

    diagonal: Floats
    normal: Floats | None


class System(Protocol):
    name: str

    def solve(self, loss: SmoothedLoss, stiffness: Stiffness, right: Floats, rough: bool) -> Floats:
        """`rough` says that the optimum is still far, so that an approximate Hessian will do."""


class Direct:
    name = "newton"

    def __init__(self, gram: Gram) -> None:
        self._gram = gram

    def solve(self, loss: SmoothedLoss, stiffness: Stiffness, right: Floats, rough: bool) -> Floats:
        oracle = loss.oracle
        thinning = self._gram.thinning(loss.curved_rows) if rough else 1
        if thinning > 1:  # a rare column may be missing from the sample: count on one row that has it
            unseen = loss.bend * thinning / oracle.rows * oracle.columns.peaks(True) ** 2 * 0.3
            stiffness = stiffness._replace(diagonal=stiffness.diagonal + unseen)
        # Where the penalty is below the rounding of the Gram matrix, damping stands in for it.
        for damping in (0.0, 1e-14, 1e-12, 1e-9, 1e-5, 1.0):
            hessian = self._gram.scaled_sum(loss.curvatures, loss.bend, thinning)
            diagonal = hessian.ravel()[:: len(right) + 1]
            diagonal[:] = np.abs(diagonal) * (1 + damping) + stiffness.diagonal
            if stiffness.normal is not None:
                hessian += np.outer(stiffness.normal, stiffness.normal)
            lower = _factor(hessian, SINGLE_PRECISION_PIVOT if self._gram.single_precision else 1e-15)
            if lower is not None:
                return cholesky_solve(lower, right)
            if not damping:
                self._gram.distrust()
        return right / diagonal


def _factor(hessian: Floats, least_pivot: float) -> Floats | None:
    try:
        lower = np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return None
    return lower if (lower.diagonal() ** 2 > least_pivot * hessian.diagonal()).all() else None


class ConjugateGradients:
    """Touches only the rows with curvature."""

    name = "newton-cg"

    def __init__(self) -> None:
        self.work = 0  # nonzeros visited by the latest solve

    def solve(self, loss: SmoothedLoss, stiffness: Stiffness, right: Floats, rough: bool) -> Floats:
        oracle = loss.oracle
        self.work = 0
        curved = np.flatnonzero(loss.curvatures != 0)
        matrix, weights = oracle.matrix.take(curved), loss.curvatures[curved] * loss.bend
        rows, nonzeros = oracle.total(np.array([matrix.rows, matrix.nonzeros], np.float64))
        diagonal = oracle.column_means(matrix, weights, squared=True)
        inverse = 1 / (JACOBI_SHARE * diagonal + stiffness.diagonal)

        along = np.empty(matrix.rows)

        def times(vector: Floats) -> Floats:
            raw = oracle.columns.to_data(vector)
            matrix.multiply(raw, raw[-1], along, oracle.threads)
            product = oracle.mean_slope(matrix.combine(weights * along, oracle.threads))
            product += stiffness.diagonal * vector
            if stiffness.normal is not None:
                product += stiffness.normal * (stiffness.normal @ vector)
            oracle.count(rows)
            self.work += 2 * int(nonzeros) + 4 * len(vector)
            return product

        solution, residual = np.zeros(len(right)), right.copy()
        direction = inverse * residual
        size = float(residual @ direction)
        goal = CG_ACCURACY**2 * size
        for _ in range(MOST_CG_STEPS):
            product = times(direction)
            curvature = float(direction @ product)
            if not 0 < curvature < math.inf:
                break
            solution += (size / curvature) * direction
            residual -= (size / curvature) * product
            scaled = inverse * residual
            previous, size = size, float(residual @ scaled)
            if size <= goal:
                break
            direction *= size / previous
            direction += scaled
        return solution


class Escalating:
    """Conjugate gradients until one solve takes `trial` work, and factorisations from then on."""

    def __init__(self, oracle: Oracle, trial: float) -> None:
        self._oracle, self._trial = oracle, trial
        self._system: System = ConjugateGradients()
        self.name = self._system.name

    def solve(self, loss: SmoothedLoss, stiffness: Stiffness, right: Floats, rough: bool) -> Floats:
        if isinstance(self._system, ConjugateGradients) and self._system.work >= self._trial:
            self._system = Direct(Gram(self._oracle))
            self.name = self._system.name
        return self._system.solve(loss, stiffness, right, rough)
