"""Several labels a row, kept as a matrix of ones with a column for each label."""

from collections.abc import Sequence

import numpy as np

from sps_cli.data.labels.spelling import MOST_CLASSES, label_key
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Integers

TOO_MANY_LABELS = f"more than {MOST_CLASSES:,} different labels, which is the limit"


def label_matrix(lengths: Integers, codes: Array, labels: int) -> Matrix:
    """Makes the matrix from each row's number of labels, and the codes of all rows in turn."""
    ends = np.cumsum(lengths, dtype=np.int64)
    return Matrix(ends - lengths, ends, codes.astype(np.uint16), None, None, labels)


def memberships(sets: Matrix) -> tuple[Integers, Integers]:
    """Returns the row and the label of each 1 in the matrix."""
    rows = np.repeat(np.arange(sets.rows), sets.ends - sets.starts)
    _, labels, _ = sets.to_csr()
    return rows, labels


def distinct(labels: Sequence[str]) -> list[str]:
    """Drops the labels that a row repeats, in any spelling."""
    return list({label_key(label): label for label in reversed(labels)}.values())[::-1]
