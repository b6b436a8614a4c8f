"""The part of a problem that needs no data: l2 |x|^2 + l1 |x|_1 on a feasible set."""

from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from sps_cli.problem.sets import Everything, FeasibleSet, Jacobian, soft_threshold
from sps_cli.system.arrays import Floats, Integers

if TYPE_CHECKING:
    from sps_cli.problem.polyhedron import Polyhedron

STIFFEST = 1e8  # half of the digits go to a weight, and half to its slope


def stiffest_for(weights: Floats, objective: float) -> Floats:
    """Returns the largest rho for each weight at which rho (x - prox(x)) still tells the penalty's slope.

    With a larger one, the prox moves x by less than its rounding.
    """
    stiffest: Floats = STIFFEST * max(objective, 1e-100) / np.maximum(weights**2, 1e-150)
    return stiffest


class Geometry(Protocol):
    """All that a subgradient method needs beside the loss."""

    def value(self, x: Floats) -> float:
        """Returns the penalty at x."""

    def subgradient(self, x: Floats, of_loss: Floats) -> Floats:
        """Returns a subgradient of the whole objective, given one of the loss."""

    def step(self, x: Floats, direction: Floats, length: float) -> tuple[Floats, float | None]:
        """Returns the projected step, and the factor by which the projection scaled it, if it did no more."""


class Regulariser:
    """The penalty and the set. They act on the first `size` entries of x, and the rest are free intercepts.

    An `implied` set is known to hold the unconstrained optimum, so a solver may ignore it. `binding` is the
    set that no solver may ignore.
    """

    def __init__(self, l2: float, l1: float, feasible: FeasibleSet, size: int, implied: bool = False) -> None:
        self.l2 = l2
        self.l1 = l1
        self.feasible = feasible
        self.size = size
        self.implied = implied
        self.binding: FeasibleSet = Everything() if implied else feasible
        self.polyhedron = cast("Polyhedron | None", feasible.as_polyhedron())

    @property
    def smooth(self) -> bool:
        """Whether l2 is all that a solver must heed."""
        return self.l1 == 0 and not self.binding.constrains

    @property
    def certifiable(self) -> bool:
        """Whether cuts give lower bounds. For that, something must keep the weights finite."""
        return self.l2 > 0 or self.l1 > 0 or self.feasible.bounded

    @property
    def sparsifies(self) -> bool:
        """Whether many weights may be 0 at the optimum, and the set's `gains` can tell which."""
        if not self.without_linear().binding.has_gains:
            return False
        return self.l1 > 0 or self.binding.sparsifies

    def without_linear(self) -> "Regulariser":
        """Returns the regulariser with only the box of its linear constraints."""
        if self.polyhedron is None:
            return self
        return Regulariser(self.l2, self.l1, self.polyhedron.box, self.size)

    def with_columns(self, kept: Integers) -> "Regulariser":
        """Returns the regulariser of the weights at `kept`, where all others are 0."""
        penalised = kept[kept < self.size]
        feasible = self.feasible.restricted(penalised)
        return Regulariser(self.l2, self.l1, feasible, len(penalised), self.implied)

    def entry_price(self, gains: Floats, weights: Floats) -> float:
        """Returns what a weight must gain to leave 0, judged by weights that are optimal among themselves."""
        if not self.binding.sparsifies:
            return self.l1
        return float((gains - 2 * self.l2 * np.abs(weights)).max())

    def value(self, x: Floats) -> float:
        weights = x[: self.size]
        penalty = 0.0
        if self.l2:
            penalty += self.l2 * float(weights @ weights)
        if self.l1:
            penalty += self.l1 * float(np.abs(weights).sum())
        return penalty

    def subgradient(self, x: Floats, of_loss: Floats) -> Floats:
        """Where l1 has a kink, this takes the shortest of the subgradients."""
        weights = x[: self.size]
        subgradient = of_loss.copy()
        penalised = subgradient[: self.size]
        penalised += 2 * self.l2 * weights
        if self.l1:
            at_kink = soft_threshold(penalised, self.l1)
            elsewhere = penalised + self.l1 * np.sign(weights)
            penalised[:] = np.where(weights == 0, at_kink, elsewhere)
        return subgradient

    def project(self, x: Floats) -> Floats:
        """Projects x onto the set, even an implied one."""
        return self._projected(self.feasible, x)

    def project_binding(self, x: Floats) -> Floats:
        """Projects x onto the set, unless that is only implied."""
        return self._projected(self.binding, x)

    def _projected(self, feasible: FeasibleSet, x: Floats) -> Floats:
        """Returns x itself where the set leaves its weights alone, as a copy of wide ones is dear."""
        weights = x[: self.size]
        projected = feasible.project(weights)
        return x if projected is weights else np.concatenate([projected, x[self.size :]])

    def step(self, x: Floats, direction: Floats, length: float) -> tuple[Floats, float | None]:
        return self.feasible.step(x, direction, length, self.size)

    def prox(self, weights: Floats, rho: float | Floats) -> Floats:
        """Minimises l1 |x|_1 + rho / 2 |x - weights|^2 on the binding set."""
        if not self.l1:
            return self.binding.project(weights)
        return self.binding.prox(weights, self.l1 / rho)

    def prox_jacobian(self, weights: Floats, rho: float | Floats) -> Jacobian:
        """Returns a generalised derivative of `prox` in the weights."""
        if not self.l1:
            return self.binding.jacobian(weights, self.binding.project(weights))
        return self.binding.prox_jacobian(weights, self.l1 / rho)
