"""Changes of the weights that change no score, in one-hot data.

Where each day lies in one month, a month's column is the sum of its days' columns, so its weight can rise
while theirs fall. So can all weights of one field against those of another. Along such a line only l1
changes, and coordinate descent creeps; the median is its minimum.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from sps_cli.native.fields import field_table, paired
from sps_cli.problem.columns import Columns
from sps_cli.solvers.linear_systems.fields import edges_of
from sps_cli.system.arrays import Floats, Integers


class LevelLines(NamedTuple):
    """A family of lines of which no two share a column. Each column has its sign, and its line's number."""

    columns: Integers
    signs: Floats
    lines: Integers

    def descend(self, x: Floats) -> bool:
        """Moves x to the least |x|_1 on each line. Returns whether it moved."""
        values = x[self.columns] * self.signs
        surplus = np.bincount(self.lines, np.sign(values))  # of positive values over negative ones
        zeros = np.bincount(self.lines, values == 0)
        off_median = np.abs(surplus) > zeros
        if not off_median.any():
            return False
        moving = np.flatnonzero(off_median[self.lines])
        moving = moving[np.lexsort((values[moving], self.lines[moving]))]
        sizes = np.bincount(self.lines)[off_median]
        firsts = np.cumsum(sizes) - sizes
        middles = np.where(surplus[off_median] > 0, sizes - 1, sizes) // 2  # of two, the one nearer to 0
        medians = values[moving[firsts + middles]]
        x[self.columns[moving]] -= self.signs[moving] * np.repeat(medians, sizes)
        return True


def with_least_l1(x: Floats, families: list[LevelLines], most_rounds: int) -> Floats:
    """Returns x after some rounds of descent along all lines."""
    if not families:
        return x
    x = x.copy()
    for _ in range(most_rounds):
        moved = [family.descend(x) for family in families]
        if not any(moved):
            break
    return x


def level_lines(columns: Columns) -> list[LevelLines]:
    """Finds the lines. They run through the fields in which every row has an entry."""
    edges = edges_of(columns)
    if edges is None:
        return []
    matrix = columns.matrix
    counts = columns.counts
    complete = np.flatnonzero(np.add.reduceat(counts, edges[:-1], dtype=np.int64) == matrix.rows)
    if len(complete) < 2:
        return []
    table = field_table(matrix, edges, columns.threads)
    used = {
        field: edges[field] + np.flatnonzero(counts[edges[field] : edges[field + 1]]) for field in complete
    }
    # Each whole field makes one line against the smallest.
    smallest = min(used.values(), key=len)
    families = [
        _family(field, np.zeros_like(field), smallest, np.zeros_like(smallest))
        for field in used.values()
        if field is not smallest
    ]
    for (inner, children), (outer, parents) in permutations(used.items(), 2):
        if len(children) < len(parents):
            continue
        # They are nested if no child has rows of two parents. Each parent then makes a line.
        nesting = paired(table[inner], edges[inner + 1], table[outer], 0)
        if nesting is not None:
            _, example_rows = nesting
            parent_of = np.searchsorted(parents, table[outer].take(example_rows[children]))
            families.append(_family(children, parent_of, parents, np.arange(len(parents))))
    return families


def _family(
    falling: Integers, falling_lines: Integers, rising: Integers, rising_lines: Integers
) -> LevelLines:
    signs = np.repeat([-1.0, 1.0], [len(falling), len(rising)])
    return LevelLines(np.append(falling, rising), signs, np.append(falling_lines, rising_lines))
