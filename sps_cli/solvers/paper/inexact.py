"""Inexact projections onto linear constraints, which the paper leaves as future work.

Step k ends once no constraint is wrong by more than FIRST_TOLERANCE / k^2 of its terms' size. These errors
have a finite sum, so they do not disturb the convergence of a projected subgradient method. Each projection
starts from the prices of the one before.
"""

import numpy as np

from sps_cli.problem.polyhedron import EXACT, Polyhedron
from sps_cli.solvers.record import State
from sps_cli.system.arrays import Floats

FIRST_TOLERANCE = 0.01  # any value keeps the sum of the errors finite


class InexactProjection:
    """Projects the first `size` entries of x. The rest are free intercepts."""

    def __init__(self, polyhedron: Polyhedron, size: int) -> None:
        self._polyhedron = polyhedron
        self._size = size
        self._prices = np.zeros(len(polyhedron.linear.limits))

    def step(self, x: Floats, direction: Floats, length: float, k: int) -> tuple[Floats, float | None]:
        """Does what `Geometry.step` does, within the tolerance of step k."""
        moved = x + length * direction
        tolerance = max(FIRST_TOLERANCE / k**2, EXACT)
        weights, self._prices = self._polyhedron.solve(moved[: self._size], 0.0, self._prices, tolerance)
        projected = np.concatenate([weights, moved[self._size :]])
        factor = 1.0 if np.array_equal(moved, projected) else None
        return projected, factor

    def state(self) -> State:
        return {"prices": self._prices}

    def restore(self, state: State) -> None:
        self._prices = state["prices"]
