"""Lower bounds on the optimum, from planes that lie below the mean loss."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sps_cli.problem.regulariser import Regulariser
from sps_cli.system.arrays import Array, Floats

UNIT_ROUNDOFF = 2.0**-53


class Cut(NamedTuple):
    """mean loss(x) >= constant - minus_gradient . x everywhere.

    For multipliers u, minus_gradient = mean(weight u row) and constant = -mean(weight conjugate(-u)). `mass`
    sizes the rounding in them: the mean |u|, or for a running sum the greatest that it has been.
    """

    constant: float
    minus_gradient: Floats
    mass: float

    def toward(self, other: "Cut", share: float) -> "Cut":
        keep = 1 - share
        return Cut(
            keep * self.constant + share * other.constant,
            keep * self.minus_gradient + share * other.minus_gradient,
            keep * self.mass + share * other.mass,
        )


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    return (objective - bound) / max(abs(objective), -bound) if objective > bound else 0.0


class Certificate:
    """`terms(mass)` gives the size of what was summed into each entry of a cut's gradient.

    It may cost a pass, so `entry_peak`, the data's largest magnitude, stands in where that is tight enough.
    """

    def __init__(
        self,
        regulariser: Regulariser,
        rows: int,
        target_peak: float,
        entry_peak: float,
        terms: Callable[[float], Floats],
        tol: float,
    ) -> None:
        self.regulariser, self._target_peak, self._terms = regulariser.without_linear(), target_peak, terms
        self.polyhedron = regulariser.polyhedron
        self.prices: Floats | None = None  # of the linear constraints, if the solver has its own
        self._entry_peak = entry_peak
        self._negligible = 0.03 * tol  # a smaller relative allowance is not worth a pass to tighten
        self._roundoff = UNIT_ROUNDOFF * (32 + 4 * math.sqrt(rows + regulariser.size))

    def bound(self, cut: Cut) -> float | None:
        """The least value of regulariser + cut, less an allowance for rounding.

        With a free intercept, the cut must be flat along it.
        """
        regulariser = self.regulariser
        if not regulariser.certifiable:
            return None
        cut = self.priced(cut)
        minus_gradient = cut.minus_gradient[: regulariser.size]
        value, allowance = (
            self._strongly_convex(cut, minus_gradient)
            if regulariser.l2
            else self._polyhedral(cut, minus_gradient)
        )
        bound = value - allowance - self._roundoff * (abs(cut.constant) + cut.mass * self._target_peak)
        return bound if 0 < bound < math.inf else 0.0  # no objective is negative

    def priced(self, cut: Cut, prices: Floats | None = None) -> Cut:
        """Plus prices . (N x - b) for linear constraints, which is never positive where they hold."""
        regulariser, polyhedron = self.regulariser, self.polyhedron
        prices = self.prices if prices is None else prices
        if polyhedron and prices is None and (ridge := 2 * regulariser.l2):  # the best for this cut
            free = cut.minus_gradient[: regulariser.size] / ridge
            prices = (
                ridge * polyhedron.solve(free, regulariser.l1 / ridge, None, self._negligible**2 + 1e-13)[1]
            )
        if not polyhedron or prices is None:
            return cut
        linear, slopes = polyhedron.linear, cut.minus_gradient.copy()
        slopes[linear.columns] -= prices @ linear.normals
        constant = cut.constant - float(
            prices @ linear.limits + self._roundoff * np.abs(prices) @ np.abs(linear.limits)
        )
        return Cut(constant, slopes, cut.mass + float(np.abs(prices).sum()) / (self._entry_peak or 1.0))

    def _sides(self, length: int) -> list[Floats]:
        """Of a box, with a free intercept's."""
        return [self.regulariser.project(np.full(length, side)) for side in (-math.inf, math.inf)]

    def open_weights(self, x: Floats) -> Array:
        """A mask of those that are inside an unbounded interval."""
        low, high = self._sides(len(x))
        return (low < x) & (x < high) & (high - low == math.inf)

    def falls_along(self, cut: Cut) -> Array:
        """A mask of the weights along whose rays the cut falls by more than its rounding."""
        slopes, noise = cut.minus_gradient, self._roundoff * self._terms(cut.mass)
        low, high = self._sides(len(slopes))
        return ~((slopes <= noise) | (high < math.inf)) | ~((slopes >= -noise) | (low > -math.inf))

    def level_bound(self, cut: Cut, x: Floats) -> float:
        """Without a penalty, for a cut that falls along no ray. x stands for the optimum in the allowance."""
        slopes = cut.minus_gradient
        low, high = self._sides(len(x))
        corner = np.where(slopes > 0, high, low)
        corner = np.where(np.isfinite(corner), corner, x)
        sizes = float(self._terms(cut.mass) @ (np.abs(corner) + np.abs(x)))
        allowance = self._roundoff * (abs(cut.constant) + cut.mass * self._target_peak + sizes)
        bound = cut.constant - float(slopes @ corner) - allowance
        return bound if 0 < bound < math.inf else 0.0

    def _strongly_convex(self, cut: Cut, minus_gradient: Floats) -> tuple[float, float]:
        regulariser = self.regulariser
        x = minus_gradient / (2 * regulariser.l2)
        x = x if regulariser.smooth else regulariser.prox(x, 2 * regulariser.l2)
        penalty = regulariser.value(x)
        value = cut.constant + penalty - float(minus_gradient @ x)
        if not value > 0:
            return 0.0, 0.0
        sizes = np.abs(x, out=x)
        allowance = self._roundoff * cut.mass * self._entry_peak * float(sizes.sum())
        if allowance > self._negligible * value:
            allowance = self._roundoff * float(self._terms(cut.mass)[: len(x)] @ sizes)
        return value, allowance + self._roundoff * penalty

    def shrinkage(self, cut: Cut) -> float:
        """The factor by which `bound` must scale this cut down, rounding apart."""
        regulariser = self.regulariser
        if regulariser.l2 or not regulariser.l1 or self.polyhedron:
            return 1.0
        reach = regulariser.feasible.reach(cut.minus_gradient[: regulariser.size])
        return regulariser.l1 / reach if reach > regulariser.l1 else 1.0

    def _polyhedral(self, cut: Cut, minus_gradient: Floats) -> tuple[float, float]:
        """The loss is never negative, so a cut may be scaled down until l1 outweighs it on every ray."""
        l1, feasible = self.regulariser.l1, self.regulariser.feasible
        most_noise = self._roundoff * cut.mass * self._entry_peak
        if most_noise <= self._negligible * l1:
            reach = feasible.reach(minus_gradient) + most_noise
        else:
            noise = self._roundoff * self._terms(cut.mass)[: len(minus_gradient)]
            reach = max(feasible.reach(minus_gradient + noise), feasible.reach(minus_gradient - noise))
            most_noise = float(noise.max(initial=0))
        factor = l1 / reach * (1 - 4 * UNIT_ROUNDOFF) if reach > l1 else 1.0
        support, extent = feasible.support(factor * minus_gradient, l1)
        return factor * cut.constant - support, most_noise * extent + self._roundoff * abs(support)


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
        if not self._certificate.regulariser.certifiable:
            return None
        size = self._certificate.regulariser.size
        if len(cut.minus_gradient) > size + 1:  # two averages cannot cancel the slopes of several intercepts
            return 0.0
        side = int(np.sign(cut.minus_gradient[size])) if len(cut.minus_gradient) > size else 0
        self._counts[side] = count = self._counts.get(side, 0) + 1
        self._averages[side] = self._averages.get(side, cut).toward(cut, 3 / (count + 2))
        candidates = [cut, self._averages[side]][:count]
        if side:
            opposite = self._averages.get(-side)
            candidates = [
                mine.toward(
                    opposite,
                    mine.minus_gradient[size] / (mine.minus_gradient[size] - opposite.minus_gradient[size]),
                )
                for mine in candidates
                if opposite is not None
            ]
        return max((self._certificate.bound(candidate) or 0.0 for candidate in candidates), default=0.0)

    def state(self) -> dict[str, Any]:
        return {
            str(side): {"count": self._counts[side], "constant": constant, "slope": vector, "mass": mass}
            for side, (constant, vector, mass) in self._averages.items()
        }

    def restore(self, state: dict[str, Any]) -> None:
        for side, saved in state.items():
            self._counts[int(side)] = saved["count"]
            self._averages[int(side)] = Cut(saved["constant"], saved["slope"], saved["mass"])
