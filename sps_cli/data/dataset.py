"""Rows in memory with their labels."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from sps_cli.data.labels import place_of_positive
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import permuted
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.mapping import exceeds_memory
from sps_cli.system.team import ALONE, Team

if TYPE_CHECKING:
    from sps_cli.data.encoding import Encoding


@dataclass(frozen=True, eq=False)
class Dataset:
    """In a team, each member holds some of the rows, and all agree on `features` and `classes`."""

    name: str
    matrix: Matrix
    features: Array  # for each column, its index as written
    targets: Floats  # labels as numbers; NaN for a word
    codes: Array | None = None  # each row's place in `classes`; None where labels are not classes
    classes: list[str] = field(default_factory=list)
    weights: Floats | None = None
    feature_names: list[str] | None = None
    label_column: str | None = None
    array_columns: int | None = None  # the width of the array it came from, if it did
    table_width: int | None = None  # that of the table it came from, if that had no header
    label_places: dict[str, str] = field(default_factory=dict)  # where each spelling first stands
    target_fault: str | None = None  # why the labels cannot be a regression's
    # A table's words and gaps, if it has any. Until it has an encoding, `features` has their indices too.
    vocabulary: Vocabulary | None = None
    encoding: "Encoding | None" = None
    label_sets: Matrix | None = None  # in place of codes, where a row may have several of the classes
    team: Team = ALONE
    global_rows: Integers | None = None  # in a team, each row's place among all rows

    @property
    def rows(self) -> int:
        return self.matrix.rows

    def take(self, rows: Integers) -> "Dataset":
        """A subset that shares this one's entries."""

        def subset(array: Array | None) -> Array | None:
            return None if array is None else array[rows]

        return replace(
            self,
            matrix=self.matrix.take(rows),
            targets=self.targets[rows],
            codes=subset(self.codes),
            label_sets=self.label_sets and self.label_sets.take(rows),
            weights=subset(self.weights),
            global_rows=subset(self.global_rows),
        )

    def occurring(self) -> Array:
        """A mask of the columns that have a nonzero value in some row of the team."""
        return self.team.sum((self.matrix.column_peaks() > 0).astype(np.float64)) > 0

    def without_absent_features(self) -> "Dataset":
        """As if only these rows had been read.

        Tables, arrays and data past memory keep their empty columns.
        """
        on_disk = any(self.team.gather(exceeds_memory(self.matrix.indices, self.matrix.values)))
        if (
            on_disk
            or self.feature_names
            or self.array_columns is not None
            or (kept := self.occurring()).all()
        ):
            return self
        count, old = int(kept.sum()), self.matrix
        new = (
            permuted(old, np.maximum(np.cumsum(kept, dtype=np.int32) - 1, 0))
            if old.indices is not None
            else old
        )
        matrix = Matrix(old.starts, old.ends, new.indices, old.values, old.table, count)
        return replace(self, matrix=matrix, features=self.features[kept])

    def with_positive(self, label: str | None) -> "Dataset":
        """Of two classes, this one becomes the second."""
        if label is None or self.codes is None:
            return self
        if place_of_positive(label, self.classes) == 0 and len(self.classes) == 2:
            return replace(self, classes=self.classes[::-1], codes=1 - self.codes)
        return self

    def median_error(self) -> float:
        """The mean distance of the targets from their median: a regression's baseline."""
        targets, team = np.sort(self.targets), self.team
        rows = sum(team.gather(len(targets)))
        low = min(team.gather(float(targets.min(initial=np.inf))))
        high = max(team.gather(float(targets.max(initial=-np.inf))))
        if team.size == 1:
            low = high = float(targets[rows // 2])
        while low < (middle := low / 2 + high / 2) < high and high - low > 1e-15 * abs(middle):
            below = team.sum(
                np.array([np.searchsorted(targets, middle), np.searchsorted(targets, middle, "right")], float)
            )
            low, high = (middle if 2 * below[0] <= rows else low), (middle if 2 * below[1] >= rows else high)
        return float(team.sum(np.abs(targets - high).sum(keepdims=True))[0] / rows)

    def class_totals(self, weights: Floats | None = None) -> Floats:
        """The number of rows, or their weight, in each class."""
        if self.label_sets:
            totals = self.label_sets.combine(np.ones(self.rows) if weights is None else weights, 1)
            return self.team.sum(totals[:-1].copy())
        assert self.codes is not None
        return self.team.sum(np.bincount(self.codes, weights, len(self.classes)).astype(np.float64))
