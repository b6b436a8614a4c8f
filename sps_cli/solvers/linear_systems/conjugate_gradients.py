"""Preconditioned conjugate gradients, or CG (Hestenes and Stiefel, J. Res. Natl. Bur. Stand. 49, 1952)."""

import math
from collections.abc import Iterator

import numpy as np

from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.protocols import Hessian, PenaltyHessian, Preconditioner
from sps_cli.system.arrays import Floats


def conjugate_gradients(
    hessian: Hessian, preconditioner: Preconditioner, right: Floats, most_steps: int
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yields the solution so far, its residual r, and the size r' M^-1 r for the preconditioner M.

    The caller decides when to stop. Both arrays are updated in place.
    """
    solution = np.zeros(len(right))
    residual = right.copy()
    direction = np.zeros(len(right))
    size = math.inf
    for _ in range(most_steps):
        preconditioned = preconditioner.solve(residual)
        previous_size = size
        size = float(residual @ preconditioned)
        yield solution, residual, size
        direction *= size / previous_size
        direction += preconditioned
        product = hessian.times(direction)
        curvature = float(direction @ product)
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
    is_strict: bool = False,
) -> Floats:
    """Runs CG with one unknown for each weight, until the residual has fallen far enough."""
    steps = conjugate_gradients(
        _WithPenalty(of_loss, penalty), preconditioner, right, constants.cg_most_steps
    )
    solution, _, first_size = next(steps)
    goal = constants.accuracy_of(is_strict) ** 2 * first_size
    for _, _, size in steps:
        if size <= goal:
            break
    return solution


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
