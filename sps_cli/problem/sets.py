"""The feasible sets: how to project on each, and what the solvers and the certificate need besides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, final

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
    """The matrix diag(diagonal) - normal normal'."""

    diagonal: Floats
    normal: Floats | None = None


def soft_threshold(x: Floats, by: float | Floats) -> Floats:
    """Moves each entry towards 0, and stops there. That is the prox of l1 where there is no set."""
    return x - np.minimum(np.maximum(x, -by), by)


class FeasibleSet(ABC):
    """A closed convex set of weights.

    A set states its prox with l1, and its projections follow from that. The other way round does not work:
    for most sets, soft-thresholding and then projecting is not the prox. Every default here is right for
    any set, and a set overrides one only to be faster.
    """

    bounded = False
    separable = False  # whether it is a product of intervals
    constrains = True  # whether it excludes any point
    sparsifies = False  # whether it puts a common price on each weight's leaving 0, as l1 does
    scales = False  # whether projecting only shortens x, as a larger l2 would
    has_gains = False  # whether it defines `gains`, which a working set of columns needs
    has_metric_jacobian = False  # whether it defines `prox_jacobian_in_metric`, which unscaled columns need

    @abstractmethod
    def prox_in_metric(self, x: Floats, l1: float, steps: Floats) -> Floats:
        """Returns the y in the set with the least l1 |y|_1 + sum((y - x)^2 / steps) / 2."""

    @abstractmethod
    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        """Returns the greatest v . x - l1 |x|_1 on the set, and a bound on |x|_1 where that is reached.

        The caller makes sure that `steepest_ray(v)` is at most l1.
        """

    @abstractmethod
    def steepest_ray(self, v: Floats) -> float:
        """Returns the least l1 for which the support is finite, which is 0 for a bounded set.

        That is the steepest slope of v . x along a ray in the set, for a unit of |x|_1.
        """

    @abstractmethod
    def restricted(self, kept: Integers) -> "FeasibleSet":
        """Returns the set of the weights at `kept`, in that order, where all others are 0."""

    def prox_jacobian(self, x: Floats, threshold: float | Floats) -> Jacobian:
        """Returns a generalised derivative of `prox` at x. Newton's method needs it."""
        raise NotImplementedError(f"{type(self).__name__} has no derivative of its prox")

    def prox_jacobian_in_metric(self, x: Floats, l1: float, steps: Floats, y: Floats) -> Jacobian:
        """Returns that of `prox_in_metric`, which gave y, with each weight in units of its step's root."""
        raise NotImplementedError(f"{type(self).__name__} has no derivative of its prox in a metric")

    def steepest_ray_within(self, v: Floats, noise: Floats) -> float:
        """Returns at least the `steepest_ray` of any slope whose entries are within `noise` of those of v."""
        return 0.0 if self.bounded else self.steepest_ray(v) + float(noise.max(initial=0))

    def support_within(self, v: Floats, noise: Floats, l1: float) -> float:
        """Returns at least the `support` of any such slope."""
        greatest, largest_norm = self.support(v, l1)
        return greatest + float(noise.max(initial=0)) * largest_norm

    def gains(self, v: Floats) -> Floats:
        """Returns for each weight the steepest slope of v . x in a direction from 0 that is open to it."""
        raise NotImplementedError(f"{type(self).__name__} cannot judge its weights one by one")

    def prox(self, x: Floats, threshold: float | Floats) -> Floats:
        """Returns the y in the set with the least threshold |y|_1 + |y - x|^2 / 2.

        Thresholds for each weight are positive, and they differ only if the set is separable.
        """
        if isinstance(threshold, np.ndarray):
            return self.prox_in_metric(x, 1.0, threshold)
        return self.prox_in_metric(x, threshold, np.ones(len(x)))

    def project(self, x: Floats) -> Floats:
        """Returns the point of the set that is nearest to x."""
        return self.prox_in_metric(x, 0.0, np.ones(len(x)))

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        """Returns a generalised derivative of the projection at x."""
        return self.prox_jacobian(x, 0.0)

    def step(self, x: Floats, direction: Floats, length: float, size: int) -> tuple[Floats, float | None]:
        """Takes a step and projects its first `size` entries.

        Also returns the factor by which the projection scaled them, or None if it did more than that.
        """
        moved = x + length * direction
        projected = np.concatenate([self.project(moved[:size]), moved[size:]])
        factor = 1.0 if np.array_equal(moved, projected) else None
        return projected, factor

    def as_polyhedron(self) -> "FeasibleSet | None":
        """Returns the set itself if it has linear constraints."""
        return None


class _BoxOrSymmetric(FeasibleSet):
    """A product of intervals, or a set that is the same when any one weight changes its sign.

    For these two kinds alone, the prox with l1 is soft-thresholding followed by the projection.
    """

    has_gains = True

    @abstractmethod
    def project(self, x: Floats) -> Floats: ...

    @abstractmethod
    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        """Returns the y in the set with the least sum((y - x)^2 / steps)."""

    @abstractmethod
    def jacobian(self, x: Floats, projected: Floats) -> Jacobian: ...

    def prox(self, x: Floats, threshold: float | Floats) -> Floats:
        return self.project(soft_threshold(x, threshold))

    def prox_in_metric(self, x: Floats, l1: float, steps: Floats) -> Floats:
        if l1:
            x = shrink_in_metric(x, l1, steps)
        return self.project_in_metric(x, steps)

    def prox_jacobian(self, x: Floats, threshold: float | Floats) -> Jacobian:
        shrunk = soft_threshold(x, threshold)
        diagonal, normal = self.jacobian(shrunk, self.project(shrunk))
        return Jacobian(np.where(shrunk != 0, diagonal, 0.0), normal)

    def steepest_ray_within(self, v: Floats, noise: Floats) -> float:
        return max(self.steepest_ray(v + noise), self.steepest_ray(v - noise))

    def support_within(self, v: Floats, noise: Floats, l1: float) -> float:
        """A box overrides this. The support of a symmetric set grows with each magnitude."""
        return self.support(np.abs(v) + noise, l1)[0]

    def gains(self, v: Floats) -> Floats:
        return np.abs(v)


@final
class Everything(_BoxOrSymmetric):
    """The whole space, for a problem without a constraint."""

    separable = True
    constrains = False

    def project(self, x: Floats) -> Floats:
        return x

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return x

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        return _identity(len(x))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        return 0.0, 0.0

    def steepest_ray(self, v: Floats) -> float:
        return float(np.abs(v).max(initial=0))

    def restricted(self, kept: Integers) -> FeasibleSet:
        return self


@final
class Ball(_BoxOrSymmetric):
    """The weights whose Euclidean length is at most the radius."""

    bounded = True
    scales = True
    has_metric_jacobian = True

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def project(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            is_well_inside = 1e-140 < self.radius < 1e140 and x @ x < 0.99 * self.radius**2
        return x if is_well_inside else step_into_ball(x, x, 0.0, self.radius, len(x))[0]

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return ball_in_metric(x, self.radius, steps)

    def step(self, x: Floats, direction: Floats, length: float, size: int) -> tuple[Floats, float | None]:
        return step_into_ball(x, direction, length, self.radius, size)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        length = math.sqrt(x @ x)
        if length <= self.radius:
            return _identity(len(x))
        factor = self.radius / length
        return Jacobian(np.full(len(x), factor), x * (math.sqrt(factor) / length))

    def prox_jacobian_in_metric(self, x: Floats, l1: float, steps: Floats, y: Floats) -> Jacobian:
        """The projection is x / (1 + price * steps), and the price keeps its length fixed."""
        shrunk = shrink_in_metric(x, l1, steps)
        is_moving = (shrunk != 0) | (l1 == 0)
        if shrunk @ shrunk <= self.radius**2:
            return Jacobian(is_moving.astype(np.float64))
        price = max(float(y @ (shrunk - y)) / float(steps @ y**2), 0.0)
        factors = is_moving / (1 + price * steps)
        return Jacobian(factors, factors * y * np.sqrt(steps / ((factors * steps) @ y**2)))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        greatest = self.radius * float(np.linalg.norm(soft_threshold(v, l1)))
        return greatest, self.radius * math.sqrt(len(v))

    def steepest_ray(self, v: Floats) -> float:
        return 0.0

    def restricted(self, kept: Integers) -> FeasibleSet:
        return self


@final
class Box(_BoxOrSymmetric):
    """An interval for each weight. Any side may be infinite."""

    separable = True

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low = low
        self.high = high
        self.bounded = bool(np.isfinite(low).all() and np.isfinite(high).all())

    def project(self, x: Floats) -> Floats:
        return project_box(x, self.low, self.high)

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        """Each weight is clipped on its own, so the steps do not matter."""
        return self.project(x)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        free = (self.low <= x) & (x <= self.high) & (self.low < self.high)
        return Jacobian(free.astype(np.float64))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        nearest_to_zero = self.project(np.zeros(len(v)))
        corner = np.where(v > l1, self.high, np.where(v < -l1, self.low, nearest_to_zero))
        greatest = float(v @ corner - l1 * np.abs(corner).sum())
        sides = np.abs([self.low, self.high])
        return greatest, float(sides[np.isfinite(sides)].sum())

    def support_within(self, v: Floats, noise: Floats, l1: float) -> float:
        """Each weight takes the worst slope for its own best value."""
        nearest_to_zero = self.project(np.zeros(len(v)))
        greatest = np.full(len(v), -np.inf)
        for side in (self.low, nearest_to_zero, self.high):
            weights = np.where(np.isfinite(side), side, nearest_to_zero)
            greatest = np.maximum(greatest, v * weights + (noise - l1) * np.abs(weights))
        return float(greatest.sum())

    def steepest_ray(self, v: Floats) -> float:
        upwards = v[self.high == np.inf].max(initial=0)
        downwards = -v[self.low == -np.inf].min(initial=0)
        return float(max(upwards, downwards))

    def gains(self, v: Floats) -> Floats:
        upwards = np.where(self.high > 0, v, 0.0)
        downwards = np.where(self.low < 0, -v, 0.0)
        return np.maximum(upwards, downwards)

    def restricted(self, kept: Integers) -> FeasibleSet:
        return Box(self.low[kept], self.high[kept])


@final
class L1Ball(_BoxOrSymmetric):
    """The weights whose magnitudes sum to at most the radius."""

    bounded = True
    sparsifies = True
    has_metric_jacobian = True

    def __init__(self, radius: float) -> None:
        self.radius = radius

    def project(self, x: Floats) -> Floats:
        return project_l1_ball(x, self.radius)

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return l1_ball_in_metric(x, self.radius, steps)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        if np.abs(x).sum() <= self.radius:
            return _identity(len(x))
        return _along_face(np.sign(projected))

    def prox_jacobian_in_metric(self, x: Floats, l1: float, steps: Floats, y: Floats) -> Jacobian:
        shrunk = shrink_in_metric(x, l1, steps)
        if np.abs(shrunk).sum() <= self.radius:
            return Jacobian(((shrunk != 0) | (l1 == 0)).astype(np.float64))
        return _along_face_in_metric(np.sign(y), steps)

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        steepest = float(np.abs(v).max(initial=0))
        return self.radius * max(steepest - l1, 0.0), self.radius

    def steepest_ray(self, v: Floats) -> float:
        return 0.0

    def restricted(self, kept: Integers) -> FeasibleSet:
        return self


@final
class Simplex(FeasibleSet):
    """The weights of 0 or more that sum to 1. There |x|_1 is constant, so l1 does not change the prox."""

    bounded = True
    sparsifies = True
    has_gains = True
    has_metric_jacobian = True

    def project(self, x: Floats) -> Floats:
        return project_simplex(x, 1.0)

    def prox(self, x: Floats, threshold: float | Floats) -> Floats:
        return self.project(x)

    def prox_in_metric(self, x: Floats, l1: float, steps: Floats) -> Floats:
        return simplex_in_metric(x, 1.0, steps)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        return _along_face(np.sign(projected))

    def prox_jacobian(self, x: Floats, threshold: float | Floats) -> Jacobian:
        return self.jacobian(x, self.project(x))

    def prox_jacobian_in_metric(self, x: Floats, l1: float, steps: Floats, y: Floats) -> Jacobian:
        return _along_face_in_metric(np.sign(y), steps)

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        return float(v.max()) - l1, 1.0

    def support_within(self, v: Floats, noise: Floats, l1: float) -> float:
        return self.support(v + noise, l1)[0]

    def steepest_ray(self, v: Floats) -> float:
        return 0.0

    def gains(self, v: Floats) -> Floats:
        return v

    def restricted(self, kept: Integers) -> FeasibleSet:
        return self


def _identity(size: int) -> Jacobian:
    return Jacobian(np.ones(size))


def _along_face_in_metric(signs: Floats, steps: Floats) -> Jacobian:
    return Jacobian(np.abs(signs), signs * np.sqrt(steps / (steps @ np.abs(signs))))


def _along_face(signs: Floats) -> Jacobian:
    """Returns the projection that keeps signs . x fixed, and also each weight whose sign is 0."""
    moving = max(int(np.count_nonzero(signs)), 1)
    return Jacobian(np.abs(signs), signs / math.sqrt(moving))


# The names are those of values.CONSTRAINTS. Each takes the number of weights, and the numbers after its name.
SETS: dict[str, Callable[..., FeasibleSet]] = {
    "none": lambda size: Everything(),
    "ball": lambda size, radius: Ball(radius),
    "box": lambda size, low, high: Box(np.full(size, low), np.full(size, high)),
    "nonneg": lambda size: Box(np.zeros(size), np.full(size, math.inf)),
    "l1-ball": lambda size, radius: L1Ball(radius),
    "simplex": lambda size: Simplex(),
}


def make_set(kind: str, numbers: tuple[float, ...], size: int) -> FeasibleSet:
    """Makes the set of `size` weights from what `parse_constraint` returns."""
    return SETS[kind](size, *numbers)
