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
from sps_cli.numerics.cholesky import COARSE_DAMPINGS, damped_cholesky, with_raised_diagonal
from sps_cli.numerics.line_search import exact_step
from sps_cli.numerics.variables import free_among, make_variables
from sps_cli.problem.sets import Box, FeasibleSet, Jacobian, soft_threshold
from sps_cli.system.arrays import Array, Floats, Integers

EXACT = 1e-13  # the tolerance of a projection that counts as exact: see `LinearConstraints.allowed`
ROUGH_ROUNDS = 2  # without the active-set method, as they often meet a loose tolerance
SWEEPS = 4  # of coordinate steps in each round, which leave that method few pivots
MOST_ROUNDS = 60  # a few are usual. Only an empty set takes them all
RIDGE = 1e-13  # for constraints that depend on each other
CLIPPED = 1e-7  # the curvature that a weight at its bound is given, so that every piece has a maximum
PASSES = 3  # a projection from afar is only as exact as that distance allows, so it is repeated
LEAST_SIZE = 1e-6  # of the weights that were projected: where they end at 0, their rounding stays
PRICE_ROUNDING = 1e-15  # of the prices and the weights: a smaller violation cannot be told from none
CULPRIT_SHARE = 1e-6  # of the largest price. In an empty set, only the culprits' prices grow without end


class LinearConstraints:
    """normals @ x[columns] <= limits, or = where `equal`. No row of `normals` is 0 or longer than 1."""

    def __init__(self, columns: Integers, normals: Floats, limits: Floats, equal: Array) -> None:
        self.columns = columns
        self.normals = normals
        self.limits = limits
        self.equal = equal
        self.least_prices = np.where(equal, -math.inf, 0.0)
        self._lengths = np.abs(normals).sum(axis=1)

    @cached_property
    def normal_products(self) -> Floats:
        return self.normals @ self.normals.T

    def excess(self, x: Floats) -> Floats:
        return self.normals @ x[self.columns] - self.limits

    def violation(self, x: Floats) -> Floats:
        return np.abs(np.maximum(self.excess(x), self.least_prices))

    def allowed(self, largest_weight: float, tolerance: float) -> Floats:
        """Returns each constraint's allowed violation, as a share of the size that its terms can have."""
        return tolerance * (self._lengths * largest_weight + np.abs(self.limits))

    def hold_at(self, x: Floats, size: float) -> bool:
        """Says whether they hold up to rounding, for weights that count as at least this large."""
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
        self.box = box
        self.linear = linear
        self.bounded = box.bounded
        self._size = size
        low = box.project(np.full(size, -math.inf))
        high = box.project(np.full(size, math.inf))
        self._own_box = Box(low[linear.columns], high[linear.columns])  # of the constraints' weights
        self._anchor = self._nearest_to_zero() if anchor is None else anchor

    def _nearest_to_zero(self) -> Floats:
        nearest, prices = self.nearest(np.zeros(self._size), 0.0, None)
        if nearest is None:
            raise EmptySet(np.abs(prices) > CULPRIT_SHARE * np.abs(prices).max())
        return nearest

    # The set

    def as_polyhedron(self) -> "Polyhedron":
        return self

    def project(self, x: Floats) -> Floats:
        return self.prox(x, 0.0)

    def prox(self, x: Floats, threshold: float | Floats) -> Floats:
        nearest, _ = self.exactly(x, float(np.max(threshold)), None)
        return nearest

    def prox_in_metric(self, x: Floats, l1: float, steps: Floats) -> Floats:
        """The metric is the plain one where each weight is measured in units of its step's root."""
        columns = self.linear.columns
        units = np.sqrt(steps[columns])
        in_units, _ = self.in_units(units).solve(x[columns] / units, l1 * units, None, EXACT)
        nearest = self.box.prox_in_metric(x, l1, steps).copy()
        nearest[columns] = units * in_units
        return self.project(nearest)  # the change of units has its own rounding

    def in_units(self, units: Floats) -> "Polyhedron":
        """Returns the set of the weights that the constraints name, each divided by its unit."""
        linear = self.linear
        normals = linear.normals * units
        lengths = np.hypot.reduce(normals, axis=1)
        scaled = LinearConstraints(
            np.arange(len(units)), normals / lengths[:, None], linear.limits / lengths, linear.equal
        )
        box = Box(self._own_box.low / units, self._own_box.high / units)
        return Polyhedron(box, scaled, len(units), self._anchor[linear.columns] / units)

    def polished(self, x: Floats, factors: Floats) -> Floats:
        """Returns x such that the constraints also hold up to rounding for the saved weights, factors * x.

        x may end in free intercepts.
        """
        columns = self.linear.columns
        x = x.copy()
        x[columns] = self._without_dust(x[columns])
        if (factors[columns] != 1).any():
            as_saved = self.in_units(1 / factors[columns])
            saved = factors[columns] * x[columns]
            if not as_saved.linear.hold_at(saved, 0.0):
                x[columns] = self._own_box.project(as_saved.project(saved) / factors[columns])
        return x

    def _without_dust(self, weights: Floats) -> Floats:
        """Takes off each violation that is rounding beside the largest weight, but not beside its own terms.

        Zeros stay, and so do weights on a side of the box.
        """
        linear = self.linear
        box = self._own_box
        is_free = (weights != 0) & (box.low < weights) & (weights < box.high)
        for _ in range(PASSES):
            excess = linear.normals @ weights - linear.limits
            violation = np.abs(np.maximum(excess, linear.least_prices))
            term_sizes = np.abs(linear.normals) @ np.abs(weights) + np.abs(linear.limits)
            for place in np.flatnonzero(violation > EXACT * term_sizes):
                direction = linear.normals[place] * is_free
                own_excess = linear.normals[place] @ weights - linear.limits[place]
                if np.abs(direction).max() > LEAST_SIZE:
                    weights = box.project(weights - own_excess / (direction @ direction) * direction)
        return weights

    def jacobian(self, x: Floats, projected: Floats) -> Jacobian:
        raise NotImplementedError("Newton's method prices the constraints instead")

    def support(self, v: Floats, l1: float) -> tuple[float, float]:
        """Returns the support of the box, which holds the set."""
        return self.box.support(v, l1)

    def steepest_ray(self, v: Floats) -> float:
        return self.box.steepest_ray(v)

    # Working sets

    def gains(self, v: Floats) -> Floats:
        """Returns the gains in the box. The constraints' prices must be part of v already."""
        return self.box.gains(v)

    def needed_columns(self) -> Integers:
        """Returns a column of each constraint, so that none is left without weights."""
        return self.linear.columns[np.abs(self.linear.normals).argmax(axis=1)]

    def confined(self, x: Floats, columns: Integers) -> Floats:
        """Returns the nearest feasible point to x with few weights besides these, or x if there is none."""
        never_zero = np.flatnonzero(self.box.project(np.zeros(len(x))))
        kept = np.union1d(np.append(columns, self.needed_columns()), never_zero)
        sparse = np.zeros(len(x))
        try:
            sparse[kept] = self.restricted(kept).project(x[kept])
        except EmptySet:
            return x
        return sparse

    def restricted(self, kept: Integers) -> FeasibleSet:
        """`kept` must hold the `needed_columns`, and all weights of some feasible point."""
        linear = self.linear
        new_place = np.full(self._size, -1)
        new_place[kept] = np.arange(len(kept))
        places = new_place[linear.columns]
        present = places >= 0
        narrow = LinearConstraints(places[present], linear.normals[:, present], linear.limits, linear.equal)
        return Polyhedron(self.box.restricted(kept), narrow, len(kept))

    # The projection. Each method returns a point and the prices, and may start from earlier prices.

    def exactly(self, v: Floats, threshold: float, prices: Floats | None) -> tuple[Floats, Floats]:
        """Always returns a feasible point, even where rounding defeats the search for the nearest."""
        x, prices = self.nearest(v, threshold, prices)
        if x is None:
            x = self._anchor.copy()
        return x, prices

    def nearest(self, v: Floats, threshold: float, prices: Floats | None) -> tuple[Floats | None, Floats]:
        """Returns None for the point if the constraints cannot be met."""
        x, prices = self.solve(v, threshold, prices, EXACT)
        least_size = LEAST_SIZE * float(np.abs(v[self.linear.columns]).max())
        for _ in range(PASSES):
            if self.linear.hold_at(x, least_size):
                return x, prices
            before = self.linear.violation(x).max()
            x, _ = self.solve(x, 0.0, None, EXACT)
            if self.linear.violation(x).max() > before / 2:  # rounding has defeated it
                break
        return (x if self.linear.hold_at(x, least_size) else None), prices

    def solve(
        self, v: Floats, threshold: float | Floats, prices: Floats | None, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Goes on until each constraint holds within the tolerance, and is as tight if it has a price.

        Each weight may have its own threshold only where the constraints name all weights.
        """
        linear = self.linear
        own = v[linear.columns]
        if prices is None:
            prices = np.zeros(len(linear.limits))
        for rounds_done in range(MOST_ROUNDS):
            shifted = own - prices @ linear.normals
            x = self._own_box.project(soft_threshold(shifted, threshold))
            excess = linear.normals @ x - linear.limits
            noise = PRICE_ROUNDING * (float(np.abs(prices).sum()) + float(np.abs(own).max()))
            size = max(float(np.abs(x).max()), noise / tolerance)
            errors = np.where(linear.equal | (prices > 0), np.abs(excess), excess)
            if (errors <= linear.allowed(size, tolerance)).all():
                break
            moving = self._moving(shifted, threshold)
            change = self._piece_maximum(prices, excess, moving, rough=rounds_done < ROUGH_ROUNDS) - prices
            slope = float(change @ excess)
            if not slope > 0:
                break
            step = self._step_length(shifted, threshold, change @ linear.normals, x, slope)
            prices = np.maximum(prices + step * change, linear.least_prices)
        whole = self.box.project(soft_threshold(v, threshold))
        whole[linear.columns] = x
        return whole, prices

    def _moving(self, shifted: Floats, threshold: float | Floats) -> Floats:
        """Returns 1 for each weight that follows the prices, and 0 for the others."""
        shrunk = soft_threshold(shifted, threshold)
        inside_box = self._own_box.jacobian(shrunk, shrunk).diagonal
        return np.where(np.abs(shifted) >= threshold, inside_box, 0.0)

    def _piece_maximum(self, prices: Floats, excess: Floats, moving: Floats, rough: bool) -> Floats:
        """Returns the prices that maximise the present quadratic piece."""
        linear = self.linear
        count = len(prices)
        if moving.all():
            hessian = linear.normal_products
        else:
            hessian = (linear.normals * np.maximum(moving, CLIPPED)) @ linear.normals.T
        variables = make_variables(
            y=prices, gradient=-excess, ridge=RIDGE, threshold=0.0, low=linear.least_prices, high=math.inf
        )
        sweep(hessian, variables, SWEEPS * count * (count + 40), 0)
        if not rough:
            free = free_among(variables)
            block = hessian[np.ix_(free, free)] + RIDGE * np.eye(len(free))
            factor = damped_cholesky(with_raised_diagonal(block), COARSE_DAMPINGS)
            assert factor is not None
            ActiveSet(hessian, variables, free, factor.lower).solve(1e-14, 20 * count + 20)
        return variables["y"].copy()

    def _step_length(
        self, shifted: Floats, threshold: float | Floats, push: Floats, x: Floats, slope: float
    ) -> float:
        """Searches the line to the piece's maximum. `push` is what the whole way takes off the weights."""

        def term(step: float) -> tuple[float, float]:
            pushed = shifted - step * push
            moved = self._own_box.project(soft_threshold(pushed, threshold))
            return float(push @ (x - moved)), float(push**2 @ self._moving(pushed, threshold))

        growth, _ = term(1.0)
        if growth <= 1.01 * slope:  # the whole way is within the line search's accuracy
            return 1.0
        return min(exact_step(slope, 0.0, [term]), 1.0)
