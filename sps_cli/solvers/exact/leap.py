"""An exact step of dual ascent in the few multipliers that moved most.

Near copies with opposite labels pull their multipliers apart along a direction with next to no curvature. One
coordinate at a time, that takes steps in proportion to C times their squared length. The dual in those rows
alone is the programme of kernel_dual.py, and one solve goes the whole way.
"""

import math

import numpy as np

from sps_cli.native.coordinate import Ascent
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.exact.kernel_dual import DualProgramme
from sps_cli.solvers.exact.programme import solve_exactly
from sps_cli.system.arrays import Floats
from sps_cli.system.selection import places_of_largest

MOST_ROWS = 500  # up to here the solve costs less than the rows' products
LEAST_SHARE = 0.5  # of all movement. Where it is spread wider, no few rows hold the others up


def leap(oracle: Oracle, ascent: Ascent, multipliers: Floats, earlier: Floats) -> None:
    """It takes the root of the rows' number, whose products cost half a pass."""
    moved = np.square((multipliers - earlier) * oracle.weights) * oracle.columns.row_squares(oracle.threads)
    rows = places_of_largest(moved, min(math.isqrt(oracle.rows), MOST_ROWS))
    if not moved[rows].sum() > LEAST_SHARE * moved.sum():
        return
    kernel, scores = ascent.products_of(rows)
    programme = DualProgramme(oracle, rows, oracle.weights[rows], multipliers[rows], scores)
    solve_exactly(oracle, kernel, programme.variables)
    ascent.move_to(rows, programme.multipliers())
