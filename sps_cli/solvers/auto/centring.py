"""Centres the columns that lie far from 0, such as years and timestamps.

Under a free intercept, a . w + b = (a - c) . w + (b + c . w). So the weights, the penalty and the set stay as
they are, and so does the optimum. Only the cancellation between such a column and the intercept is gone.

A column with many zeros is never far from 0 beside its spread, so sparse data stays as sparse as it is.
"""

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.presolve import Presolved
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.team import Team

SAMPLED_ROWS = (32, 4000)  # the first clears most data at next to no cost, and the second confirms a find
# A column that varies by less than this share of its size is constant but for rounding. Centred, that noise
# would get a weight so large that no saved intercept could cancel it.
LEAST_RELATIVE_SPREAD = 1e-14


class InterceptShift:
    """The intercepts of the centred columns are those of the original ones plus centres . weights."""

    def __init__(self, columns: Columns, centres: Floats, classes: int) -> None:
        moved = np.flatnonzero(centres)
        ends = np.array([len(moved)], np.int64)
        self._centres = Matrix(ends - ends, ends, None, centres[moved], None, len(moved))
        self._moved = moved
        self._factors = columns.factors[moved]
        self._classes = classes

    def _shifted(self, x: Floats, sign: float) -> Floats:
        from sps_cli.native.accurate import accurate_products

        shifted = x.copy()
        for own in shifted.reshape(-1, self._classes).T:
            [own[-1]] = accurate_products(self._centres, sign * own[self._moved] * self._factors, own[-1])
        return shifted

    def forward(self, x: Floats) -> Floats:
        return self._shifted(x, 1.0)

    def back(self, x: Floats) -> Floats:
        return self._shifted(x, -1.0)


def centred(presolved: Presolved, far: float, exact_only: bool) -> Presolved | None:
    """Centres the columns whose mean is `far` times their spread. Returns None if there are none."""
    problem = presolved.problem
    oracle = problem.oracle
    columns = oracle.columns.shared(
        ("centred", far, exact_only), lambda: _centred(oracle.columns, far, exact_only)
    )
    if columns is None:
        return None
    assert columns.centres is not None
    change = InterceptShift(columns, columns.centres, oracle.scores_per_row)
    return presolved.then(change, Problem(oracle.with_columns(columns), problem.regulariser, problem.tol))


def _centred(columns: Columns, far: float, exact_only: bool) -> Columns | None:
    centres = _centres(columns, far)
    if centres is None:
        return None
    from sps_cli.native import accurate

    matrix, is_exact = accurate.centred(columns.matrix, centres)
    spreads = np.max(columns.team.gather(matrix.column_peaks()), axis=0)
    is_noise = (spreads > 0) & (spreads < LEAST_RELATIVE_SPREAD * np.abs(centres))
    if is_noise.any():
        centres[is_noise] = 0
        if not centres.any():
            return None
        del matrix  # so that two copies are never held at once
        matrix, is_exact = accurate.centred(columns.matrix, centres)
    if exact_only and not all(columns.team.gather(is_exact)):
        return None
    return columns.with_centred(matrix, centres)


def _centres(columns: Columns, far: float) -> Floats | None:
    """Each centre is one of its column's own entries, so that subtracting it rounds nothing near it."""
    matrix = columns.matrix
    if all(columns.team.gather(matrix.values is None)):
        return None
    for sampled_rows in SAMPLED_ROWS:
        sample = matrix.take(np.arange(0, matrix.rows, 1 + matrix.rows // sampled_rows))
        moved, entries = _far_columns(sample, columns.team, far)
        if not len(moved):
            return None
    centres = np.zeros(matrix.columns)
    centres[moved] = entries
    return centres


def _far_columns(sample: Matrix, team: Team, far: float) -> tuple[Integers, Floats]:
    """Returns their numbers, and each one's furthest entry."""
    ones = np.ones(sample.rows)
    sums = team.sum(sample.combine(ones, 1))
    count = sums[-1]
    squares = team.sum(sample.column_sums(ones, None, True, 1))
    present = np.flatnonzero(squares)
    # The squared mean is far^2 times the variance.
    found = present[sums[present] ** 2 * (1 + far**-2) > count * squares[present]]
    if not len(found):
        return found, np.empty(0)
    entries = np.sign(sums[found]) * np.max(team.gather(sample.column_peaks()[found]), axis=0)
    # The indicator of a very common category is as well scaled as the intercept, and not worth a copy.
    is_indicator = (np.abs(entries) == 1) & (np.abs(sums[found]) == squares[found])
    return found[~is_indicator], entries[~is_indicator]
