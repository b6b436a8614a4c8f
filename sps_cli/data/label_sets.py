"""Several labels a row, kept as a matrix of ones with a column for each label."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sps_cli.data.labels import MOST_CLASSES, class_positions, label_fault, label_key, sort_classes
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Integers
from sps_cli.system.errors import InputError

TOO_MANY_LABELS = f"more than {MOST_CLASSES:,} different labels, which is the limit"


def label_matrix(lengths: Integers, codes: Array, labels: int) -> Matrix:
    ends = np.cumsum(lengths, dtype=np.int64)
    return Matrix(ends - lengths, ends, codes.astype(np.uint16), None, None, labels)


def memberships(sets: Matrix) -> tuple[Integers, Integers]:
    """The row and the label of each."""
    return np.repeat(np.arange(sets.rows), sets.ends - sets.starts), sets.to_csr()[1]


def rows_with(sets: Matrix, label: int) -> Array:
    """A mask."""
    unit, found = np.zeros(sets.columns), np.empty(sets.rows)
    unit[label] = 1
    sets.multiply(unit, 0.0, found, 1)
    return found > 0


def indicators(sets: Matrix, places: Array | None = None, width: int | None = None) -> Array:
    """A mask with a column for each label, or for each of their `places`. A negative place is left out."""
    (rows, labels), mask = memberships(sets), np.zeros((sets.rows, width or sets.columns), np.bool_)
    labels = labels if places is None else places[labels]
    mask[rows[labels >= 0], labels[labels >= 0]] = True
    return mask


def distinct(labels: Sequence[str]) -> list[str]:
    return list({label_key(label): label for label in reversed(labels)}.values())[::-1]


def sets_of_texts(texts: list[list[str]], rows: int) -> dict[str, Any]:
    """The fields of a Dataset, from each row's labels."""
    if len(texts) != rows:
        raise InputError(f"y must hold one entry for each of the {rows:,} rows, not {len(texts):,}")
    for row, own in enumerate(texts):
        for label in own:
            if (
                fault := label_fault(label)
                or ("," in label or not label)
                and "a label is empty or has a comma"
            ):
                raise InputError(f"y[{row}]: {fault}")
    texts = list(map(distinct, texts))
    flat = [label for own in texts for label in own]
    classes = sort_classes(flat)
    return _fields(np.array(list(map(len, texts)), np.int64), class_positions(flat, classes), classes)


def sets_of_indicators(given: Any, rows: int) -> dict[str, Any]:
    """The same from a matrix of 0 and 1, whose column k is the label k."""
    mask = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    if mask.ndim != 2 or len(mask) != rows or not np.isin(mask, (0, 1)).all():
        raise InputError(f"y must be a matrix of 0 and 1 with {rows:,} rows, or a list of sets of labels")
    classes = list(map(str, range(mask.shape[1])))
    return _fields(np.count_nonzero(mask, axis=1).astype(np.int64), np.nonzero(mask)[1], classes)


def are_collections(given: Any) -> bool:
    """Whether each entry lists a row's labels. Rows of 0 and 1 of one length are a matrix instead."""
    if getattr(given, "ndim", 1) != 1 or not isinstance(given, Collection):
        return False
    if not all(isinstance(own, Collection) and not isinstance(own, str | bytes) for own in given):
        return False
    ordered = not any(isinstance(own, set | frozenset) for own in given)
    return not (ordered and len(set(map(len, given))) == 1 and all(set(own) <= {0, 1} for own in given))


def _fields(lengths: Integers, codes: Array, classes: list[str]) -> dict[str, Any]:
    if len(classes) > MOST_CLASSES:
        raise InputError(f"y: {TOO_MANY_LABELS}")
    sets = label_matrix(lengths, codes, len(classes))
    return {"targets": np.full(len(lengths), np.nan), "classes": classes, "label_sets": sets}
