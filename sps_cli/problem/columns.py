"""The data's columns as solvers see them, and what all classifiers share of them."""

import copy
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import by_frequency, column_counts, permuted, renumbered, transposed
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.selection import places_of_largest
from sps_cli.system.team import ALONE, Team

Made = TypeVar("Made")


class Columns:
    """The columns as solvers see them: the data's, each times a factor, and perhaps a constant one last.

    It also keeps what is known of the rows' sizes, for all the classifiers that share them.
    """

    def __init__(
        self,
        matrix: Matrix,
        constant: float,
        scaled: bool,
        team: Team = ALONE,
        classifiers: int = 1,
        threads: int = 1,
    ) -> None:
        self.classifiers, self.threads = classifiers, threads  # all that share them
        self.matrix, self.constant, self.scaled, self.team = matrix, constant, scaled, team
        self.count = matrix.columns + (constant != 0)
        self.factors = np.append(np.ones(matrix.columns), constant)[: self.count]
        self._row_squares: Floats | None = None
        self._exact_peaks: Floats | None = None
        self._shared: dict[Any, Any] = {}
        self._lock = threading.RLock()
        if scaled:
            peaks = self._measure_peaks()
            self.factors[: matrix.columns] = 1 / np.where(peaks > 1e-290, peaks, 1.0)
        self._rough_peaks = np.append(np.full(matrix.columns, self._largest_entry()), constant)[: self.count]
        self._alike = scaled or all(team.gather(matrix.values is None))  # every peak is 1

    @property
    def scale(self) -> Floats | None:
        """The factors, unless all but the constant are 1."""
        return self.factors if self.scaled else None

    def _measure_peaks(self) -> Floats:
        return np.max(self.team.gather(self.matrix.column_peaks()), axis=0)

    def _largest_entry(self) -> float:
        entries = self.matrix.values if self.matrix.table is None else self.matrix.table
        if self.scaled or entries is None:
            return max(self.team.gather(1.0))
        return max(self.team.gather(float(max(entries.max(initial=0), -entries.min(initial=0)))))

    def peaks(self, exact: bool) -> Floats:
        """For each column, at least its largest magnitude."""
        if not exact or self._alike:
            return self._rough_peaks
        if self._exact_peaks is None:
            self._exact_peaks = np.append(self._measure_peaks(), self.constant)[: self.count]
        return self._exact_peaks

    def row_squares(self, threads: int) -> Floats:
        """Each local row's squared length, without the constant column."""
        if self._row_squares is None:
            self._row_squares = self.matrix.row_squares(self.scale, threads)
        return self._row_squares

    def shared(self, name: object, make: Callable[[], Made]) -> Made:
        """Made once, by whichever classifier asks first."""
        with self._lock:
            if name not in self._shared:
                self._shared[name] = make()
            return self._shared[name]

    @property
    def counts(self) -> Array:
        """Of each column's local entries."""
        return self.shared("counts", lambda: self._counts_by_part().sum(axis=0))

    def _counts_by_part(self) -> Array:
        return self.shared("counts by part", lambda: column_counts(self.matrix, self.threads))

    @property
    def transposed(self) -> Matrix:
        return self.shared("transposed", lambda: transposed(self.matrix, self._counts_by_part()))

    def by_frequency(self) -> tuple[Integers, "Columns"]:
        """An order in which the busy weights share cache lines, and the columns in it."""

        def make() -> tuple[Integers, Columns]:
            order = np.append(by_frequency(self.matrix), np.arange(self.matrix.columns, self.count))
            return order, self.subset(order)

        return self.shared("by frequency", make)

    def most_frequent(self, count: int) -> tuple[Integers, "Columns"]:
        """The columns with the most entries in the whole team, and the constant one."""

        def make() -> tuple[Integers, Columns]:
            counts = self.team.sum(self.counts.astype(np.float64))
            kept = places_of_largest(counts, count)
            kept = np.append(kept, np.arange(self.matrix.columns, self.count))
            return kept, self.subset(kept)

        return self.shared(("most frequent", count), make)

    def latest_subset(self, kept: Integers) -> "Columns":
        """Shared while classifiers ask for the same one. Each is a copy, so earlier ones are not kept."""
        with self._lock:
            latest = self._shared.get("latest subset")
            if latest is None or not np.array_equal(latest[0], kept):
                latest = self._shared["latest subset"] = kept, self.subset(kept)
            return latest[1]

    def subset(self, kept: Integers) -> "Columns":
        """Some columns in any order, but with the constant one last."""
        other, own = copy.copy(self), kept[kept < self.matrix.columns]
        new_column = np.full(self.matrix.columns, -1, np.int32)
        new_column[own] = np.arange(len(own))
        whole = len(own) == self.matrix.columns and self.matrix.indices is not None
        other.matrix = (
            permuted(self.matrix, new_column) if whole else renumbered(self.matrix, new_column, len(own))
        )
        other.count = len(kept)
        other._row_squares, other._shared = None, {}
        other.factors, other._rough_peaks = self.factors[kept], self._rough_peaks[kept]
        other._exact_peaks = None if self._exact_peaks is None else self._exact_peaks[kept]
        return other

    def to_data(self, x: Floats) -> Floats:
        """The weights of the data's own columns, followed by the offset of the scores."""
        raw = np.empty(self.matrix.columns + 1)
        raw[-1] = 0
        np.multiply(x, self.factors, out=raw[: self.count])
        return raw

    def from_data(self, raw: Floats) -> Floats:
        return raw[: self.count] / self.factors
