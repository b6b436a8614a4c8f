"""Rows in an order that depends on their contents alone.

A fit on them gives the same bits for any order of the rows, and for weight k as for k copies. scikit-learn
demands that of an estimator, to more digits than a tolerance would give.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.system.arrays import Array, Floats, Integers

# Bootstraps and counts of repeats stay below this. A larger weight says how much a row matters, and copies of
# it would cost that much more time, and let a fold see the rows that it is judged on.
MOST_COPIES = 10


class Arrangement(NamedTuple):
    rows: Integers
    weights: Floats


def _sorted_rows(data: RawData) -> tuple[Integers, Array]:
    """Returns the rows of positive weight in their order, and a column of keys for each."""
    # Two hashes, as one of 64 bits would now and then join different rows of a very large set.
    keys = np.array(
        [
            data.matrix.row_hashes(data.features),
            data.matrix.row_hashes(~data.features),
            (data.labels.identities() + 0.0).view(np.uint64),
        ]
    )
    weights = data.weights_or_ones()
    order = np.lexsort([weights.view(np.uint64), *keys])
    order = order[weights[order] > 0]
    return order, keys[:, order]


def merged(data: RawData) -> Arrangement:
    """Takes each distinct row once, with its total weight."""
    order, keys = _sorted_rows(data)
    differs_from_last = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    firsts = np.flatnonzero(np.append(True, differs_from_last))
    return Arrangement(order[firsts], np.add.reduceat(data.weights_or_ones()[order], firsts))


def kept_apart(data: RawData) -> Arrangement:
    """Keeps every copy of a row, as folds need: one that lacks all copies lacks a part of the distribution.

    Small whole weights become copies.
    """
    order, _ = _sorted_rows(data)
    weights = data.weights_or_ones()[order]
    if weights.max() > MOST_COPIES or (weights != np.rint(weights)).any():
        return Arrangement(order, weights)
    rows = np.repeat(order, weights.astype(np.int64))
    return Arrangement(rows, np.ones(len(rows)))
