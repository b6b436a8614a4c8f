"""The Cholesky factorisation of a matrix that may be singular up to rounding.

Where it fails, the diagonal is raised by a share of itself, the damping, and it is tried again.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.system.arrays import Array, Floats

# A factor that gives a Newton direction gets little more damping than it needs.
FINE_DAMPINGS = (0.0, 1e-14, 1e-12, 1e-9, 1e-5, 1.0)
# Where an iteration corrects the factor's error, a failed attempt costs more than a larger damping does.
COARSE_DAMPINGS = (0.0, 1e-12, 1e-6, 1e-4, 1.0)
# A smaller pivot, relative to its diagonal entry, is lost in the rounding of sums of 64 or of 32 bits.
DOUBLE_PRECISION_PIVOT = 1e-15
SINGLE_PRECISION_PIVOT = 1e-4


class CountsFactorisations(Protocol):
    def count_factorisation(self, order: int) -> None:
        """Adds one of a matrix of this order."""


class CholeskyFactor:
    """The factor L of a matrix L L'."""

    def __init__(self, lower: Array) -> None:
        self.lower = lower

    def solve(self, right: Floats) -> Floats:
        return cholesky_solve(self.lower, right)


def damped_cholesky(
    damped: Callable[[float], Floats],
    dampings: Sequence[float],
    least_pivot: float | None = None,
    work: CountsFactorisations | None = None,
) -> CholeskyFactor | None:
    """Factorises `damped(damping)` for the first damping that is enough, or returns None if none is.

    Only the lower triangle is read. An attempt also fails where a pivot is below the share `least_pivot` of
    its diagonal entry. Each attempt is counted in `work`.
    """
    for damping in dampings:
        matrix = damped(damping)
        if work is not None:
            work.count_factorisation(len(matrix))
        try:
            lower = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            continue
        if least_pivot is None or (lower.diagonal() ** 2 > least_pivot * matrix.diagonal()).all():
            return CholeskyFactor(lower)
    return None


def with_raised_diagonal(matrix: Floats) -> Callable[[float], Floats]:
    """Returns the usual `damped` function, which overwrites the matrix. An empty row gets a pivot of 1."""
    diagonal = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)

    def damped(damping: float) -> Floats:
        np.fill_diagonal(matrix, diagonal * (1 + damping))
        return matrix

    return damped
