"""Arrays and data frames as rows. One with categories or missing values is read as a table is."""

from dataclasses import replace
from typing import Any

import numpy as np

from sps_cli.data.array_labels import given_type_of, labels_of
from sps_cli.data.arrays import array_data, column_names, name_of, named_columns, one_for_each_row
from sps_cli.data.column_types import BOOLEANS, NUMBERS
from sps_cli.data.dataset import RawData
from sps_cli.data.names import are_real
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import load_rows, read_data
from sps_cli.formats.sources.source import Frame
from sps_cli.model.linear import LinearModel
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.values import LabelUse
from sps_cli.workflows.loading import labelled
from sps_cli.workflows.matching import knowing

FIRST_ROWS = 64  # show whether a frame is worth trying as an array
_NUMBER_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")  # as pandas calls them


def is_frame(given: Any) -> bool:
    is_column = hasattr(given, "dtype")
    return not is_column and (hasattr(given, "__arrow_c_stream__") or hasattr(given, "iloc"))


def _is_declared_numbers(frame: Any) -> bool:
    """Tells whether no column is declared as categories, text, times or durations."""
    if hasattr(frame, "iloc"):
        from pandas.api.types import infer_dtype

        return all(
            infer_dtype(frame.iloc[:, place]) in _NUMBER_OBJECTS
            if kind == np.object_
            else kind.kind in "biuf"
            for place, kind in enumerate(frame.dtypes)
        )
    if type(frame).__module__.startswith("polars"):
        return all(kind.is_numeric() or str(kind) == "Boolean" for kind in getattr(frame, "dtypes", ()))
    from sps_cli.formats.tables.arrow_columns import declared_type

    types = map(declared_type, getattr(frame, "schema", ()))
    return type(frame).__module__.startswith("pyarrow") and all(own in (NUMBERS, BOOLEANS) for own in types)


def _holds_only_numbers(frame: Any) -> bool:
    """Such a frame is an array with names, and needs no pyarrow."""
    if not _is_declared_numbers(frame):
        return False
    try:
        return all(np.isfinite(np.asarray(part, np.float64)).all() for part in (frame[:FIRST_ROWS], frame))
    except (TypeError, ValueError):
        return False


def training_rows(X: Any, y: Any, reading: ReadOptions, reporter: Reporter) -> RawData:
    """The labels are y, or a column of the frame X."""
    needs_labels = reading.labels != "none"
    names_label = reading.label_column or reading.label_columns
    chooses_columns = names_label or reading.ignore_columns or reading.given_for_tables
    has_two_labels = y is not None and names_label
    lacks_labels = y is None and needs_labels and not is_frame(X)
    if has_two_labels or lacks_labels:
        raise InputError("give Data alone, X with its labels y, or a data frame with its label_column")
    if not is_frame(X):
        if chooses_columns:
            option = next(iter(reading.given_for_tables), "ignore_columns")
            raise InputError(f"{option} needs a data frame; for a file, give it to load")
        return labelled_array(X, y, reading.labels)
    if y is None and (needs_labels or reading.label_column):
        return labelled(load_rows([Frame(X)], reading, reporter), reading.labels)
    if reading.skip_unlabelled and y is not None:
        raise InputError("skip_unlabelled needs the labels in a column of the frame, named by label_column")
    if not chooses_columns and _holds_only_numbers(X):
        return labelled_array(X, y, reading.labels)
    rows = read_data([Frame(X)], replace(reading, labels="none", has_label=False), reporter)
    rows = with_labels(rows, y, reading.labels)
    return replace(rows, origin=rows.origin._replace(label_column=name_of(y)))


def _kind_of(y: Any, rows: int) -> LabelUse:
    from sps_cli.diagnostics.label_kind import kind_of_numbers

    if hasattr(getattr(y, "dtype", None), "categories"):
        return "classes"
    kind = given_type_of(one_for_each_row(y, "y", rows), "either").kind
    if kind not in (None, "float32"):
        return "numbers" if kind == "duration" else "classes"
    try:
        values, counts = np.unique(np.asarray(y, np.float64), return_counts=True)
    except (TypeError, ValueError):
        return "classes"
    return kind_of_numbers(values, counts.astype(np.float64), name_of(y))


def with_labels(rows: RawData, y: Any, use: LabelUse) -> RawData:
    if use == "either":
        use = _kind_of(y, rows.rows)
    labels = labels_of(y, rows.rows, use)
    return replace(rows, labels=labels, origin=rows.origin._replace(label_type=given_type_of(y, use)))


def labelled_array(X: Any, y: Any, use: LabelUse) -> RawData:
    """X holds only numbers. A frame keeps the names of its columns, unless some are the same."""
    rows = array_data(X)
    if not rows.rows:
        raise InputError("X has no rows")
    rows = with_labels(rows, y, use)
    names = rows.column_names
    return replace(
        rows,
        column_names=names if names and len(set(names)) == len(rows.features) else None,
        origin=rows.origin._replace(label_column=name_of(y) if names else None),
    )


def rows_for(model: LinearModel, X: Any, reporter: Reporter) -> RawData:
    """Takes rows without labels. Of a frame that shares names with the model, only those columns count."""
    known = model.column_names
    names = column_names(X)
    if known and names and names != known and are_real(known):
        is_renamed = len(names) == len(known) and set(known).isdisjoint(names)
        if not is_renamed:
            X = named_columns(X, known)
    if is_frame(X) and (model.expands or not _holds_only_numbers(X)):
        options = knowing(model, ReadOptions(labels="none", has_label=False, threads=usable_threads(None)))
        return read_data([Frame(X)], options, reporter)
    return array_data(X)
