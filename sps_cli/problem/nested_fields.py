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
from sps_cli.problem.fields import edges_of
from sps_cli.system.arrays import Floats, Integers

MOST_ROUNDS = 4  # over all lines, as some share weights. More gain next to nothing


class Lines(NamedTuple):
    """Each is the signs on the columns of one group. No two share a column."""

    columns: Integers
    signs: Floats
    groups: Integers

    def descend(self, x: Floats) -> bool:
        """Moves x to the least |x|_1 on each line. Returns whether it moved."""
        values, sizes = x[self.columns] * self.signs, np.bincount(self.groups)
        sides = np.bincount(self.groups, np.sign(values))
        uneven = np.abs(sides) > np.bincount(self.groups, values == 0)
        if not uneven.any():
            return False
        some = np.flatnonzero(uneven[self.groups])
        some, sizes = some[np.lexsort((values[some], self.groups[some]))], sizes[uneven]
        # Of two medians, the one nearer to 0.
        medians = values[some[np.cumsum(sizes) - sizes + (sizes - (sides[uneven] > 0)) // 2]]
        x[self.columns[some]] -= self.signs[some] * np.repeat(medians, sizes)
        return True


def with_least_l1(x: Floats, families: list[Lines]) -> Floats:
    x = x.copy() if families else x
    for _ in range(MOST_ROUNDS):
        if not sum(lines.descend(x) for lines in families):
            break
    return x


def level_lines(columns: Columns) -> list[Lines]:
    """They run through the fields in which every row has an entry."""
    if (edges := edges_of(columns)) is None:
        return []
    matrix, counts = columns.matrix, columns.counts
    complete = np.flatnonzero(np.add.reduceat(counts, edges[:-1], dtype=np.int64) == matrix.rows)
    if len(complete) < 2:
        return []
    table = field_table(matrix, edges, columns.threads)
    used = {
        field: edges[field] + np.flatnonzero(counts[edges[field] : edges[field + 1]]) for field in complete
    }
    hub = min(used.values(), key=len)
    families = [_lines(own, 0 * own, hub, 0 * hub) for own in used.values() if own is not hub]
    for (inner, children), (outer, parents) in permutations(used.items(), 2):
        if len(children) < len(parents):
            continue
        # They are nested if no child has rows of two parents.
        if split := paired(table[inner], edges[inner + 1], table[outer], 0):
            places = np.searchsorted(parents, table[outer].take(split[1][children]))
            families.append(_lines(children, places, parents, np.arange(len(parents))))
    return families


def _lines(falling: Integers, their_groups: Integers, rising: Integers, own_groups: Integers) -> Lines:
    signs = np.repeat([-1.0, 1.0], [len(falling), len(rising)])
    return Lines(np.append(falling, rising), signs, np.append(their_groups, own_groups))
