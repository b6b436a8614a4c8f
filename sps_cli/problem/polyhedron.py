"""A box cut by linear constraints N x <= b or = b, and the projection onto it.

With a price for each constraint, which is not negative for an inequality, the nearest point to v under an l1
threshold t is  x(prices) = clip(soft_threshold(v - N' prices, t)).  The right prices maximise a concave,
piecewise quadratic function whose gradient is N x - b. Each round here solves its present quadratic piece,
first roughly by Hildreth's coordinate steps and then by an active-set method, and searches the line.
"""

import math
from functools import cached_property

import numpy as np

from sps_cli.native.dense_programme import ActiveSet, sweep
from sps_cli.problem.gram import damped_cholesky
from sps_cli.problem.line_search import exact_step
from sps_cli.problem.sets import Box, FeasibleSet, Jacobian, soft_threshold
from sps_cli.problem.variables import free_among, make_variables
from sps_cli.system.arrays import Array, Floats, Integers

EXACT = 1e-13  # the tolerance of a projection that counts as exact: see `LinearConstraints.allowed`
ROUGH_ROUNDS, SWEEPS = 2, 4  # which often meet a loose tolerance
MOST_ROUNDS = 60  # a few are usual. Only an empty set takes them all
RIDGE = 1e-13  # for constraints that depend on each other
CLIPPED = 1e-7  # the curvature that a weight at its bound is given, so that every piece has a maximum
PASSES = 3  # a projection from afar is only as exact as that distance allows, so it is repeated
LEAST_SIZE = 1e-6  # of the weights that were projected
PRICE_ROUNDING = 1e-15


class LinearConstraints:
    """On the weights at `columns`. No row of `normals` is 0 or longer than 1."""

    def __init__(self, columns: Integers, normals: Floats, limits: Floats, equal: Array) -> None:
        self.columns, self.normals, self.limits, self.equal = columns, normals, limits, equal
        self.least_prices = np.where(equal, -math.inf, 0.0)
        self._lengths = np.abs(normals).sum(axis=1)

    @cached_property
    def gram(self) -> Floats:
        return self.normals @ self.normals.T

    def excess(self, x: Floats) -> Floats:
        return self.normals @ x[self.columns] - self.limits

    def violation(self, x: Floats) -> Floats:
        return np.abs(np.maximum(self.excess(x), self.least_prices))

    def allowed(self, largest_weight: float, tolerance: float) -> Floats:
        """Each constraint's violation, as a share of the size that its terms can have."""
        return tolerance * (self._lengths * largest_weight + np.abs(self.limits))

    def hold_at(self, x: Floats, size: float) -> bool:
        size = max(size, float(np.abs(x[self.columns]).max()))
        return bool((self.violation(x) <= self.allowed(size, EXACT)).all())


class EmptySet(Exception):
    """`culprits` is a mask of constraints that cannot hold together."""

    def __init__(self, culprits: Array) -> None:
        super().__init__()
        self.culprits = culprits


class Polyhedron(FeasibleSet):
    """`anchor` is a point that is known to be feasible. Without one, an empty set raises EmptySet."""

    separable = False

    def __init__(
        self, box: FeasibleSet, linear: LinearConstraints, size: int, anchor: Floats | None = None
    ) -> None:
        self.box, self.linear, self.bounded = box, linear, box.bounded
        sides = (box.project(np.full(size, side))[linear.columns] for side in (-math.inf, math.inf))
        self._own_box = Box(*sides)
        self._anchor = self._nearest_to_zero(size) if anchor is None else anchor

    def _nearest_to_zero(self, size: int) -> Floats:
        nearest, prices = self.nearest(np.zeros(size), 0.0, None)
        if nearest is None:
            raise EmptySet(np.abs(prices) > 1e-6 * np.abs(prices).max())
        return nearest

    def as_polyhedron(self) -> "Polyhedron":
        return self

    def project(self, x: Floats) -> Floats:
        return self.prox(x, 0.0)

    def prox(self, x: Floats, threshold: float | Floats) -> Floats:
        return self.exactly(x, float(np.max(threshold)), None)[0]

    def project_in_metric(self, x: Floats, steps: Floats) -> Floats:
        return self.prox_in_metric(x, 0.0, steps)

    def prox_in_metric(self, x: Floats, l1: float, steps: Floats) -> Floats:
        """The metric is the plain one where each weight is measured in units of its step's root."""
        columns = self.linear.columns
        units = np.sqrt(steps[columns])
        in_units, _ = self._in_units(units).solve(x[columns] / units, l1 * units, None, EXACT)
        nearest = self.box.prox_in_metric(x, l1, steps).copy()
        nearest[columns] = units * in_units
        return self.project(nearest)  # the change of units has its own rounding

    def _in_units(self, units: Floats) -> "Polyhedron":
        """The set of the weights that the constraints name, each divided by its unit."""
        linear, count = self.linear, len(units)
        normals = linear.normals * units
        lengths = np.hypot.reduce(normals, axis=1)
        scaled = LinearConstraints(
            np.arange(count), normals / lengths[:, None], linear.limits / lengths, linear.equal
        )
        box = Box(self._own_box.low / units, self._own_box.high / units)
        return Polyhedron(box, scaled, count, self._anchor[linear.columns] / units)

    def exactly(self, v: Floats, threshold: float, prices: Floats | None) -> tuple[Floats, Floats]:
        """Always a feasible point, even where rounding defeats the search for the nearest."""
        x, prices = self.nearest(v, threshold, prices)
        return self._anchor.copy() if x is None else x, prices

    def nearest(self, v: Floats, threshold: float, prices: Floats | None) -> tuple[Floats | None, Floats]:
        x, prices = self.solve(v, threshold, prices, EXACT)
        # Where the weights end at 0, their rounding is that of what they came from.
        floor = LEAST_SIZE * float(np.abs(v[self.linear.columns]).max())
        for _ in range(PASSES):
            if self.linear.hold_at(x, floor):
                return x, prices
            x = self.solve(x, 0.0, None, EXACT)[0]
        return None, prices

    def solve(
        self, v: Floats, threshold: float | Floats, prices: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Until each constraint holds within the tolerance, and is as tight if it has a price.

        Each weight may have its own threshold only where the constraints name all weights.
        """
        linear, own = self.linear, v[self.linear.columns]
        prices = np.zeros(len(linear.limits)) if prices is None else prices
        for done in range(MOST_ROUNDS):
            shifted = own - prices @ linear.normals
            x = self._own_box.project(soft_threshold(shifted, threshold))
            excess, largest = linear.normals @ x - linear.limits, float(np.abs(x).max())
            noise = PRICE_ROUNDING * (float(np.abs(prices).sum()) + float(np.abs(own).max()))
            wrong = np.where(linear.equal | (prices > 0), np.abs(excess), excess)
            if (wrong <= linear.allowed(max(largest, noise / tolerance), tolerance)).all():
                break
            change = (
                self._piece_maximum(prices, excess, self._moving(shifted, threshold), done < ROUGH_ROUNDS)
                - prices
            )
            if not (slope := float(change @ excess)) > 0:
                break
            step = self._step(shifted, threshold, change @ linear.normals, x, slope)
            prices = np.maximum(prices + step * change, linear.least_prices)
        whole = self.box.project(soft_threshold(v, threshold))
        whole[linear.columns] = x
        return whole, prices

    def _moving(self, shifted: Floats, threshold: float | Floats) -> Floats:
        """1 for each weight that follows the prices, else 0."""
        shrunk = soft_threshold(shifted, threshold)
        return self._own_box.jacobian(shrunk, shrunk).diagonal * (np.abs(shifted) >= threshold)

    def _piece_maximum(self, prices: Floats, excess: Floats, moving: Floats, rough: bool) -> Floats:
        linear = self.linear
        hessian = (
            linear.gram if moving.all() else (linear.normals * np.maximum(moving, CLIPPED)) @ linear.normals.T
        )
        variables = make_variables(
            y=prices, gradient=-excess, ridge=RIDGE, threshold=0.0, low=linear.least_prices, high=math.inf
        )
        sweep(hessian, variables, SWEEPS * len(prices) * (len(prices) + 40), 0)
        if not rough:
            free = free_among(variables)
            factor = damped_cholesky(hessian[np.ix_(free, free)] + RIDGE * np.eye(len(free)))
            assert factor is not None
            ActiveSet(hessian, variables, free, factor).solve(1e-14, 20 * len(prices) + 20)
        return variables["y"].copy()

    def _step(
        self, shifted: Floats, threshold: float | Floats, push: Floats, x: Floats, slope: float
    ) -> float:
        def growth(step: float) -> tuple[float, float]:
            moved = self._own_box.project(soft_threshold(shifted - step * push, threshold))
            return float(push @ (x - moved)), float(push**2 @ self._moving(shifted - step * push, threshold))

        return 1.0 if growth(1.0)[0] <= 1.01 * slope else min(exact_step(slope, 0.0, [growth]), 1.0)

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        raise NotImplementedError("Newton's method prices the constraints instead")

    def gains(self, v: Floats) -> Floats:
        """For a v that is priced."""
        return self.box.gains(v)

    def needed_columns(self) -> Integers:
        return self.linear.columns[np.abs(self.linear.normals).argmax(axis=1)]

    def confined(self, x: Floats, columns: Integers) -> Floats:
        """The nearest feasible point to x that has few weights besides these, or x if there is none."""
        kept = np.union1d(np.append(columns, self.needed_columns()), np.flatnonzero(self.box.project(0 * x)))
        sparse = np.zeros(len(x))
        try:
            sparse[kept] = self.restricted(kept).project(x[kept])
        except EmptySet:
            return x
        return sparse

    def restricted(self, kept: Integers) -> FeasibleSet:
        """`kept` ascends, and holds the `needed_columns` and all weights of some feasible point."""
        linear, present = self.linear, np.isin(self.linear.columns, kept)
        places = np.searchsorted(kept, linear.columns[present])
        narrow = LinearConstraints(places, linear.normals[:, present], linear.limits, linear.equal)
        return Polyhedron(self.box.restricted(kept), narrow, len(kept))

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        """That of the box, which holds the set."""
        return self.box.support(v, l1)

    def reach(self, v: Floats) -> float:
        return self.box.reach(v)
