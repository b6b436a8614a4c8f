"""The feasible sets: how to project on each, and what the solvers and the certificate need besides."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sps_cli.native.metric_projections import (
    ball_in_metric,
    l1_ball_in_metric,
    shrink_in_metric,
    simplex_in_metric,
)
from sps_cli.native.vectors import project_box, project_l1_ball, project_simplex, step_into_ball
from sps_cli.system.arrays import Floats, Integers


class Jacobian(NamedTuple):
    """diag(diagonal) - normal normal'."""

    diagonal: Floats
    normal: Floats | None = None


def soft_threshold(x: Floats, by: float | Floats) -> Floats:
    return x - np.minimum(np.maximum(x, -by), by)


class FeasibleSet(Protocol):
    bounded: bool
    separable: bool  # whether it is a product of intervals
    constrains: bool = True
    sparsifies: bool = False  # whether it puts a common price on each weight's leaving 0
    fixes_l1_norm: bool = False
    scales: bool = False  # whether projecting only shortens x, as a larger l2 would

    def project(self, x: Floats) -> Floats: ...

    def prox(self, x: Floats, threshold: float | Floats) -> Floats:
        """The y in the set with the least threshold |y|_1 + |y - x|^2 / 2."""
        return self.project(soft_threshold(x, threshold))

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        """The y in the set with the least sum((y - x)^2 / steps). A box ignores the steps."""
        if not self.separable:
            raise NotImplementedError(f"{type(self).__name__} has no projection in a metric")
        return self.project(x)

    def prox_in_metric(self, x: Floats, l1: float, steps: Floats) -> Floats:
        """The y in the set with the least l1 |y|_1 + sum((y - x)^2 / steps) / 2."""
        if l1 and not self.fixes_l1_norm:
            x = shrink_in_metric(x, l1, steps)
        return self.project_in_metric(x, steps)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        """A generalised derivative of the projection at x."""

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        """The greatest v.x - l1 |x|_1 on the set, and a bound on |x|_1 there. v must be within `reach`."""

    def reach(self, v: Floats) -> float:
        """The steepest slope of v.x along a ray in the set: the support is finite for l1 from there on."""
        return 0.0

    def step(self, x: Floats, direction: Floats, length: float, size: int) -> tuple[Floats, float | None]:
        """Projects the first `size` entries of a step. Also the factor, if that only scaled them."""
        moved = x + length * direction
        projected = np.concatenate([self.project(moved[:size]), moved[size:]])
        return projected, 1.0 if np.array_equal(moved, projected) else None

    def gains(self, v: Floats) -> Floats:
        """For each weight, the steepest slope of v.x in a direction from 0 that is open to it."""
        return np.abs(v)

    def as_polyhedron(self) -> "FeasibleSet | None":
        """Itself, if it has linear constraints."""
        return None

    def restricted(self, kept: Integers) -> "FeasibleSet":
        """The set of some weights, where the others are 0."""
        return self


class Everything(FeasibleSet):
    bounded, separable, constrains = False, True, False

    def project(self, x: Floats) -> Floats:
        return x

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        return Jacobian(np.ones(len(x)))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        return 0.0, 0.0

    def reach(self, v: Floats) -> float:
        return float(np.abs(v).max(initial=0))


class Ball(FeasibleSet):
    bounded, separable, scales = True, False, True

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def project(self, x: Floats) -> Floats:
        return step_into_ball(x, x, 0.0, self.radius, len(x))[0]

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return ball_in_metric(x, self.radius, steps)

    def step(self, x: Floats, direction: Floats, length: float, size: int) -> tuple[Floats, float | None]:
        return step_into_ball(x, direction, length, self.radius, size)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        length = math.sqrt(x @ x)
        if length <= self.radius:
            return Jacobian(np.ones(len(x)))
        factor = self.radius / length
        return Jacobian(np.full(len(x), factor), x * (math.sqrt(factor) / length))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        return self.radius * float(np.linalg.norm(soft_threshold(v, l1))), self.radius * math.sqrt(len(v))


class Box(FeasibleSet):
    """Any side may be infinite."""

    separable = True

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        self.bounded = bool(np.isfinite(low).all() and np.isfinite(high).all())

    def project(self, x: Floats) -> Floats:
        return project_box(x, self.low, self.high)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        return Jacobian(((self.low <= x) & (x <= self.high) & (self.low < self.high)).astype(np.float64))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        nearest = self.project(np.zeros(len(v)))
        corner = np.where(v > l1, self.high, np.where(v < -l1, self.low, nearest))
        sides = np.abs([self.low, self.high])
        return float(v @ corner - l1 * np.abs(corner).sum()), float(sides[np.isfinite(sides)].sum())

    def reach(self, v: Floats) -> float:
        return float(max(v[self.high == np.inf].max(initial=0), -v[self.low == -np.inf].min(initial=0)))

    def gains(self, v: Floats) -> Floats:
        return np.maximum(v * (self.high > 0), -v * (self.low < 0))

    def restricted(self, kept: Integers) -> FeasibleSet:
        return Box(self.low[kept], self.high[kept])


def _face(signs: Floats) -> Jacobian:
    """Projection along a face of an l1 sphere."""
    return Jacobian(np.abs(signs), signs / math.sqrt(int(np.count_nonzero(signs)) or 1))


class L1Ball(FeasibleSet):
    bounded, separable, sparsifies = True, False, True

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def project(self, x: Floats) -> Floats:
        return project_l1_ball(x, self.radius)

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return l1_ball_in_metric(x, self.radius, steps)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        return Jacobian(np.ones(len(x))) if np.abs(x).sum() <= self.radius else _face(np.sign(projected))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        return self.radius * max(float(np.abs(v).max(initial=0)) - l1, 0.0), self.radius


class Simplex(FeasibleSet):
    bounded, separable, sparsifies, fixes_l1_norm = True, False, True, True

    def project(self, x: Floats) -> Floats:
        return project_simplex(x, 1.0)

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return simplex_in_metric(x, 1.0, steps)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        return _face(np.sign(projected))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        return float(v.max()) - l1, 1.0

    def gains(self, v: Floats) -> Floats:
        return v


# By the name in values.CONSTRAINTS. Each takes the number of weights, and the numbers after its name.
SETS: dict[str, Callable[..., FeasibleSet]] = {
    "none": lambda size: Everything(),
    "ball": lambda size, radius: Ball(radius),
    "box": lambda size, low, high: Box(np.full(size, low), np.full(size, high)),
    "nonneg": lambda size: Box(np.zeros(size), np.full(size, math.inf)),
    "l1-ball": lambda size, radius: L1Ball(radius),
    "simplex": lambda size: Simplex(),
}


def make_set(kind: str, numbers: tuple[float, ...], size: int) -> FeasibleSet:
    return SETS[kind](size, *numbers)
