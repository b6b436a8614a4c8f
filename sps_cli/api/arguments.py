"""From the arguments of Python's functions to settings and rows."""

import os
from dataclasses import replace
from typing import Any

from sps_cli.api.data import Data, column_texts
from sps_cli.data.arrays import weights_of
from sps_cli.data.dataset import RawData
from sps_cli.diagnostics.options import idle_options
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import COLUMNS_LEFT_OUT
from sps_cli.formats.text.constraints import read_linear
from sps_cli.settings import OPTIONS, Settings, label_use, make_settings
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.values import SWITCH
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.in_memory import training_rows
from sps_cli.workflows.loading import refuse_two_weights

READING_KEYWORDS = ("label_column", "multilabel", "ignore_columns", "categorical")


def settings_of(options: dict[str, Any], caller: Caller) -> Settings:
    """It passes over the keywords that `reading_of` takes."""
    options = {name: value for name, value in options.items() if name not in READING_KEYWORDS}
    if isinstance(options.get("linear"), os.PathLike):
        options["linear"] = read_linear(os.fspath(options["linear"]))
    settings = make_settings(**options)
    # A wrapper may pass every keyword on, so one at its default does not count as given.
    given = [
        name
        for name in OPTIONS
        if options.get(name) is not None and getattr(settings, name) != getattr(Settings, name)
    ]
    caller.warn_of(idle_options(settings, given))
    return settings


def reading_of(X: Any, options: dict[str, Any], settings: Settings) -> ReadOptions:
    """Takes the keywords about the labels and a data frame's columns."""
    multilabel = SWITCH.check("multilabel", options.get("multilabel") or False)
    if isinstance(X, Data) and X._has_label_sets:
        multilabel = True
    label_column = options.get("label_column")
    return ReadOptions(
        labels=label_use(settings, multilabel),
        label_column=None if label_column is None else str(label_column),
        ignore_columns=column_texts(options.get("ignore_columns") or ()),
        categorical=column_texts(options.get("categorical") or ()),
    )


def rows_to_train_on(X: Any, y: Any, weights: Any, reading: ReadOptions, caller: Caller) -> RawData:
    if isinstance(X, Data):
        return with_weights(_rows_of_data(X, y, reading), weights)
    reporter = Reporter(on_warning=caller.warn)
    rows = training_rows(X, y, reading, reporter)
    if COLUMNS_LEFT_OUT in reporter.notes:  # all else that happens to a frame is what anyone expects
        caller.note(reporter.notes[COLUMNS_LEFT_OUT])
    return with_weights(rows, weights)


def _rows_of_data(data: Data, y: Any, reading: ReadOptions) -> RawData:
    if y is not None or reading != ReadOptions(reading.labels):
        raise InputError("give Data alone, or X with its labels y; the columns of Data are chosen in load")
    if reading.labels == "sets" and not data._has_label_sets:
        raise InputError("for several labels a row, give multilabel=True to load")
    if reading.labels != "none" and not data._labelled:
        raise InputError("the data was loaded with labelled=False, which suits only the loss one-class")
    data._source.require_unchanged()
    return data._loaded.labelled_as(reading.labels)


def with_weights(rows: RawData, weights: Any) -> RawData:
    refuse_two_weights(rows.weights is not None, weights)
    return rows if weights is None else replace(rows, weights=weights_of(weights, rows.rows))
