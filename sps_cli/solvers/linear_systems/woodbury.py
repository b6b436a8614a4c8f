"""Woodbury's identity (Hager, SIAM Review 31, 1989), which solves with the identity plus a term of low rank:

    (I + U W V)^-1 v = v - U y,   where   (1 / W + V U) y = V v.

The small matrix 1 / W + V U is the capacitance matrix. For a Hessian S + A' W A with a simple S, a caller
applies S^-1 before, with U = S^-1 A' and V = A; or afterwards, with U = A' and V = A S^-1.
"""

from collections.abc import Callable

from sps_cli.solvers.linear_systems.protocols import Preconditioner
from sps_cli.system.arrays import Floats

LinearMap = Callable[[Floats], Floats]


class Woodbury:
    """Solves with I + U W V. `restrict` multiplies by V, and `extend` by U."""

    def __init__(self, restrict: LinearMap, capacitance: Preconditioner, extend: LinearMap) -> None:
        self._restrict = restrict
        self._capacitance = capacitance
        self._extend = extend

    def solve(self, right: Floats) -> Floats:
        return self.corrected(right, self.coefficients(right))

    def coefficients(self, right: Floats) -> Floats:
        """Returns y."""
        return self._capacitance.solve(self._restrict(right))

    def corrected(self, right: Floats, coefficients: Floats) -> Floats:
        """Returns v - U y."""
        return right - self._extend(coefficients)


def sherman_morrison(right: Floats, u: Floats, v_right: float, v_u: float) -> Floats:
    """Solves with I + u v', the case of rank one, given the products v . right and v . u."""
    return right - u * v_right / (1 + v_u)
