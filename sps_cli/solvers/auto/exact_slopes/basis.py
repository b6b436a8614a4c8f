"""A well-conditioned basis of what some columns span, such as a start and an end time do.

A column that lies far enough from the earlier ones is kept as it is. Of any other, the basis takes what is
left after its best combination of those, computed to twice the digits. If that is nothing, the column is
dependent, and its slope follows from theirs.

An entry that is not a whole number has been rounded, at the latest when it was read: 0.1 + 0.2 is not the
float 0.3. So a remainder also counts as nothing if it is within that rounding, in the root mean square.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.native.accurate import fractional_squares
from sps_cli.native.dense import mirror
from sps_cli.numerics.cholesky import CholeskyFactor, damped_cholesky, with_raised_diagonal
from sps_cli.problem.certificate import UNIT_ROUNDOFF
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.gram import Gram
from sps_cli.system.arrays import Floats, Integers

# A column is kept if this share of its square lies outside the earlier ones. Then the Gram matrix's rounding
# leaves half the digits.
LEAST_PIVOT = 1e-6
DAMPINGS = (1e-13, 1e-11, 1e-9)  # the least that lets dependent columns through a factorisation
NEARLY_WHOLE = 1e-9  # of a column: the rounding in its combination. A wrong guess only costs a refinement
MOST_REFINEMENTS = 4  # of a remainder. Each wins about half the digits
EXACTLY_ZERO = 1e-26  # of the terms' size: the rounding of a remainder, with room for long rows
REMAINDER_ROUNDING = 16 * UNIT_ROUNDOFF  # of a remainder, and of each term that is then taken off it
SETTLED = 0.9  # a refinement that leaves this share of a remainder has found it
ROUNDINGS = 2  # that an entry may have met: when it was computed, and when it was written or read
MOST_REMAINDER_BYTES = 1 << 28


class Dependent(NamedTuple):
    column: int
    combination: Floats  # of all columns, which gives nothing. Its own coefficient is 1
    remainder_peak: float  # the largest magnitude in what it gives, which rounding explains


class Basis:
    """Its vectors are the `kept` columns, and then the `remainders`.

    Each remainder is its row of `combinations` times the columns, but for a vector as long as its `errors`.
    """

    def __init__(self, rows: Oracle, kept: Integers, constants: SystemConstants) -> None:
        self.rows = rows
        self.kept = kept
        self.remainders = np.empty((0, rows.matrix.rows))
        self.combinations = np.empty((0, rows.dimension))
        self.errors = np.empty(0)
        self.dependents: list[Dependent] = []
        self._constants = constants

    def coordinates(self, of_columns: Floats) -> Floats:
        """Turns the slope along each column into that along each vector."""
        return np.append(of_columns[self.kept], self.combinations @ of_columns)

    def slopes(self, factors: Floats) -> Floats:
        """Returns the team's sum of factors * vector, for each vector."""
        rows = self.rows
        of_columns = rows.mean_row(rows.matrix.combine(factors, rows.threads), rows=1)
        return np.append(of_columns[self.kept], rows.total(self.remainders @ factors))

    def term_sizes(self, factors: Floats) -> Floats:
        """Returns the same sums of magnitudes."""
        rows = self.rows
        sizes = np.abs(factors)
        of_columns = rows.column_means(rows.matrix, sizes, squared=False) * rows.rows
        return np.append(of_columns[self.kept], rows.total(np.abs(self.remainders) @ sizes))

    def peaks(self) -> Floats:
        local = np.abs(self.remainders).max(axis=1, initial=0)
        return np.append(self.rows.peaks(True)[self.kept], np.max(self.rows.team.gather(local), axis=0))

    def scores(self, coefficients: Floats) -> Floats:
        """Returns this combination of the vectors."""
        x = np.zeros(self.rows.dimension)
        x[self.kept] = coefficients[: len(self.kept)]
        return self.rows.scores(x) + coefficients[len(self.kept) :] @ self.remainders

    def gram(self, weights: Floats) -> Floats:
        """Returns the sum of weights * b b', where b holds a row's entries of the vectors."""
        count = len(self.kept)
        gram = np.empty((count + len(self.remainders),) * 2)
        of_columns = _gram_of_columns(self.rows, weights, self._constants)
        gram[:count, :count] = of_columns[np.ix_(self.kept, self.kept)]
        for place, remainder in enumerate(self.remainders, count):
            gram[place] = self.slopes(weights * remainder)
            gram[:, place] = gram[place]
        return gram


def _gram_of_columns(rows: Oracle, weights: Floats, constants: SystemConstants) -> Floats:
    gram = Gram(rows, constants, exact=True).scaled_sum(weights, rows.rows)
    mirror(gram)
    return gram


def find_basis(rows: Oracle, order: Integers, constants: SystemConstants) -> Basis | None:
    """Takes the columns in this order. Returns None where sums overflow or vanish, or memory runs out."""
    gram = _gram_of_columns(rows, np.ones(rows.matrix.rows), constants)
    squares = gram.diagonal().copy()
    if not np.isfinite(squares).all():
        return None
    empty = rows.column_means(rows.matrix, np.ones(rows.matrix.rows), squared=False) == 0
    order = order[~empty[order]]
    factor = damped_cholesky(with_raised_diagonal(gram[np.ix_(order, order)]), DAMPINGS, work=rows.work)
    if factor is None or not squares[order].all():
        return None
    is_kept = factor.lower.diagonal() ** 2 > LEAST_PIVOT * squares[order]
    basis = Basis(rows, order[is_kept], constants)
    for column in np.flatnonzero(empty).tolist():
        basis.dependents.append(Dependent(column, _unit(column, rows.dimension), 0.0))
    if is_kept.all():
        return basis
    kept = basis.kept
    factor = damped_cholesky(with_raised_diagonal(gram[np.ix_(kept, kept)]), (0.0,), work=rows.work)
    if factor is None:
        return None
    finder = _Remainders(basis, factor, np.sqrt(squares))
    for column in order[~is_kept].tolist():
        if not finder.add(column, gram[column]):
            return None
    return basis


def _unit(column: int, width: int) -> Floats:
    unit = np.zeros(width)
    unit[column] = 1
    return unit


class _Remainders:
    """Adds each column that was not kept to a basis, as a remainder or as a dependent one."""

    def __init__(self, basis: Basis, factor: CholeskyFactor, lengths: Floats) -> None:
        rows = basis.rows
        self._basis = basis
        self._rows = rows
        self._factor = factor
        self._lengths = lengths
        self._remainder_squares = np.empty(0)
        assert rows.columns.centres is not None
        rounded = rows.total(fractional_squares(rows.matrix, rows.columns.centres))
        self._rounded_lengths = np.sqrt(np.append(rounded, 0.0)[: rows.dimension])

    def _length(self, vector: Floats) -> float:
        return float(np.sqrt(self._rows.total_of(float(vector @ vector))))

    def _nearest(self, vector: Floats) -> tuple[Floats, Floats]:
        """Returns the nearest combination: that of the kept columns, among all, and of the remainders."""
        basis = self._basis
        count = len(basis.kept)
        products = basis.slopes(vector)
        of_kept = np.zeros(self._rows.dimension)
        of_kept[basis.kept] = self._factor.solve(products[:count])
        return of_kept, products[count:] / self._remainder_squares

    def _first_combination(self, column: int, products: Floats) -> Floats:
        """Returns the column less its best combination of the kept ones, which needs no pass."""
        kept = self._basis.kept
        combination = _unit(column, self._rows.dimension)
        combination[kept] = -self._factor.solve(products[kept])
        whole = np.round(combination)  # as for copies and one-hot fields, which then leave exactly nothing
        change = float(np.abs(combination - whole) @ self._lengths)
        return whole if change < NEARLY_WHOLE * self._lengths[column] else combination

    def add(self, column: int, products: Floats) -> bool:
        """`products` are the column's with all others. Returns whether the remainders still fit in memory."""
        basis = self._basis
        rows = self._rows
        combination = self._first_combination(column, products)
        multiply = rows.scores if self._sums_exactly(combination) else rows.accurate_scores
        remainder = multiply(combination)
        length = self._length(remainder)
        error = REMAINDER_ROUNDING * length
        for _ in range(MOST_REFINEMENTS):  # these corrections are tiny, so their products need no more digits
            if length <= error + EXACTLY_ZERO * self._lengths[column]:
                break
            of_kept, of_remainders = self._nearest(remainder)
            remainder = remainder - rows.scores(of_kept) - of_remainders @ basis.remainders
            combination -= of_kept + of_remainders @ basis.combinations
            error += REMAINDER_ROUNDING * float(np.abs(of_kept) @ self._lengths)
            error += float(np.abs(of_remainders) @ basis.errors)
            before = length
            length = self._length(remainder)
            if length > SETTLED * before:
                break
        if length <= error + self._rounding(combination):
            peak = max(rows.team.gather(float(np.abs(remainder).max(initial=0))))
            basis.dependents.append(Dependent(column, combination, peak + error))
            return True
        basis.remainders = np.vstack([basis.remainders, remainder])
        basis.combinations = np.vstack([basis.combinations, combination])
        basis.errors = np.append(basis.errors, error)
        self._remainder_squares = np.append(self._remainder_squares, length**2)
        return max(rows.team.gather(basis.remainders.nbytes)) <= MOST_REMAINDER_BYTES

    def _sums_exactly(self, combination: Floats) -> bool:
        """Whole numbers do, while they are small enough."""
        sizes = np.abs(combination)
        are_whole = not (sizes % 1).any() and not sizes @ self._rounded_lengths
        return are_whole and self._rows.columns.constant % 1 == 0 and float(sizes @ self._lengths) < 2.0**52

    def _rounding(self, combination: Floats) -> float:
        """Returns the length of a remainder that counts as nothing."""
        sizes = np.abs(combination)
        of_entries = ROUNDINGS * UNIT_ROUNDOFF * float(sizes @ self._rounded_lengths)
        return of_entries + EXACTLY_ZERO * float(sizes @ self._lengths)
