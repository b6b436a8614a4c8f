"""A lower bound where neither a penalty nor a bounded set gives one.

Then a cut proves something only if it does not fall along any ray of the set: for each free weight,
g = mean(u a) must be 0. With D each multiplier's room in its interval, the least change for that is

    u <- u - D A (A' D A / rows)^-1 g.

It falls mostly on rows at a kink, where it costs the dual nothing. It is repeated until g is down to the
rounding of its own sum. The bound is then exact for columns that differ from the data's by that rounding.
"""

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.problem.certificate import Certificate
from sps_cli.problem.gram import Gram, damped_cholesky
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats
from sps_cli.system.resources import available_memory

MOST_COLUMNS = 3000  # one factorisation of more would keep a signal waiting
SQUARE_MATRICES = 6  # in memory at once
SHRINKAGE = 0.25  # of the tolerance: it gives room to the multipliers at the ends of their intervals
FACTORISATIONS, REFINEMENTS = 6, 3  # a new one is due where multipliers ran out of room
DAMPINGS = (1e-14, 1e-12, 1e-9)  # of the diagonal, for dependent columns


def can_repair(oracle: Oracle) -> bool:
    if oracle.dimension > MOST_COLUMNS or oracle.loss.joins_classes:
        return False
    return 8 * SQUARE_MATRICES * oracle.dimension**2 < min(oracle.team.gather(available_memory()))


def repaired_bound(
    oracle: Oracle, certificate: Certificate, multipliers: Floats, x: Floats, tol: float
) -> float | None:
    """From multipliers and a point that are nearly optimal. None if they cannot be made feasible."""
    share = 1 - SHRINKAGE * min(max(tol, 1e-12), 1e-2)
    u, (low, high), prices = share * multipliers, oracle.intervals(), _Prices(oracle, certificate, share)
    free, cut = certificate.open_weights(x), certificate.priced(oracle.cut_of(u), prices.values)
    for _ in range(FACTORISATIONS):
        free |= certificate.falls_along(cut)
        kept, room = np.flatnonzero(free), np.minimum(np.minimum(u - low, high - u), cut.mass)
        gram = Gram(oracle, exact=True).scaled_sum(oracle.weights * room, 1.0)
        prices.join(gram, cut.mass)
        oracle.work.factorisations += 1
        if (lower := damped_cholesky(gram[np.ix_(kept, kept)], DAMPINGS)) is None:
            return None
        for _ in range(REFINEMENTS):
            direction = np.zeros(len(x))
            direction[kept] = cholesky_solve(lower, cut.minus_gradient[kept])
            wanted = u - room * oracle.scores(direction)
            u, clipped = np.clip(wanted, low, high), prices.move(direction)
            cut = certificate.priced(oracle.cut_of(u), prices.values)
            if not certificate.falls_along(cut).any():
                return certificate.level_bound(cut, x)
            if oracle.total_of(float(np.count_nonzero(u != wanted))) or clipped:
                break
    return None


class _Prices:
    """Those of any linear constraints. They take part as further rows."""

    def __init__(self, oracle: Oracle, certificate: Certificate, share: float) -> None:
        self._oracle, self._linear = oracle, certificate.polyhedron and certificate.polyhedron.linear
        self.values = None if certificate.prices is None else share * certificate.prices
        self._room = np.empty(0)

    def join(self, gram: Floats, mass: float) -> None:
        if (linear := self._linear) and self.values is not None:
            sizes = np.abs(linear.normals) @ self._oracle.peaks(True)[linear.columns]
            self._room = sizes * np.minimum(self.values - linear.least_prices, mass * sizes)
            gram[np.ix_(linear.columns, linear.columns)] += (linear.normals.T * self._room) @ linear.normals

    def move(self, direction: Floats) -> bool:
        """Returns whether one ran out of room."""
        if not self._linear or self.values is None:
            return False
        wanted = self.values + self._room * (self._linear.normals @ direction[self._linear.columns])
        self.values = np.maximum(wanted, self._linear.least_prices)
        return bool((wanted != self.values).any())
