"""What every reader yields: a run of rows, with indices and labels still as written."""

from dataclasses import dataclass, field, replace

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers


@dataclass
class Block:
    ends: Integers  # of each row's entries
    indices: Array
    values: Array  # codes into `table` where there is one
    table: Floats | None
    lines: Integers  # each row's line in its source
    targets: Floats  # each label as a number, or NaN
    weights: Floats | None
    codes: Array | None  # each row's place in `labels`; None where labels are not classes
    labels: list[str]
    copied: list[list[str]] = field(default_factory=list)  # the cells of a table's columns to keep
    label_sets: Matrix | None = None  # in place of codes, where a row may have several labels
    last_zero: int = 0  # the largest index that is written with the value 0, which makes no entry

    @property
    def rows(self) -> int:
        return len(self.ends)

    def keep(self, wanted: Array) -> "Block":
        """Returns the rows where the mask is true."""
        lengths = np.diff(self.ends, prepend=0)
        entries = np.repeat(wanted, lengths)
        return replace(
            self,
            ends=np.cumsum(lengths[wanted]),
            indices=self.indices[entries],
            values=self.values[entries],
            lines=self.lines[wanted],
            targets=self.targets[wanted],
            weights=None if self.weights is None else self.weights[wanted],
            codes=None if self.codes is None else self.codes[wanted],
            label_sets=None if self.label_sets is None else self.label_sets.take(np.flatnonzero(wanted)),
        )
