"""The part of a problem that needs no data: l2 |x|^2 + l1 |x|_1 on a feasible set."""

from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from sps_cli.problem.sets import Everything, FeasibleSet, Jacobian, soft_threshold
from sps_cli.system.arrays import Floats, Integers

if TYPE_CHECKING:
    from sps_cli.problem.polyhedron import Polyhedron


class Geometry(Protocol):
    """All that a subgradient method needs beside the loss."""

    def value(self, x: Floats) -> float: ...

    def subgradient(self, x: Floats, of_loss: Floats) -> Floats:
        """A subgradient of the whole objective, given one of the loss."""

    def step(self, x: Floats, direction: Floats, length: float) -> tuple[Floats, float | None]:
        """The projected step, and the factor by which the projection scaled it, if that is all it did."""


class Regulariser:
    """Acts on the first `size` entries of x. One more entry, if there is one, is a free intercept.

    An `implied` set is known to hold the unconstrained optimum, so a solver may ignore it.
    """

    def __init__(self, l2: float, l1: float, feasible: FeasibleSet, size: int, implied: bool = False) -> None:
        self.l2, self.l1, self.feasible, self.size, self.implied = l2, l1, feasible, size, implied
        self.binding: FeasibleSet = Everything() if implied else feasible
        self.polyhedron = cast("Polyhedron | None", feasible.as_polyhedron())

    @property
    def smooth(self) -> bool:
        return self.l1 == 0 and not self.binding.constrains

    @property
    def certifiable(self) -> bool:
        return self.l2 > 0 or self.l1 > 0 or self.feasible.bounded

    @property
    def sparsifies(self) -> bool:
        return self.l1 > 0 or self.binding.sparsifies

    def without_linear(self) -> "Regulariser":
        return Regulariser(self.l2, self.l1, self.polyhedron.box, self.size) if self.polyhedron else self

    def with_columns(self, kept: Integers) -> "Regulariser":
        kept = kept[kept < self.size]
        return Regulariser(self.l2, self.l1, self.feasible.restricted(kept), len(kept), self.implied)

    def entry_price(self, gains: Floats, weights: Floats) -> float:
        """What a weight must gain to leave 0, judged by some weights that are optimal among themselves."""
        return float((gains - 2 * self.l2 * np.abs(weights)).max()) if self.binding.sparsifies else self.l1

    def value(self, x: Floats) -> float:
        weights = x[: self.size]
        squares = self.l2 * float(weights @ weights) if self.l2 else 0.0
        return squares + (self.l1 * float(np.abs(weights).sum()) if self.l1 else 0.0)

    def subgradient(self, x: Floats, of_loss: Floats) -> Floats:
        weights, total = x[: self.size], of_loss.copy()
        head = total[: self.size]
        head += 2 * self.l2 * weights
        if self.l1:  # at zero, the shortest of the subgradients
            head[:] = np.where(weights == 0, soft_threshold(head, self.l1), head + self.l1 * np.sign(weights))
        return total

    def project(self, x: Floats) -> Floats:
        return np.concatenate([self.feasible.project(x[: self.size]), x[self.size :]])

    def project_binding(self, x: Floats) -> Floats:
        return np.concatenate([self.binding.project(x[: self.size]), x[self.size :]])

    def step(self, x: Floats, direction: Floats, length: float) -> tuple[Floats, float | None]:
        return self.feasible.step(x, direction, length, self.size)

    def _shrunk(self, weights: Floats, rho: float | Floats) -> Floats:
        constant_l1 = not self.l1 or self.binding.fixes_l1_norm
        return weights if constant_l1 else soft_threshold(weights, self.l1 / rho)

    def prox(self, weights: Floats, rho: float | Floats) -> Floats:
        """Minimises l1 |x|_1 + rho / 2 |x - weights|^2 on the binding set."""
        constant_l1 = not self.l1 or self.binding.fixes_l1_norm
        return self.binding.project(weights) if constant_l1 else self.binding.prox(weights, self.l1 / rho)

    def prox_jacobian(self, weights: Floats, rho: float | Floats) -> Jacobian:
        shrunk = self._shrunk(weights, rho)
        jacobian = self.binding.jacobian(shrunk, self.binding.project(shrunk))
        return (
            jacobian if shrunk is weights else jacobian._replace(diagonal=jacobian.diagonal * (shrunk != 0))
        )
