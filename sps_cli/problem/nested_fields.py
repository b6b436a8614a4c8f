"""Changes of the weights that change no score, in one-hot data.

Where each day lies in one month, a month's column is the sum of its days' columns, so its weight can rise
while theirs fall. So can all weights of one field against those of another. Along such a line only l1
changes, and coordinate descent creeps; the median is its minimum.
"""

from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Floats, Integers

SAMPLED_ROWS = 2000  # most pairs of fields show within these that they are not nested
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


def level_lines(matrix: Matrix) -> list[Lines]:
    """There are none unless each row has a 1 in each of some ranges of columns, and nothing else."""
    lengths = matrix.ends - matrix.starts
    if matrix.values is not None or matrix.indices is None or not len(lengths) or np.ptp(lengths):
        return []
    fields = [matrix.indices[matrix.starts + k] for k in range(lengths[0])]
    if len(fields) < 2 or any(one.max() >= other.min() for one, other in pairwise(fields)):
        return []
    used = [np.flatnonzero(np.bincount(field)) for field in fields]
    hub, parent_of = min(used, key=len), np.empty(matrix.columns, matrix.indices.dtype)
    families = [_lines(own, 0 * own, hub, 0 * hub) for own in used if own is not hub]
    for inner, outer in permutations(range(len(fields)), 2):
        children, parents = used[inner], used[outer]
        if len(children) < len(parents):
            continue
        for rows in (slice(None, None, 1 + matrix.rows // SAMPLED_ROWS), slice(None)):
            parent_of[fields[inner][rows]] = fields[outer][rows]
            if not np.array_equal(parent_of[fields[inner][rows]], fields[outer][rows]):
                break
        else:
            places = np.searchsorted(parents, parent_of[children])
            families.append(_lines(children, places, parents, np.arange(len(parents))))
    return families


def _lines(falling: Integers, their_groups: Integers, rising: Integers, own_groups: Integers) -> Lines:
    signs = np.repeat([-1.0, 1.0], [len(falling), len(rising)])
    return Lines(np.append(falling, rising), signs, np.append(their_groups, own_groups))
