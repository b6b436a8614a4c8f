"""Every dual variable as the multiplier of one row, so that a cut's slopes are a weighted sum of rows.

A loss of one score has the data's rows. A joint loss has a row for each other class k of a data row a, which
is a in the true class's weights and -a in those of k; its multiplier is what the row sends to k. A linear
constraint is a row too, and its price is the multiplier.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import selected
from sps_cli.problem.columns import Columns
from sps_cli.problem.losses import Piecewise
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.system.arrays import Array, Floats, Integers


class _Entries(NamedTuple):
    """A matrix as three lists."""

    rows: Integers
    columns: Integers
    values: Floats


class DualRows:
    """`values` are the multipliers, and the slopes are the sum of weights * values * rows over the team.

    The rows are in the data's own columns, so a slope times its entry of `factors` is the solver's.
    """

    def __init__(self, problem: Problem, multipliers: Floats, prices: Floats | None) -> None:
        oracle = problem.oracle
        self._oracle = oracle
        self._classes = oracle.scores_per_row
        self.factors = np.repeat(oracle.columns.factors, self._classes)
        self.factors[oracle.matrix.columns * self._classes :] = (
            1  # the constant column's entries hold its factor
        )
        self.weights = np.repeat(oracle.weights / oracle.rows, self._classes)
        if self._classes == 1:
            self.values = multipliers.copy()
            self._low, self._high = oracle.intervals()
        else:
            self._true_classes = oracle.targets.astype(np.intp)
            self.values = np.maximum(-multipliers, 0).ravel()
            self._low = np.zeros(len(self.values))
            self._high = np.ones(len(self.values))
        self.moves = 0
        self._of_data = len(self.values)
        self._normals: Floats | None = None
        self._price_units = np.empty(0)
        self.limit_peak = 0.0  # of the constraints' constants, in the units of their rows
        self.normal_peaks = np.zeros(oracle.dimension)  # of the constraints' rows, in the solver's columns
        if problem.regulariser.polyhedron is not None and prices is not None:
            self._add_constraints(problem, prices)

    def _add_constraints(self, problem: Problem, prices: Floats) -> None:
        """Each is scaled to the size of the data's rows. Every member of a team holds a share of it."""
        assert problem.regulariser.polyhedron is not None
        linear = problem.regulariser.polyhedron.linear
        peaks = self._oracle.peaks(True)[linear.columns]
        sizes = 1 / (np.abs(linear.normals) @ (1 / np.where(peaks > 0, peaks, 1.0)))
        self._price_units = np.exp2(np.round(np.log2(sizes)))  # a power of two changes no digit
        self._normals = np.zeros((len(prices), self._oracle.dimension))
        self._normals[:, linear.columns] = -linear.normals * self._price_units[:, None]
        self.limit_peak = float(np.abs(linear.limits * self._price_units).max())
        self.normal_peaks = np.abs(self._normals).max(axis=0)
        self.values = np.append(self.values, prices / self._price_units)
        self.weights = np.append(self.weights, np.full(len(prices), 1 / self._oracle.team.size))
        self._low = np.append(self._low, linear.least_prices)
        self._high = np.append(self._high, np.full(len(prices), np.inf))

    @property
    def multipliers(self) -> Floats:
        """The rows' multipliers as the oracle takes them."""
        own = self.values[: self._of_data]
        if self._classes == 1:
            return own
        sent = own.reshape(-1, self._classes)
        multipliers = -sent
        multipliers[np.arange(len(sent)), self._true_classes] = sent.sum(axis=1)
        return multipliers

    @property
    def prices(self) -> Floats | None:
        return None if self._normals is None else self.values[self._of_data :] * self._price_units

    def room(self, most: float) -> Floats:
        """Returns how far each multiplier may move either way, whatever the others do, up to `most`."""
        upwards = self._high - self.values
        if self._classes > 1:  # a row sends at most 1 in all
            unsent = 1 - self.values.reshape(-1, self._classes).sum(axis=1)
            upwards = np.repeat(unsent / (self._classes - 1), self._classes)
        limits = np.full(len(self.values), most)
        limits[self._of_data :] += np.abs(self.values[self._of_data :])  # a huge price has a large rounding
        return np.clip(np.minimum(self.values - self._low, upwards), 0.0, limits)

    def is_price(self, places: Integers) -> Array:
        return places >= self._of_data

    def move(self, places: Integers, changes: Floats, least_share: float) -> None:
        """Changes some multipliers within their intervals. One that all but ends at 0 is put there."""
        self.moves += 1
        before = self.values[places]
        low = self._low[places]
        high = self._high[places]
        after = np.clip(before + changes, low, high)
        vanishes = ((low == 0) | (high == 0)) & (np.abs(after) < least_share * np.abs(before))
        self.values[places] = np.where(vanishes, 0.0, after)
        if self._classes > 1:
            sent = self.values.reshape(-1, self._classes)
            sent /= np.maximum(sent.sum(axis=1, keepdims=True), 1.0)

    def part(self, places: Integers, columns: Integers) -> Oracle:
        """Returns an oracle without a loss, for sums over these rows in these columns. Both ascend."""
        oracle = self._oracle
        own = oracle.columns
        centres = np.zeros(oracle.dimension)
        if own.centres is not None:
            centres[: len(own.centres) * self._classes] = np.repeat(own.centres, self._classes)
        constant = 0.0
        if self._classes == 1 and self._normals is None:  # this needs no copy if it is in all columns
            matrix = oracle.matrix.take(places)
            of_data = columns[columns < matrix.columns]
            constant = own.constant if len(of_data) < len(columns) else 0.0
            if len(of_data) < matrix.columns:
                matrix = selected(matrix, of_data)
        else:
            matrix = selected(self._written_out(places), columns)
        narrow = Columns(matrix, constant, False, oracle.team, threads=oracle.threads)
        narrow.centres = centres[columns[: matrix.columns]]
        ones = np.ones(matrix.rows)
        return Oracle(narrow, ones, ones, Piecewise(), oracle.threads, oracle.watch, oracle.work)

    def _written_out(self, places: Integers) -> Matrix:
        of_data = places[places < self._of_data]
        parts = [self._data_entries(of_data // self._classes)]
        if self._classes > 1:
            rows, columns, values = parts.pop()
            true_classes = self._true_classes[of_data // self._classes][rows]
            other_classes = (of_data % self._classes)[rows]
            parts.append(_Entries(rows, columns * self._classes + true_classes, values))
            parts.append(_Entries(rows, columns * self._classes + other_classes, -values))
        if self._normals is not None:
            normals = self._normals[places[len(of_data) :] - self._of_data] / self.factors
            rows, columns = np.nonzero(normals)
            parts.append(_Entries(len(of_data) + rows, columns, normals[rows, columns]))
        return _matrix_of(parts, len(places), self._oracle.dimension)

    def _data_entries(self, rows: Integers) -> _Entries:
        """The constant column is written out too."""
        own = self._oracle.columns
        values, columns, offsets = self._oracle.matrix.take(rows).to_csr()
        numbers = np.arange(len(rows))
        entries = _Entries(np.repeat(numbers, np.diff(offsets)), columns.astype(np.int64), values)
        if not own.constant:
            return entries
        return _Entries(
            np.append(entries.rows, numbers),
            np.append(entries.columns, np.full(len(rows), own.matrix.columns)),
            np.append(values, np.full(len(rows), own.constant)),
        )


def _matrix_of(parts: list[_Entries], row_count: int, width: int) -> Matrix:
    rows, columns, values = (np.concatenate(lists) for lists in zip(*parts, strict=True))
    order = np.lexsort((columns, rows))
    lengths = np.bincount(rows, minlength=row_count).astype(np.int64)
    ends = np.cumsum(lengths)
    return Matrix(ends - lengths, ends, columns[order].astype(np.uint32), values[order], None, width)
