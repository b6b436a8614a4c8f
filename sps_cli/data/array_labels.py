"""Labels that are given in Python: a sequence, a column, sets of labels or a matrix of 0 and 1."""

import datetime
from collections.abc import Collection
from typing import Any

import numpy as np

from sps_cli.data.arrays import one_for_each_row, real_numbers
from sps_cli.data.categories import plain_time
from sps_cli.data.labels.given import GivenType, LabelKind, seconds_of
from sps_cli.data.labels.kinds import Classes, Labels, LabelSets, NoLabels, Numbers
from sps_cli.data.labels.sets import TOO_MANY_LABELS, distinct, label_matrix
from sps_cli.data.labels.spelling import (
    MOST_CLASSES,
    class_positions,
    label_fault,
    sort_classes,
    too_many_classes,
)
from sps_cli.system.arrays import Array, Integers
from sps_cli.system.errors import InputError
from sps_cli.values import LabelUse

# By NumPy's letter for a kind of dtype.
_KINDS: dict[str, LabelKind] = {"b": "boolean", "U": "text", "T": "text", "S": "bytes", "M": "date"}


def labels_of(given: Any, rows: int, use: LabelUse) -> Labels:
    if use == "none":
        return NoLabels(rows)
    if use == "sets":
        return _sets_of_collections(given, rows) if are_collections(given) else _sets_of_mask(given, rows)
    column = _with_its_type(one_for_each_row(given, "y", rows))
    own = _given_type(column)
    if column.dtype.kind in "mM" and np.isnat(column).any():
        raise InputError(f"y[{np.isnat(column).argmax()}] is missing")
    if own.kind == "duration":
        column = seconds_of(column.astype(np.int64), own.ticks)
    return _numbers(column) if use == "numbers" else _classes(column, own)


def given_type_of(given: Any, use: LabelUse) -> GivenType:
    """Returns the type of labels that `labels_of` has accepted."""
    if use in ("none", "sets"):
        return GivenType()
    return _given_type(_with_its_type(np.asarray(given)))


def _with_its_type(column: Array) -> Array:
    """Gives objects that are all of one type the dtype for it, where that says more."""
    if column.dtype != object or not len(column):
        return column
    types = set(map(type, column))
    if types <= {bool, np.bool_}:
        return column.astype(np.bool_)
    if types == {datetime.date}:
        return column.astype("M8[D]")
    return column.astype("m8[us]") if types == {datetime.timedelta} else column


def _given_type(column: Array) -> GivenType:
    if column.dtype.kind == "m":
        second = np.timedelta64(1, "s") / np.ones(1, column.dtype)[0]
        return GivenType("duration", float(second))
    if column.dtype == object:
        types = set(map(type, column))
        if all(issubclass(own, str) for own in types):
            return GivenType("text")
        return GivenType("bytes" if types == {bytes} else None)
    return GivenType("float32" if column.dtype == np.float32 else _KINDS.get(column.dtype.kind))


def label_text(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode("utf-8", "surrogateescape")
    return str(int(label) if isinstance(label, bool | np.bool_) else label)


def _numbers(column: Array) -> Numbers:
    values = real_numbers(column, "y")
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(f"y[{finite.argmin()}] is not a finite number")
    return Numbers(values)


def _classes(column: Array, own: GivenType) -> Classes:
    if column.dtype == object:
        column = np.array([label_text(np.nan if label is None else label) for label in column])
    different, firsts, codes = np.unique(column, return_index=True, return_inverse=True)
    if len(different) > MOST_CLASSES:
        raise InputError(f"y: {too_many_classes()}")
    texts = [label_text(label) for label in different]
    if own.kind == "date":
        texts = list(map(plain_time, texts))
    places = {text: f"y[{first}]" for text, first in zip(texts, firsts, strict=True)}
    for text, place in places.items():
        if fault := label_fault(text):
            raise InputError(f"{place}: {fault}")
    classes = sort_classes(texts, own.is_verbatim)
    return Classes(classes, class_positions(texts, classes)[codes], places)


def are_collections(given: Any) -> bool:
    """Tells whether each entry lists a row's labels. Rows of 0 and 1 of one length are a matrix instead."""
    if getattr(given, "ndim", 1) != 1 or not isinstance(given, Collection):
        return False
    if not all(isinstance(own, Collection) and not isinstance(own, str | bytes) for own in given):
        return False
    ordered = not any(isinstance(own, set | frozenset) for own in given)
    return not (ordered and len(set(map(len, given))) == 1 and all(set(own) <= {0, 1} for own in given))


def _sets_of_collections(given: Collection[Collection[Any]], rows: int) -> LabelSets:
    if len(given) != rows:
        raise InputError(f"y must hold one entry for each of the {rows:,} rows, not {len(given):,}")
    by_row = [list(map(label_text, own)) for own in given]
    for row, own in enumerate(by_row):
        for label in own:
            if fault := label_fault(label):
                raise InputError(f"y[{row}]: {fault}")
            if not label or "," in label:
                raise InputError(f"y[{row}]: a label is empty or has a comma")
    by_row = list(map(distinct, by_row))
    in_turn = [label for own in by_row for label in own]
    classes = sort_classes(in_turn)
    lengths = np.array(list(map(len, by_row)), np.int64)
    return _label_sets(lengths, class_positions(in_turn, classes), classes)


def _sets_of_mask(given: Any, rows: int) -> LabelSets:
    """Column k of the matrix is the label k."""
    mask = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    if mask.ndim != 2 or len(mask) != rows or not np.isin(mask, (0, 1)).all():
        raise InputError(f"y must be a matrix of 0 and 1 with {rows:,} rows, or a list of sets of labels")
    classes = list(map(str, range(mask.shape[1])))
    lengths = np.count_nonzero(mask, axis=1).astype(np.int64)
    return _label_sets(lengths, np.nonzero(mask)[1], classes)


def _label_sets(lengths: Integers, codes: Array, classes: list[str]) -> LabelSets:
    if len(classes) > MOST_CLASSES:
        raise InputError(f"y: {TOO_MANY_LABELS}")
    return LabelSets(classes, label_matrix(lengths, codes, len(classes)))
