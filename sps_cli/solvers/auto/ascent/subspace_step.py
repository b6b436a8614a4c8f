"""An exact step of dual ascent in the subspace of the few multipliers that moved most.

Near copies with opposite labels pull their multipliers apart along a direction with next to no curvature. One
coordinate at a time, that takes steps in proportion to C times their squared length. The dual in those rows
alone is the programme of dual_programme.py, and one solve goes the whole way.
"""

import math

import numpy as np

from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.auto.ascent.dual_point import DualPoint
from sps_cli.solvers.auto.dual_programme import DualProgramme
from sps_cli.solvers.linear_systems.active_set import ActiveSetSolver
from sps_cli.system.arrays import Floats
from sps_cli.system.selection import places_of_largest


def subspace_step(oracle: Oracle, point: DualPoint, earlier: Floats) -> None:
    """Takes the step if few rows made most of the movement since the multipliers were `earlier`."""
    changes = (point.multipliers - earlier) * oracle.weights
    movement = np.square(changes) * oracle.columns.row_squares(oracle.threads)
    # The products of the square root of the rows' number cost half a pass.
    moved = np.flatnonzero(movement > 0)
    rows = moved[places_of_largest(movement[moved], math.isqrt(oracle.rows))]
    if not movement[rows].sum() > movement.sum() / 2:
        return
    products, scores = point.kernel.products_of(rows)
    programme = DualProgramme(oracle, rows, oracle.weights[rows], point.multipliers[rows], scores)
    ActiveSetSolver(oracle, products, programme.variables).solve()
    point.kernel.move_to(rows, programme.multipliers())
