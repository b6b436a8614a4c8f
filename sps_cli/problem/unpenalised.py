"""A lower bound where neither a penalty nor a bounded set gives one.

Then a cut proves something only if it does not fall along any ray of the set: for each free weight,
g = mean(u a) must be 0. With D each multiplier's room in its interval, the least change for that is

    u <- u - D A (A' D A / rows)^-1 g.

It falls mostly on rows at a kink, where it costs the dual nothing. It is repeated until g is down to the
rounding of its own sum. The bound is then exact for columns that differ from the data's by that rounding.
"""

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.problem.certificate import Certificate, Cut
from sps_cli.problem.gram import Gram, damped_cholesky
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Array, Floats, Integers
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
    u, (low, high) = share * multipliers, oracle.intervals()
    free, cut = certificate.open_weights(x), oracle.cut_of(u)
    for _ in range(FACTORISATIONS):
        free |= certificate.falls_along(cut)
        kept, room = np.flatnonzero(free), np.minimum(np.minimum(u - low, high - u), cut.mass)
        if (lower := _factor(oracle, room, kept)) is None:
            return None
        for _ in range(REFINEMENTS):
            wanted = u - room * oracle.scores(_direction(lower, cut, kept))
            u = np.clip(wanted, low, high)
            cut = oracle.cut_of(u)
            if not certificate.falls_along(cut).any():
                return certificate.level_bound(cut, x)
            if oracle.total_of(float(np.count_nonzero(u != wanted))):
                break
    return None


def _direction(lower: Array, cut: Cut, kept: Integers) -> Floats:
    direction = np.zeros(len(cut.minus_gradient))
    direction[kept] = cholesky_solve(lower, cut.minus_gradient[kept]) if len(kept) else 0.0
    return direction


def _factor(oracle: Oracle, room: Floats, kept: Integers) -> Array | None:
    gram = Gram(oracle, exact=True)
    oracle.work.factorisations += 1
    return damped_cholesky(gram.scaled_sum(oracle.weights * room, 1.0)[np.ix_(kept, kept)], DAMPINGS)
