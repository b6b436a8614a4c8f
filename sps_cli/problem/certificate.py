"""Lower bounds on the optimum, from planes that lie below the mean loss. docs/methods.md derives them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sps_cli.problem.regulariser import Regulariser
from sps_cli.system.arrays import Array, Floats

UNIT_ROUNDOFF = 2.0**-53
NEGLIGIBLE_SHARE = 0.03  # of the tolerance: a smaller allowance for rounding is not worth a pass to tighten


class Cut(NamedTuple):
    """A plane below the loss: mean loss(x) >= constant - minus_gradient . x everywhere.

    For multipliers u, minus_gradient = mean(weight u row) and constant = -mean(weight conjugate(-u)). `mass`
    sizes the rounding in them: the mean |u|, or for a running sum the greatest that it has been.
    """

    constant: float
    minus_gradient: Floats
    mass: float

    def toward(self, other: "Cut", share: float) -> "Cut":
        """Returns the mix with this share of another cut, which is a cut too."""
        keep = 1 - share
        return Cut(
            keep * self.constant + share * other.constant,
            keep * self.minus_gradient + share * other.minus_gradient,
            keep * self.mass + share * other.mass,
        )


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """Returns the gap as a share of the larger of the two magnitudes, or None if either is unknown."""
    if objective is None or bound is None:
        return None
    if objective > bound:
        return (objective - bound) / max(abs(objective), -bound)
    return 0.0


class Certificate:
    """Turns cuts into bounds. It never changes, so a bound depends on nothing but the cut and the prices.

    `term_sizes(mass)` gives the size of what was summed into each entry of a cut's gradient. It may cost a
    pass, so `entry_peak`, the data's largest magnitude, stands in where that is tight enough.
    """

    def __init__(
        self,
        regulariser: Regulariser,
        rows: int,
        target_peak: float,
        entry_peak: float,
        term_sizes: Callable[[float], Floats],
        tol: float,
    ) -> None:
        self.regulariser = regulariser.without_linear()  # those enter through their prices
        self._polyhedron = regulariser.polyhedron
        self._target_peak = target_peak
        self._entry_peak = entry_peak
        self._term_sizes = term_sizes
        self._negligible = NEGLIGIBLE_SHARE * tol
        # This is a generous estimate of the random rounding in a sum, relative to the size of its terms.
        self._roundoff = UNIT_ROUNDOFF * (32 + 4 * math.sqrt(rows + regulariser.size))

    def bound(self, cut: Cut, prices: Floats | None = None) -> float | None:
        """Returns the least value of the regulariser plus the cut, less an allowance for rounding.

        With a free intercept, the cut must be flat along it. `prices` are those of `priced`. There is no
        bound without a penalty or a bounded set.
        """
        regulariser = self.regulariser
        if not regulariser.certifiable:
            return None
        cut = self.priced(cut, prices)
        if regulariser.l2:
            value, allowance = self._minimum_with_l2(cut)
        else:
            value, allowance = self._minimum_without_l2(cut)
        return _or_zero(value - allowance - self._roundoff * self._constant_size(cut))

    def priced(self, cut: Cut, prices: Floats | None) -> Cut:
        """Adds prices . (N x - b) for the linear constraints, which is never positive where they hold.

        Without prices it finds the best ones for this cut, which needs l2.
        """
        if self._polyhedron is None:
            return cut
        regulariser = self.regulariser
        if prices is None:
            if not regulariser.l2:
                return cut
            ridge = 2 * regulariser.l2
            unconstrained = cut.minus_gradient[: regulariser.size] / ridge
            tolerance = self._negligible**2 + 1e-13
            _, prices = self._polyhedron.solve(unconstrained, regulariser.l1 / ridge, None, tolerance)
            prices = ridge * prices
        linear = self._polyhedron.linear
        minus_gradient = cut.minus_gradient.copy()
        minus_gradient[linear.columns] -= prices @ linear.normals
        allowance = self._roundoff * np.abs(prices) @ np.abs(linear.limits)
        constant = cut.constant - float(prices @ linear.limits + allowance)
        # A normal's entries are at most 1, where a row's are at most the peak.
        price_mass = float(np.abs(prices).sum())
        if self._entry_peak:
            price_mass /= self._entry_peak
        return Cut(constant, minus_gradient, cut.mass + price_mass)

    def shrinkage(self, cut: Cut) -> float:
        """Returns the factor by which `bound` must scale this cut down, rounding apart."""
        regulariser = self.regulariser
        if regulariser.l2 or not regulariser.l1 or self._polyhedron is not None:
            return 1.0
        steepest = regulariser.feasible.steepest_ray(cut.minus_gradient[: regulariser.size])
        return regulariser.l1 / steepest if steepest > regulariser.l1 else 1.0

    def _constant_size(self, cut: Cut) -> float:
        """Returns the size of what was summed into the cut's constant."""
        return abs(cut.constant) + cut.mass * self._target_peak

    def _minimum_with_l2(self, cut: Cut) -> tuple[float, float]:
        """Returns the minimum, which is at a prox, and the allowance for its rounding."""
        regulariser = self.regulariser
        minus_gradient = cut.minus_gradient[: regulariser.size]
        x = minus_gradient / (2 * regulariser.l2)
        if not regulariser.smooth:
            x = regulariser.prox(x, 2 * regulariser.l2)
        penalty = regulariser.value(x)
        value = cut.constant + penalty - float(minus_gradient @ x)
        if not value > 0:
            return 0.0, 0.0
        sizes = np.abs(x, out=x)
        allowance = self._roundoff * cut.mass * self._entry_peak * float(sizes.sum())
        if allowance > self._negligible * value:
            allowance = self._roundoff * float(self._term_sizes(cut.mass)[: len(x)] @ sizes)
        return value, allowance + self._roundoff * penalty

    def _minimum_without_l2(self, cut: Cut) -> tuple[float, float]:
        """Returns the minimum, by the set's support function, and the allowance for its rounding.

        The loss is never negative, so a cut may be scaled down until l1 outweighs it on every ray.
        """
        l1 = self.regulariser.l1
        feasible = self.regulariser.feasible
        minus_gradient = cut.minus_gradient[: self.regulariser.size]
        most_noise = self._roundoff * cut.mass * self._entry_peak
        if most_noise <= self._negligible * l1:
            steepest = feasible.steepest_ray(minus_gradient) + most_noise
        else:
            noise = self._roundoff * self._term_sizes(cut.mass)[: len(minus_gradient)]
            steepest = max(
                feasible.steepest_ray(minus_gradient + noise), feasible.steepest_ray(minus_gradient - noise)
            )
            most_noise = float(noise.max(initial=0))
        factor = l1 / steepest * (1 - 4 * UNIT_ROUNDOFF) if steepest > l1 else 1.0
        support, largest_norm = feasible.support(factor * minus_gradient, l1)
        return factor * cut.constant - support, most_noise * largest_norm + self._roundoff * abs(support)

    # Without a penalty, on a box that may be unbounded

    def open_weights(self, x: Floats) -> Array:
        """Returns a mask of the weights that are strictly inside an unbounded interval."""
        low, high = self._box(len(x))
        return (low < x) & (x < high) & (high - low == math.inf)

    def falls_along(self, cut: Cut) -> Array:
        """Returns a mask of the weights along whose rays the cut falls by more than its rounding."""
        slopes = cut.minus_gradient
        noise = self._roundoff * self._term_sizes(cut.mass)
        low, high = self._box(len(slopes))
        # These are stated as what is safe, so that a slope that is not a number counts as falling.
        safe_upwards = (slopes <= noise) | (high < math.inf)
        safe_downwards = (slopes >= -noise) | (low > -math.inf)
        return ~(safe_upwards & safe_downwards)

    def level_bound(self, cut: Cut, x: Floats) -> float:
        """Returns the bound of a cut that falls along no ray. x stands for the optimum in the allowance."""
        slopes = cut.minus_gradient
        low, high = self._box(len(x))
        corner = np.where(slopes > 0, high, low)
        corner = np.where(np.isfinite(corner), corner, x)
        sizes = float(self._term_sizes(cut.mass) @ (np.abs(corner) + np.abs(x)))
        allowance = self._roundoff * (self._constant_size(cut) + sizes)
        return _or_zero(cut.constant - float(slopes @ corner) - allowance)

    def _box(self, length: int) -> tuple[Floats, Floats]:
        """Returns the lower and the upper sides, which are infinite for a free intercept."""
        low = self.regulariser.project(np.full(length, -math.inf))
        high = self.regulariser.project(np.full(length, math.inf))
        return low, high


def _or_zero(bound: float) -> float:
    """No objective is negative, so 0 stands in for a bound that is lower or has overflowed."""
    return bound if 0 < bound < math.inf else 0.0


class AveragedBound:
    """Bounds from a subgradient method's cuts: the newest, and an average that favours recent ones.

    With a free intercept there is an average for each sign of the slope along it, and they are mixed so
    that it cancels.
    """

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._averages: dict[int, Cut] = {}
        self._counts: dict[int, int] = {}

    def add(self, cut: Cut) -> float | None:
        """Takes in a cut, and returns the better of the two bounds."""
        regulariser = self._certificate.regulariser
        if not regulariser.certifiable:
            return None
        intercepts = len(cut.minus_gradient) - regulariser.size
        if intercepts > 1:  # two averages cannot cancel the slopes of several intercepts
            return 0.0
        side = int(np.sign(cut.minus_gradient[-1])) if intercepts else 0
        count = self._counts.get(side, 0) + 1
        self._counts[side] = count
        self._averages[side] = self._averages.get(side, cut).toward(cut, 3 / (count + 2))
        candidates = [cut] if count == 1 else [cut, self._averages[side]]
        if side != 0:
            opposite = self._averages.get(-side)
            if opposite is None:
                return 0.0
            candidates = [_flat_along_intercept(candidate, opposite) for candidate in candidates]
        return max(self._certificate.bound(candidate) or 0.0 for candidate in candidates)

    def state(self) -> dict[str, Any]:
        return {
            str(side): {"count": self._counts[side], "constant": constant, "slope": vector, "mass": mass}
            for side, (constant, vector, mass) in self._averages.items()
        }

    def restore(self, state: dict[str, Any]) -> None:
        for side, saved in state.items():
            self._counts[int(side)] = saved["count"]
            self._averages[int(side)] = Cut(saved["constant"], saved["slope"], saved["mass"])


def _flat_along_intercept(cut: Cut, opposite: Cut) -> Cut:
    """Mixes two cuts whose slopes along the intercept have opposite signs."""
    slope = cut.minus_gradient[-1]
    return cut.toward(opposite, slope / (slope - opposite.minus_gradient[-1]))
