"""Newton directions by preconditioned conjugate gradients (CG), on the rows that have curvature."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.problem.gram import Gram, damped_cholesky
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.newton_systems import (
    CurvedRows,
    Direct,
    Direction,
    PenaltyHessian,
    System,
    factorise,
)
from sps_cli.system.arrays import Floats, Integers

MOST_STEPS = 500  # any iterate descends, so a cut-off costs only speed
ACCURACY = 0.2  # tighter saves few Newton steps, as each changes the curved rows
# Of the loss's diagonal in the preconditioner. In full it scatters the many eigenvalues that l2 alone sets.
JACOBI_SHARE = 0.05
FINAL_SHARE = 0.6  # of the allowed gap. The rest is for what the quadratic model misses
WITHIN_REACH = 10.0  # times that: CG goes on, as a restart would cost more

Linear = Callable[[Floats], Floats]


class Hessian(Protocol):
    def hessian_times(self, vector: Floats) -> Floats: ...


def iterates(
    times: Linear, precondition: Linear, right: Floats, total: Callable[[float], float]
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yields the solution so far, its residual and the residual's size. `total` sums over a team."""
    solution, residual, direction, size = np.zeros(len(right)), right.copy(), np.zeros(len(right)), math.inf
    for _ in range(MOST_STEPS):
        scaled = precondition(residual)
        previous, size = size, total(float(residual @ scaled))
        yield solution, residual, size
        direction *= size / previous
        direction += scaled
        product = times(direction)
        curvature = total(float(direction @ product))
        if not (0 < curvature < math.inf and size > 0):
            return
        solution += (size / curvature) * direction
        product *= size / curvature
        residual -= product


class _LeastGap:
    """The mix of CG's iterates with the least residual (Zhou and Walker, SIAM J. Sci. Comput. 15, 1994).

    A gradient r leaves the gap r' S^-1 r / 2, for the penalty's Hessian S. CG lets that jump about, and the
    mix keeps it tens of times lower.
    """

    def __init__(self, right: Floats, diagonal: Floats) -> None:
        self._roots = np.sqrt(0.5 / diagonal)
        self.solution, self._residual = np.zeros(len(right)), self._roots * right

    def add(self, solution: Floats, residual: Floats) -> float:
        """Returns the gap."""
        change = self._roots * residual
        change -= self._residual
        share = min(-float(self._residual @ change) / (float(change @ change) or 1.0), 1.0)
        if share > 0:
            change *= share
            self._residual += change
            np.subtract(solution, self.solution, out=change)
            change *= share
            self.solution += change
        return float(self._residual @ self._residual)


def solve_by_columns(
    rows: Hessian,
    penalty: PenaltyHessian,
    right: Floats,
    precondition: Linear,
    final_gap: float = 0.0,
    tightening: float = 1.0,
) -> Direction:
    """With a `final_gap`, it aims for a full step that leaves no more, once that is within reach."""

    def times(vector: Floats) -> Floats:
        product = rows.hessian_times(vector)
        product += penalty.diagonal * vector
        if penalty.faces is not None:
            product[penalty.faced] += penalty.faces @ vector[penalty.faced] @ penalty.faces
        return product if penalty.normal is None else product + penalty.normal * (penalty.normal @ vector)

    goal, mix, gap = math.inf, _LeastGap(right, penalty.diagonal) if final_gap else None, math.inf
    for count, (solution, residual, size) in enumerate(iterates(times, precondition, right, float)):
        if not count:
            goal = (ACCURACY / tightening) ** 2 * size
        elif mix and (gap := mix.add(solution, residual)) <= final_gap and mix.solution.any():
            return Direction(mix.solution, longest=1.0)
        if size <= goal and (gap > WITHIN_REACH * final_gap or size <= ACCURACY**2 * goal):
            break
    return Direction(solution)


def _solve_by_rows(rows: CurvedRows, penalty: PenaltyHessian, right: Floats) -> Floats:
    """For the penalty's S, solves (1 / W + A S^-1 A') y = A S^-1 right. Returns S^-1 (right - A' y).

    With an unknown for each row, the preconditioner can even out rows of very different lengths.
    """
    oracle, normal = rows.oracle, penalty.normal
    inverse = 1 / penalty.diagonal

    def solve_penalty(vector: Floats) -> Floats:
        if normal is None:
            return inverse * vector
        return inverse * (vector - normal * (normal @ (inverse * vector)) / (1 + normal @ (inverse * normal)))

    def times(factors: Floats) -> Floats:
        return rows.times(solve_penalty(rows.combined(factors))) + factors / rows.weights

    diagonal = (
        rows.matrix.row_squares(np.sqrt(inverse) * oracle.columns.factors, oracle.threads) + 1 / rows.weights
    )
    row_right, ceiling = rows.times(solve_penalty(right)), float(right @ solve_penalty(right))
    for factors, residual, _ in iterates(times, lambda vector: vector / diagonal, row_right, oracle.total_of):
        # The first sum bounds the direction's squared error, in the Hessian's norm.
        error, explained = oracle.total(np.array([rows.weights @ residual**2, row_right @ factors]))
        if error <= ACCURACY**2 * (ceiling - explained):
            break
    return solve_penalty(right - rows.combined(factors))


def _with_faces(inverse: Floats, faces: Floats, columns: Integers | None) -> Linear:
    """The diagonal preconditioner plus F' F, by Woodbury's identity. Else CG would stop once it had met F."""
    scaled = faces * inverse[columns]
    lower = damped_cholesky(np.eye(len(faces)) + scaled @ faces.T)

    def precondition(residual: Floats) -> Floats:
        solved = inverse * residual
        if lower is not None:
            solved[columns] -= cholesky_solve(lower, faces @ solved[columns]) @ scaled
        return solved

    return precondition


class FrequentBlock:
    """Preconditions with the Cholesky factor of the Hessian on the most frequent columns.

    In one-hot data those few columns are nearly dependent, and cause most of the bad conditioning.
    """

    def __init__(self, oracle: Oracle, size: int) -> None:
        self._kept, columns = oracle.columns.most_frequent(size)
        self._gram = Gram(oracle.with_columns(columns))

    def preconditioner(
        self, loss: SmoothedLoss, penalty: PenaltyHessian, inverse: Floats, rough: bool
    ) -> Linear:
        """`inverse` is the diagonal one, which serves the other columns."""
        kept = self._kept
        lower = factorise(self._gram, loss, PenaltyHessian(penalty.diagonal[kept], None), rough)

        def precondition(residual: Floats) -> Floats:
            scaled = inverse * residual
            if lower is not None:
                scaled[kept] = cholesky_solve(lower, residual[kept])
            return scaled

        return precondition


class ConjugateGradients:
    """`by_rows` allows Woodbury's form, which needs l2 above 0.

    `allowed_gap` gives the absolute gap that ends the run, where the gradient alone decides it; or else 0.
    """

    name = "newton-cg"
    proximal_share = 1.0

    def __init__(
        self, by_rows: bool, block: FrequentBlock | None = None, allowed_gap: Callable[[], float] = float
    ) -> None:
        self._by_rows, self._block, self._allowed_gap = by_rows, block, allowed_gap
        self.work = 0.0

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        rows = CurvedRows(loss)
        if self._by_rows and rows.count < len(right) and not self._block and penalty.faces is None:
            direction = Direction(_solve_by_rows(rows, penalty, right))
        else:
            inverse = 1 / ((1.0 if self._block else JACOBI_SHARE) * rows.diagonal() + penalty.diagonal)
            precondition = (
                self._block.preconditioner(loss, penalty, inverse, rough) if self._block else inverse.__mul__
            )
            if penalty.faces is not None and len(penalty.faces):
                precondition = _with_faces(inverse, penalty.faces, penalty.faced)
            direction = solve_by_columns(
                rows, penalty, right, precondition, FINAL_SHARE * self._allowed_gap()
            )
        self.work = rows.work
        return direction


class Iterative(System, Protocol):
    work: float  # nonzeros visited by the latest solve


class Escalating:
    """Conjugate gradients until one solve takes `trial` work, and factorisations from then on."""

    proximal_share = 1.0

    def __init__(self, oracle: Oracle, first: Iterative, trial: float) -> None:
        self._oracle, self._first, self._trial = oracle, first, trial
        self._system: System = first
        self.name = first.name

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        if self._system is self._first and self._first.work >= self._trial:
            self._system = Direct(Gram(self._oracle))
            self.name = self._system.name
        return self._system.solve(loss, penalty, right, rough)
