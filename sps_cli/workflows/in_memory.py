"""Arrays and data frames as data sets. A frame with words or gaps is read as a table in a file is."""

from dataclasses import replace
from typing import Any

import numpy as np

from sps_cli.data.arrays import column_names, dataset_of, labels_of, matrix_of, name_of, named_columns
from sps_cli.data.dataset import Dataset
from sps_cli.data.names import are_real
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_dataset
from sps_cli.formats.sources.source import Frame
from sps_cli.model.linear import LinearModel
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.workflows.predict import knowing

FIRST_ROWS = 64  # show whether a frame is worth trying as an array


def is_frame(given: Any) -> bool:
    is_column = hasattr(given, "dtype")
    return not is_column and (hasattr(given, "__arrow_c_stream__") or hasattr(given, "iloc"))


def _holds_only_numbers(frame: Any) -> bool:
    """Then it is an array with names, and needs no pyarrow."""
    try:
        return all(np.isfinite(np.asarray(part, np.float64)).all() for part in (frame[:FIRST_ROWS], frame))
    except (TypeError, ValueError):
        return False


def training_rows(X: Any, y: Any, reading: ReadOptions, reporter: Reporter) -> Dataset:
    use = reading.labels
    by_columns = reading.label_column or reading.ignore_columns or reading.categorical
    if y is not None and reading.label_column or y is None and not is_frame(X) and use != "none":
        raise InputError("give Data alone, X with its labels y, or a data frame with its label_column")
    if not is_frame(X) and by_columns:
        raise InputError("ignore_columns and categorical need a data frame; for a file, give them to load")
    if y is None and is_frame(X) and (use != "none" or reading.label_column):
        return read_dataset([Frame(X)], reading, reporter)
    if not is_frame(X) or not by_columns and _holds_only_numbers(X):
        return dataset_of(X, y, use)
    rows = read_dataset([Frame(X)], replace(reading, labels="none", has_label=False), reporter)
    return replace(rows, **labels_of(y, rows.rows, use), label_column=name_of(y))


def rows_for(model: LinearModel, X: Any, reporter: Reporter) -> Dataset:
    """Without labels. Of a frame that shares names with the model, only the model's columns are looked at."""
    known, names = model.column_names, column_names(X)
    unrelated = known and names and len(names) == len(known) and set(known).isdisjoint(names)
    if known and names and names != known and are_real(known) and not unrelated:
        X, names = named_columns(X, known), known
    if is_frame(X) and (model.expands or not _holds_only_numbers(X)):
        options = replace(knowing(model, ReadOptions(labels="none")), has_label=False)
        return read_dataset([Frame(X)], options, reporter)
    matrix, columns, width = matrix_of(X)
    return Dataset("X", matrix, columns, np.empty(matrix.rows), feature_names=names, array_columns=width)
