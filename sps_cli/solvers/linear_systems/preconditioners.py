"""The preconditioners of CG with one unknown for each weight."""

import numpy as np

from sps_cli.numerics.cholesky import COARSE_DAMPINGS, CholeskyFactor, damped_cholesky, with_raised_diagonal
from sps_cli.solvers.linear_systems.protocols import Preconditioner
from sps_cli.solvers.linear_systems.woodbury import Woodbury
from sps_cli.system.arrays import Floats, Integers


class Jacobi:
    """A diagonal preconditioner that is given by its inverse, as a product is faster than a division."""

    def __init__(self, inverse: Floats) -> None:
        self.inverse = inverse

    def solve(self, right: Floats) -> Floats:
        return self.inverse * right


class DiagonalMatrix:
    """A diagonal preconditioner that is given by its own entries."""

    def __init__(self, diagonal: Floats) -> None:
        self._diagonal = diagonal

    def solve(self, right: Floats) -> Floats:
        return right / self._diagonal


class BlockJacobi:
    """Solves exactly on one block of columns, and by the diagonal on the others."""

    def __init__(self, jacobi: Jacobi, block: Integers, factor: CholeskyFactor) -> None:
        self._jacobi = jacobi
        self._block = block
        self._factor = factor

    def solve(self, right: Floats) -> Floats:
        solved = self._jacobi.solve(right)
        solved[self._block] = self._factor.solve(right[self._block])
        return solved


def with_faces(jacobi: Jacobi, faces: Floats, columns: Integers) -> Preconditioner:
    """Adds the constraints' F' F to a diagonal preconditioner. Otherwise CG would stop once it had met F."""
    scaled = faces * jacobi.inverse[columns]
    capacitance = np.eye(len(faces)) + scaled @ faces.T
    factor = damped_cholesky(with_raised_diagonal(capacitance), COARSE_DAMPINGS)
    if factor is None:
        return jacobi
    woodbury = Woodbury(lambda vector: faces @ vector, factor, lambda y: y @ scaled)
    return _JacobiWithFaces(jacobi, columns, woodbury)


class _JacobiWithFaces:
    def __init__(self, jacobi: Jacobi, columns: Integers, woodbury: Woodbury) -> None:
        self._jacobi = jacobi
        self._columns = columns
        self._woodbury = woodbury

    def solve(self, right: Floats) -> Floats:
        solved = self._jacobi.solve(right)
        solved[self._columns] = self._woodbury.solve(solved[self._columns])
        return solved
