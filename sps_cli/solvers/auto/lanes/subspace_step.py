"""The step of ascent/subspace_step.py in lanes. Near copies slow all lanes, so they share its matrix."""

import math

import numpy as np

from sps_cli.solvers.auto.dual_programme import DualProgramme
from sps_cli.solvers.auto.lanes.damping import LaneDamping
from sps_cli.solvers.auto.lanes.pack import TINY, Pack
from sps_cli.solvers.linear_systems.active_set import ActiveSetSolver
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.selection import places_of_largest


def subspace_step(pack: Pack, damping: LaneDamping, stepping: Array, earlier: Array, spare: Array) -> bool:
    """Steps in the lanes where few rows made most of the movement since the multipliers were `earlier`.

    Returns whether there was such a lane. It overwrites `earlier` and `spare`, which are over the rows.
    """
    terms = pack.terms
    movement = np.subtract(terms.multipliers, earlier, out=earlier)
    movement *= terms.costs
    movement *= movement
    lengths = pack.columns.row_squares(pack.threads).astype(np.float32)
    totals = lengths @ movement
    shares = lengths * (movement @ (stepping / np.maximum(totals, TINY)))
    moved = np.flatnonzero(shares > 0)
    rows = moved[places_of_largest(shares[moved], math.isqrt(pack.rows.rows))]
    lanes = np.flatnonzero(stepping & (lengths[rows] @ movement[rows] > totals / 2))
    if not len(lanes):
        return False
    products = pack.rows.products_of(rows, damping.metric)
    pack.multiply(rows, pack.x, spare)
    before = terms.multipliers[rows]
    for lane in lanes.tolist():
        own = np.flatnonzero(movement[rows, lane] > 0)
        _solve(pack, lane, rows[own], products[np.ix_(own, own)], spare[rows[own], lane])
    spare[rows] = (terms.multipliers[rows] - before) * terms.costs[rows]
    change = pack.summed(pack.rows.combine, rows, spare)
    change *= damping.metric[:, None]
    pack.x += change
    return True


def _solve(pack: Pack, lane: int, rows: Integers, products: Floats, scores: Array) -> None:
    terms = pack.terms
    oracle = pack.lanes[lane].problem.oracle
    places = oracle.columns.places
    own_rows = rows if isinstance(places, slice) else np.searchsorted(places, rows)
    costs = terms.costs[rows, lane].astype(np.float64)
    multipliers = terms.multipliers[rows, lane].astype(np.float64)
    programme = DualProgramme(oracle, own_rows, costs, multipliers, scores.astype(np.float64))
    ActiveSetSolver(oracle, products, programme.variables).solve()
    terms.multipliers[rows, lane] = programme.multipliers()
