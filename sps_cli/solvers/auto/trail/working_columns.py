"""The columns of a working set, with products that read only their entries."""

import numpy as np

from sps_cli.native.matrix import Matrix, dense_rows
from sps_cli.native.rearrange import column_counts, transposed
from sps_cli.problem.columns import Columns
from sps_cli.solvers.linear_systems.constants import BLOCK_ENTRIES
from sps_cli.system.arrays import Floats, Integers

# Adding a multiple of a short dense row costs as much as so many nonzeros, and one more for so many entries.
CALL_COST = 3
VECTOR_WIDTH = 4


class WorkingColumns:
    """They are at `places` among the solver's columns, in any order. A constant one must come first."""

    def __init__(self, columns: Columns, places: Integers, threads: int) -> None:
        self._columns = columns
        self._threads = threads
        self.places = places
        self._constants = int(len(places) > 0 and places[0] == columns.matrix.columns)
        self._by_column = columns.transposed.take(places[self._constants :])
        self._factors = columns.factors[places]
        self.nonzeros = self._by_column.nonzeros + self._constants * columns.matrix.rows

    def __len__(self) -> int:
        return len(self.places)

    def scores(self, x: Floats) -> Floats:
        """Returns the rows' scores for these columns' weights."""
        raw = x * self._factors
        scores = self._by_column.combine(raw[self._constants :], self._threads)[:-1]
        if self._constants:
            scores += raw[0]
        return scores

    def sums(self, by_rows: Floats) -> Floats:
        """Returns each column's product with a vector over the rows."""
        sums = np.empty(len(self))
        self._by_column.multiply(by_rows, 0.0, sums[self._constants :], self._threads)
        if self._constants:
            sums[0] = by_rows.sum()
        return sums * self._factors

    def products_with_last(self, count: int, weights: Floats) -> Floats:
        """Returns each column's weighted products with the last `count`, none of which is the constant."""
        matrix = self._columns.matrix
        last = self._by_column.take(slice(self._by_column.rows - count, None))
        entries, rows, offsets = last.to_csr()
        entries *= weights[rows] * np.repeat(self._factors[-count:], np.diff(offsets))
        weighted = Matrix(offsets[:-1], offsets[1:], rows.astype(np.uint32), entries, None, matrix.rows)
        through_rows = last.nonzeros * matrix.nonzeros / matrix.rows + count * matrix.columns
        through_columns = self._by_column.nonzeros * (CALL_COST + count / VECTOR_WIDTH) + count * matrix.rows
        products = np.empty((len(self), count))
        if through_rows < through_columns:
            products[self._constants :] = self._through_rows(weighted)
        else:
            products[self._constants :] = self._through_columns(weighted)
        if self._constants:
            weighted.multiply(np.ones(matrix.rows), 0.0, products[0], 1)
        return products * self._factors[:, None]

    def _through_rows(self, weighted: Matrix) -> Floats:
        """Sums the whole rows in which these columns have entries, which suits rare ones."""
        matrix = self._columns.matrix
        at_once = max(self._threads, BLOCK_ENTRIES // matrix.columns)
        parts = []
        for first in range(0, weighted.rows, at_once):
            some = weighted.take(slice(first, first + at_once))
            with_all = np.zeros((some.rows, matrix.columns))
            some.add_product(matrix, with_all, self._threads)
            parts.append(with_all[:, self.places[self._constants :]].T)
        return np.hstack(parts)

    def _through_columns(self, weighted: Matrix) -> Floats:
        """Reads each working column once for all of these."""
        dense = np.empty((weighted.rows, weighted.columns))
        weighted.densify(np.arange(weighted.rows), np.ones(weighted.rows), np.ones(weighted.columns), dense)
        products = np.zeros((self._by_column.rows, weighted.rows))
        self._by_column.add_product(dense_rows(dense.T), products, self._threads)
        return products

    def by_rows(self) -> tuple[Columns, int]:
        """Returns a copy of them as columns of their own, and how many constant ones went to the end."""
        matrix = transposed(self._by_column, column_counts(self._by_column, self._threads))
        return self._columns.subset(np.roll(self.places, -self._constants), matrix), self._constants
