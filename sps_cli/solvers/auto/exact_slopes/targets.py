"""Which columns to pin, and the slopes to pin them at.

At the optimum, the cut's slope is a subgradient of the penalty and the set. A prox finds the subgradient that
is nearest to the present slopes. It is taken in the columns' own metric, so a large column, whose slope is
the least certain, yields to the small ones.

The choice decides how close the bound is, and never whether it is true.
"""

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.problem.regulariser import stiffest_for
from sps_cli.system.arrays import Array, Floats, Integers

# A step times the error in a slope should be far below the weight, and far above the weight's rounding.
STEP = 1e2
HARMLESS_SHARE = 0.01  # of the tolerance, which one column's noise may cost the bound without being pinned
TINY = 1e-100  # stands for a size of 0, and can be squared


class Targets:
    """`slopes` count only where the mask `pinned` is true. They belong to multipliers shrunk to `share`.

    A free intercept is always pinned, at 0.
    """

    def __init__(self, problem: Problem, x: Floats, cut: Cut, prices: Floats | None, share: float) -> None:
        self.mass = cut.mass  # of the rows' multipliers alone
        cut = problem.certificate.priced(cut, prices)
        regulariser = problem.regulariser.without_linear()
        size = regulariser.size
        self._regulariser = regulariser
        self._size = size
        self._classes = problem.oracle.scores_per_row
        self.x = x
        self._weights = x[:size]
        self._magnitudes = problem.column_magnitudes
        cut_at_x = cut.constant - float(cut.minus_gradient @ x)
        self._harmless = HARMLESS_SHARE * problem.tol * abs(cut_at_x)
        self.slopes = np.zeros(len(x))
        self.pinned = np.ones(len(x), np.bool_)
        if regulariser.certifiable:
            curvatures = max(self.mass, TINY) * np.maximum(self._magnitudes[:size], TINY) ** 2
            steps = STEP * problem.oracle.typical_residual(0.0) / curvatures
            steps = np.maximum(steps, 1 / stiffest_for(self._weights, abs(cut_at_x) + regulariser.value(x)))
            subgradient, is_free = self._nearest_subgradient(cut.minus_gradient[:size], steps)
            self.slopes[:size] = share * subgradient
            self.pinned[:size] = False if regulariser.l2 else is_free
        else:
            self.pinned[:size] = self._is_inside(self._weights)
        self.pin_those_that_stray(share * cut.minus_gradient, problem.certificate.rounding_of_slopes(cut))

    def _side(self, direction: float) -> Floats:
        """Returns how far each weight can go in a set that treats them apart."""
        return self._regulariser.binding.project(np.full(self._size, direction * np.inf))

    def _is_inside(self, weights: Floats) -> Array:
        return (self._side(-1) < weights) & (weights < self._side(1))

    def _nearest_subgradient(self, slopes: Floats, steps: Floats) -> tuple[Floats, Array]:
        """Also returns a mask of the weights that neither 0 nor a side of the set holds in place."""
        regulariser = self._regulariser
        ridge = 2 * regulariser.l2
        own_steps = 1 / (1 / steps + ridge)
        outside = own_steps * (self._weights / steps + slopes)
        inside = regulariser.binding.prox_in_metric(outside, regulariser.l1, own_steps)
        zero_holds = regulariser.l1 > 0 or regulariser.binding.sparsifies
        is_free = (inside != 0) | (not zero_holds)
        normal = (outside - inside) / own_steps
        if regulariser.binding.separable:  # this form has no rounding
            is_free &= self._is_inside(inside)
            normal = np.where(is_free, regulariser.l1 * np.sign(inside), normal)
        return ridge * inside + normal, is_free

    def pin_those_that_stray(self, slopes: Floats, noise: Floats) -> bool:
        """Pins further columns whose slopes may cost the bound too much. Returns whether there are any."""
        size = self._size
        regulariser = self._regulariser
        strays = self._strays(slopes[:size], noise[:size]) & ~self.pinned[:size]
        if not regulariser.l2 and regulariser.binding.separable:
            places = np.flatnonzero(strays)
            self.slopes[places] = np.clip(self.slopes[places], -regulariser.l1, regulariser.l1)
        self.pinned[:size] |= strays
        if self._classes > 1:
            self._balance_classes()
        return bool(strays.any())

    def _balance_classes(self) -> None:
        """A column's slopes sum to 0 over the classes, so its targets must too. None gets steeper."""
        by_column = self.slopes.reshape(-1, self._classes)
        all_pinned = self.pinned.reshape(-1, self._classes).all(axis=1)
        targets = by_column[all_pinned]
        balanced = targets - targets.mean(axis=1, keepdims=True)
        steepest = np.abs(targets).max(axis=1, keepdims=True)
        growth = np.abs(balanced).max(axis=1, keepdims=True) / np.maximum(steepest, TINY)
        by_column[all_pinned] = balanced / np.maximum(growth, 1.0)

    def _strays(self, slopes: Floats, noise: Floats) -> Array:
        regulariser = self._regulariser
        wanted = self.slopes[: self._size]
        if regulariser.l2:
            errors = np.abs(slopes - wanted) + noise
            return errors**2 / (4 * regulariser.l2) + noise * np.abs(self._weights) > self._harmless
        if regulariser.binding.separable:
            # These are stated as what is safe, so that a slope that is not a number strays.
            safe_upwards = (slopes + noise <= regulariser.l1) | (self._side(1) < np.inf)
            safe_downwards = (slopes - noise >= -regulariser.l1) | (self._side(-1) > -np.inf)
            return ~(safe_upwards & safe_downwards)
        if not regulariser.binding.has_gains:
            return noise > 0
        pinned_gains = regulariser.binding.gains(wanted)[self.pinned[: self._size]]
        return regulariser.binding.gains(slopes) + noise > pinned_gains.max(initial=-np.inf)

    def in_order(self, pinned: Integers) -> Integers:
        """Returns the places of these columns by priority: free intercepts first, and then the largest."""
        return np.lexsort((-self._magnitudes[pinned], pinned < self._size))
