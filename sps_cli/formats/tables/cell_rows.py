"""Some rows of a table as a reader splits them, before the words among them have a meaning."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sps_cli.system.arrays import Array, Floats, Integers


class Sparsity(NamedTuple):
    """Where each value stands, if only some cells have one. The others are 0."""

    ends: Integers  # of each row's values
    slots: Array


class Cells(NamedTuple):
    """A word is a cell that is no plain number, or that is a category. An empty word is a missing value.

    `word_cells` are places among the values in turn, and `text` gives the text of a word as it is spelled.
    """

    lines: Integers
    values: Floats  # a slot for each feature, and then one for a label that may be a number
    texts: Array  # codes of the label where it may be a class, and of the columns to keep
    word_cells: Integers
    word_codes: Array
    word_slots: Sequence[int]
    words: Sequence[Any]
    text: Callable[[Any], str]
    sparsity: Sparsity | None = None  # without it, `values` has a row for each row

    def lines_of(self, cells: Integers) -> Integers:
        if self.sparsity:
            return self.lines[np.searchsorted(self.sparsity.ends, cells, "right")]
        return self.lines[cells // self.values.shape[1]]

    def column(self, slot: int) -> Floats:
        """Returns a copy of one slot's values."""
        if not self.sparsity:
            return self.values[:, slot].copy()
        values = np.zeros(len(self.lines))
        cells = np.flatnonzero(self.sparsity.slots == slot)
        values[np.searchsorted(self.sparsity.ends, cells, "right")] = self.values[cells]
        return values

    def keep(self, wanted: Array) -> "Cells":
        """Returns the rows where the mask is true. They must not be sparse."""
        rows, slots = np.divmod(self.word_cells, max(self.values.shape[1], 1))
        kept = wanted[rows]
        new_rows = (np.cumsum(wanted) - 1)[rows]
        return self._replace(
            lines=self.lines[wanted],
            values=self.values[wanted],
            texts=self.texts[wanted],
            word_cells=(new_rows * self.values.shape[1] + slots)[kept],
            word_codes=self.word_codes[kept],
        )


def in_order_of_first_rows(codes: Array) -> tuple[Array, list[int], Integers]:
    """Returns new codes, as the book of labels wants them; the old code of each; and its first row."""
    distinct, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[places], distinct[order].tolist(), firsts[order]
