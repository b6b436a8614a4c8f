"""The data's columns as solvers see them, and what all classifiers share of them."""

import copy
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import column_counts, permuted, renumbered, transposed
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.selection import places_of_largest
from sps_cli.system.team import ALONE, Team

Made = TypeVar("Made")

LEAST_UNIT = 1e-290  # a column with a smaller one is left as it is, since its factor could overflow


class Columns:
    """The columns as solvers see them: the data's, each times a factor, and perhaps a constant one last.

    `constant` is the value of the constant column, and 0 if there is none. With `scaled`, each factor is 1
    over the column's unit. Unless `units` are given, that is its peak, which is its largest magnitude. What
    is measured of the columns and rows is kept here, once for all the `classifiers` that share them and their
    `threads`.
    """

    def __init__(
        self,
        matrix: Matrix,
        constant: float,
        scaled: bool,
        team: Team = ALONE,
        classifiers: int = 1,
        threads: int = 1,
        units: Floats | None = None,
    ) -> None:
        self.matrix = matrix
        self.constant = constant
        self.scaled = scaled
        self.team = team
        self.classifiers = classifiers
        self.threads = threads
        self.count = matrix.columns + 1 if constant else matrix.columns
        self.factors = self._with_constant(np.ones(matrix.columns))
        self.centres: Floats | None = None  # what was subtracted from the data's columns, if anything
        self.is_by_frequency = False  # whether the most frequent columns are known to come first
        self._whole: Columns | None = None
        self.places: Integers | slice = slice(None)  # of the rows, among those of the `whole`
        self._row_squares: Floats | None = None
        self._exact_peaks: Floats | None = None
        self._highest_peak: float | None = None
        self._shared: dict[Any, Any] = {}
        self._lock = threading.RLock()
        self._rough_peaks = self._with_constant(np.full(matrix.columns, self._largest_entry()))
        if scaled:
            peaks = self._measure_peaks()
            divisors = peaks if units is None else units
            self.factors[: matrix.columns] = 1 / np.where(divisors > LEAST_UNIT, divisors, 1.0)
            if units is not None:
                self._rough_peaks = self._with_constant(peaks * self.factors[: matrix.columns])
        self._rough_peaks_are_exact = scaled or all(team.gather(matrix.values is None))

    def _with_constant(self, of_data_columns: Floats) -> Floats:
        """Appends the constant column's value, if there is such a column."""
        return np.append(of_data_columns, self.constant)[: self.count]

    def with_constant_column(self, data_columns: Integers) -> Integers:
        """Appends the constant column's number, if there is such a column."""
        return np.append(data_columns, np.arange(self.matrix.columns, self.count))

    @property
    def scale(self) -> Floats | None:
        """The factors, or None if those of the data's columns are all 1."""
        return self.factors if self.scaled else None

    @property
    def distinct_factors(self) -> int:
        """The last of so many leading factors stands for all later columns of the data."""

        def count() -> int:
            factors = self.factors[: self.matrix.columns]
            return int(np.flatnonzero(factors != factors[-1]).max(initial=-1)) + 2

        return self.shared("distinct factors", count) if self.scaled else 1

    def _measure_peaks(self) -> Floats:
        return np.max(self.team.gather(self.matrix.column_peaks()), axis=0)

    def _largest_entry(self) -> float:
        entries = self.matrix.values if self.matrix.table is None else self.matrix.table
        if self.scaled or entries is None:
            local = 1.0
        else:
            local = float(max(entries.max(initial=0), -entries.min(initial=0)))
        return max(self.team.gather(local))

    def peaks(self, exact: bool) -> Floats:
        """Returns an upper bound on each column's magnitudes. An `exact` one may cost a pass."""
        if not exact or self._rough_peaks_are_exact:
            return self._rough_peaks
        if self._exact_peaks is None:
            self._exact_peaks = self._with_constant(
                self._measure_peaks() * self.factors[: self.matrix.columns]
            )
        return self._exact_peaks

    @property
    def highest_peak(self) -> float:
        """An upper bound on all magnitudes."""
        if self._highest_peak is None:
            self._highest_peak = float(self._rough_peaks.max(initial=0))
        return self._highest_peak

    def row_squares(self, threads: int) -> Floats:
        """Returns each local row's squared length, without the constant column."""
        if self._row_squares is None:
            scale = self.factors[: self.distinct_factors] if self.scaled else None
            self._row_squares = self.matrix.row_squares(scale, threads)
        return self._row_squares

    def shared(self, name: object, make: Callable[[], Made]) -> Made:
        """Returns what is kept under this name. The first classifier that asks for it makes it."""
        with self._lock:
            if name not in self._shared:
                self._shared[name] = make()
            return self._shared[name]

    def latest(self, name: str, basis: object, make: Callable[[], Made]) -> Made:
        """Does what `shared` does, but keeps only what was made on the latest basis, such as a penalty."""
        with self._lock:
            if name not in self._shared or self._shared[name][0] != basis:
                self._shared[name] = (basis, make())
            return self._shared[name][1]

    @property
    def whole(self) -> "Columns":
        """The same columns on all rows, if these are a fold's. Otherwise they are these themselves."""
        return self if self._whole is None else self._whole

    def belong_to(self, whole: "Columns", places: Integers) -> None:
        """Says that these are the rows at `places` of the whole, with the same factors."""
        self._whole = whole
        self.places = places

    def _unmeasured_copy(self) -> "Columns":
        """Returns a copy that is about to get other entries."""
        other = copy.copy(self)
        other._whole = None
        other.places = slice(None)
        other._row_squares = None
        other._highest_peak = None
        other._shared = {}
        other._lock = threading.RLock()
        return other

    @property
    def counts(self) -> Array:
        """The number of local entries in each of the data's columns."""
        return self.shared("counts", lambda: self._counts_by_part().sum(axis=0))

    def _counts_by_part(self) -> Array:
        return self.shared("counts by part", lambda: column_counts(self.matrix, self.threads))

    @property
    def transposed(self) -> Matrix:
        """The local entries, with a row for each of the data's columns."""
        return self.shared("transposed", lambda: transposed(self.matrix, self._counts_by_part()))

    def most_frequent(self, count: int) -> tuple[Integers, int]:
        """Returns the team's `count` fullest columns and the constant one, and their number of entries."""

        def make() -> tuple[Integers, int]:
            counts = self.team.sum(self.counts.astype(np.float64))
            kept = places_of_largest(counts, count)
            return self.with_constant_column(kept), int(counts[kept].sum())

        return self.shared(("most frequent", count), make)

    def latest_subset(self, kept: Integers) -> "Columns":
        """Returns a subset that is shared while classifiers ask for the same one.

        Each subset copies its entries, so earlier ones are not kept.
        """
        return self.latest("subset", kept.tobytes(), lambda: self.subset(kept))

    def subset(self, kept: Integers, entries: Matrix | None = None) -> "Columns":
        """Returns the columns at `kept`, whose `entries` may be at hand. A constant one must be last."""
        data_columns = kept[kept < self.matrix.columns]
        new_numbers = np.full(self.matrix.columns, -1, np.int32)
        new_numbers[data_columns] = np.arange(len(data_columns))
        other = self._unmeasured_copy()
        if entries is not None:
            other.matrix = entries
        elif len(data_columns) == self.matrix.columns and self.matrix.indices is not None:
            other.matrix = permuted(self.matrix, new_numbers)
        else:
            other.matrix = renumbered(self.matrix, new_numbers, len(data_columns), self.threads)
        other.count = len(kept)
        other.is_by_frequency = False
        other.factors = self.factors[kept]
        other.centres = None if self.centres is None else self.centres[data_columns]
        other._rough_peaks = self._rough_peaks[kept]
        other._exact_peaks = None if self._exact_peaks is None else self._exact_peaks[kept]
        return other

    def lengthen(self, lengths: Floats) -> None:
        """Multiplies the data's columns by these numbers. It is for a subset that is not yet in use."""
        self.factors[: len(lengths)] *= lengths
        self._rough_peaks[: len(lengths)] *= lengths
        if self._exact_peaks is not None:
            self._exact_peaks[: len(lengths)] *= lengths
        self.scaled = True

    def of_all_rows(self, matrix: Matrix) -> "Columns":
        """Returns the same columns for one process, where `matrix` holds the rows of the whole team."""
        other = self._unmeasured_copy()
        other.matrix = matrix
        other.team = ALONE
        return other

    def with_centred(self, matrix: Matrix, centres: Floats) -> "Columns":
        """Returns the same columns, where `matrix` holds their entries less the centres."""
        other = self._unmeasured_copy()
        other.matrix = matrix
        other.centres = centres
        peaks = other._measure_peaks() * self.factors[: matrix.columns]
        other._exact_peaks = other._with_constant(peaks)
        other._rough_peaks = other._exact_peaks
        return other

    def to_data(self, x: Floats) -> Floats:
        """Returns the weights of the data's own columns, followed by the offset of the scores."""
        raw = np.empty(self.matrix.columns + 1)
        raw[-1] = 0
        np.multiply(x, self.factors, out=raw[: self.count])
        return raw

    def from_data(self, raw: Floats) -> Floats:
        """Undoes `to_data`."""
        return raw[: self.count] / self.factors
