"""Preconditioned conjugate gradients, or CG (Hestenes and Stiefel, J. Res. Natl. Bur. Stand. 49, 1952)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.protocols import (
    AllowedGap,
    Direction,
    Hessian,
    PenaltyHessian,
    Preconditioner,
)
from sps_cli.system.arrays import Floats


def conjugate_gradients(
    hessian: Hessian,
    preconditioner: Preconditioner,
    right: Floats,
    most_steps: int,
    total: Callable[[float], float] = float,
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yields the solution so far, its residual r, and the size r' M^-1 r for the preconditioner M.

    The caller decides when to stop. Both arrays are updated in place. Where the unknowns are spread over
    ranks, `total` sums a number over those.
    """
    solution = np.zeros(len(right))
    residual = right.copy()
    direction = np.zeros(len(right))
    size = math.inf
    for _ in range(most_steps):
        preconditioned = preconditioner.solve(residual)
        previous_size = size
        size = total(float(residual @ preconditioned))
        yield solution, residual, size
        direction *= size / previous_size
        direction += preconditioned
        product = hessian.times(direction)
        curvature = total(float(direction @ product))
        if not (0 < curvature < math.inf and size > 0):
            return
        solution += (size / curvature) * direction
        product *= size / curvature
        residual -= product


def newton_direction(
    of_loss: Hessian,
    penalty: PenaltyHessian,
    preconditioner: Preconditioner,
    right: Floats,
    constants: SystemConstants,
    allowed_gap: AllowedGap | None = None,
    tightening: float = 1.0,
) -> Direction:
    """Runs CG with one unknown for each weight, until the residual has fallen by the usual accuracy.

    `tightening` divides that accuracy. With `allowed_gap`, CG aims for a full step that ends the run, once
    that is near. The gradient alone must then decide the gap.
    """
    accuracy = constants.cg_accuracy
    final_gap = 0.0 if allowed_gap is None else constants.final_gap_share * allowed_gap()
    smoothing = _ResidualSmoothing(right, penalty.diagonal) if final_gap else None
    steps = conjugate_gradients(
        _WithPenalty(of_loss, penalty), preconditioner, right, constants.cg_most_steps
    )
    goal = math.inf
    gap = math.inf
    for count, (solution, residual, size) in enumerate(steps):
        if count == 0:
            goal = (accuracy / tightening) ** 2 * size
        elif smoothing is not None:
            gap = smoothing.add(solution, residual)
            if gap <= final_gap and smoothing.solution.any():
                return Direction(smoothing.solution, longest_step=1.0)
        end_is_far = gap > constants.near_final_gap * final_gap
        if size <= goal and (end_is_far or size <= accuracy**2 * goal):
            break
    return Direction(solution)


class _WithPenalty:
    """The sum of the loss's Hessian and the penalty's."""

    def __init__(self, of_loss: Hessian, penalty: PenaltyHessian) -> None:
        self._of_loss = of_loss
        self._penalty = penalty

    def times(self, vector: Floats) -> Floats:
        diagonal, normal, faces, face_columns = self._penalty
        product = self._of_loss.times(vector)
        product += diagonal * vector
        if faces is not None:
            product[face_columns] += faces @ vector[face_columns] @ faces
        if normal is not None:
            product += normal * (normal @ vector)
        return product


class _ResidualSmoothing:
    """The mix of CG's iterates with the least residual (Zhou and Walker, SIAM J. Sci. Comput. 15, 1994).

    A gradient r leaves the gap r' S^-1 r / 2, for the penalty's Hessian S. CG lets that jump about, and the
    mix keeps it tens of times lower.
    """

    def __init__(self, right: Floats, diagonal: Floats) -> None:
        self._roots = np.sqrt(0.5 / diagonal)
        self._residual = self._roots * right
        self.solution = np.zeros(len(right))

    def add(self, solution: Floats, residual: Floats) -> float:
        """Mixes in one more iterate, and returns the gap that the mix leaves."""
        change = self._roots * residual
        change -= self._residual
        squared_length = float(change @ change)
        overlap = -float(self._residual @ change)
        share = min(overlap / squared_length, 1.0) if squared_length else 0.0
        if share > 0:
            change *= share
            self._residual += change
            np.subtract(solution, self.solution, out=change)
            change *= share
            self.solution += change
        return float(self._residual @ self._residual)
