"""Lower bounds on the optimum, from planes that lie below the mean loss. docs/methods.md derives them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sps_cli.problem.regulariser import Regulariser
from sps_cli.system.arrays import Floats

UNIT_ROUNDOFF = 2.0**-53
NEGLIGIBLE_SHARE = 0.03  # of the tolerance: a smaller allowance for rounding is not worth a pass to tighten


def relative_rounding(terms: int) -> float:
    """Returns a generous estimate of the random rounding in a sum, relative to the size of its terms."""
    return UNIT_ROUNDOFF * (32 + 4 * math.sqrt(terms))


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


class ZeroRule(NamedTuple):
    """No relative gap closes on an optimum of 0. So up to `level`, the gap is a share of `unit` instead.

    That judges a finished run. One that still makes progress goes on down to the `floor`.
    """

    level: float = 0.0
    floor: float = 0.0
    unit: float = 1.0

    @property
    def while_running(self) -> "ZeroRule":
        return self._replace(level=self.floor)


NO_ZERO_RULE = ZeroRule()


def relative_gap(objective: float | None, bound: float | None, zero: ZeroRule = NO_ZERO_RULE) -> float | None:
    """Returns the gap as a share of the larger of the two magnitudes, or None if either is unknown."""
    if objective is None or bound is None:
        return None
    if objective <= bound:
        return 0.0
    size = max(abs(objective), -bound)
    return (objective - bound) / (zero.unit if size <= zero.level else size)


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
        self.target_peak = target_peak
        self._entry_peak = entry_peak
        self._term_sizes = term_sizes
        self._negligible = NEGLIGIBLE_SHARE * tol
        self.roundoff = relative_rounding(rows + regulariser.size)

    def bound(self, cut: Cut, prices: Floats | None = None) -> float | None:
        """Returns the least value of the regulariser plus the cut, less an allowance for rounding.

        With a free intercept, the cut must be that of balanced multipliers. Exactly balanced ones lie within
        their rounding, which the allowance covers. `prices` are those of `priced`. There is no such bound
        without a penalty or a bounded set.
        """
        if not self.regulariser.certifiable:
            return None
        rounding = self.rounding_of_constant(cut)
        cut = self.priced(cut, prices)
        slopes = cut.minus_gradient[: self.regulariser.size]
        constant = cut.constant - rounding
        minimum = self._minimum_with_l2 if self.regulariser.l2 else self._minimum_without_l2
        value, allowance = minimum(constant, slopes, self.most_rounding_of_slopes(cut))
        if allowance > self._negligible * value > 0:
            value, allowance = minimum(constant, slopes, self.rounding_of_slopes(cut)[: len(slopes)])
        return _or_zero(value - allowance)

    def bound_within(self, constant: float, slopes: Floats, noise: Floats) -> float:
        """Returns the bound of a cut whose slopes are each known to within their `noise`.

        The cut must be exactly flat along a free intercept. Without a penalty, the bound is 0 unless the cut
        surely falls along no ray of the set.
        """
        size = self.regulariser.size
        minimum = self._minimum_with_l2 if self.regulariser.l2 else self._minimum_without_l2
        value, allowance = minimum(constant, slopes[:size], noise[:size])
        return _or_zero(value - allowance)

    def rounding_of_constant(self, cut: Cut) -> float:
        """This is for a cut without prices. `priced` allows for theirs."""
        return self.roundoff * (abs(cut.constant) + cut.mass * self.target_peak)

    def most_rounding_of_slopes(self, cut: Cut) -> float:
        return self.roundoff * cut.mass * self._entry_peak

    def rounding_of_slopes(self, cut: Cut) -> Floats:
        return self.roundoff * self._term_sizes(cut.mass)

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
        allowance = self.roundoff * np.abs(prices) @ np.abs(linear.limits)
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

    # Each of these returns a minimum and the allowance for noise in the slopes, which may be one for all.

    def _minimum_with_l2(self, constant: float, slopes: Floats, noise: Floats | float) -> tuple[float, float]:
        """The minimum is at a prox x. Its derivative in the slopes is -x, its curvature up to 1 / (2 l2)."""
        regulariser = self.regulariser
        ridge = 2 * regulariser.l2
        x = slopes / ridge
        if not regulariser.smooth:
            x = regulariser.prox(x, ridge)
        penalty = regulariser.value(x)
        value = constant + penalty - float(slopes @ x)
        if not value > 0:
            return 0.0, 0.0
        sizes = np.abs(x, out=x)
        if isinstance(noise, np.ndarray):
            allowance = float(noise @ sizes + noise @ noise / (2 * ridge))
        else:
            allowance = noise * float(sizes.sum()) + noise**2 * len(x) / (2 * ridge)
        return value, allowance + self.roundoff * (penalty + abs(value - constant))

    def _minimum_without_l2(
        self, constant: float, slopes: Floats, noise: Floats | float
    ) -> tuple[float, float]:
        """The set's support function gives the minimum.

        The loss is never negative, so a cut may be scaled down until l1 outweighs it on every ray.
        """
        l1 = self.regulariser.l1
        feasible = self.regulariser.feasible
        steepest = feasible.steepest_ray(slopes)
        if isinstance(noise, np.ndarray):
            steepest_with_noise = feasible.steepest_ray_within(slopes, noise)
        else:
            steepest_with_noise = 0.0 if feasible.bounded else steepest + noise
        factor = _shrinking_below(l1, steepest_with_noise)
        if not factor > 0:  # also where a slope is not a number
            return 0.0, 0.0
        support, largest_norm = feasible.support(factor * slopes, l1)
        if isinstance(noise, np.ndarray):
            support_with_noise = feasible.support_within(factor * slopes, factor * noise, l1)
        else:
            support_with_noise = support + noise * largest_norm
        lost_by_shrinking = (_shrinking_below(l1, steepest) - factor) * abs(constant)
        allowance = lost_by_shrinking + support_with_noise - support + self.roundoff * abs(support)
        return factor * constant - support + lost_by_shrinking, allowance


def _shrinking_below(l1: float, steepest: float) -> float:
    return 1.0 if steepest <= l1 else l1 / steepest * (1 - 4 * UNIT_ROUNDOFF)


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
