"""Rows from files or data frames, for Python."""

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sps_cli.api.cautions import issue
from sps_cli.data.dataset import Dataset, LoadedData
from sps_cli.data.labels.given import durations_of, label_array
from sps_cli.data.preparation import encode
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import load_rows
from sps_cli.formats.sources.source import Frame
from sps_cli.settings import Settings
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError
from sps_cli.system.mapping import RowSource
from sps_cli.system.reporter import Caution, Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.values import SWITCH, Choice, LabelUse, SettingError
from sps_cli.workflows.in_memory import is_frame

FilePath = str | os.PathLike[str]
ColumnChoice = Sequence[str | int] | str | int


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


class Data:
    """Rows from files, in compact storage. `load` makes one.

    It can be pickled, to pass it to another process. To store it, use `sps convert`.

    Attributes
    ----------
    notes : list of str
        The harmless oddities that were met in reading.
    """

    def __init__(self, _loaded: LoadedData, _notes: list[str], _paths: list[str], _labelled: bool) -> None:
        self._loaded = _loaded
        self._paths = _paths
        self._labelled = _labelled
        self.notes = _notes

    def __reduce__(self) -> tuple[Any, ...]:
        return Data, (self._loaded, self.notes, self._paths, self._labelled)  # without the encoded copy

    @cached_property
    def _encoded(self) -> Dataset:
        """A table has the encoding of all its rows here. Training learns its own."""
        with self._source.in_use():
            return encode(self._loaded.unlabelled)

    @property
    def _source(self) -> RowSource:
        return self._loaded.unlabelled.origin.source

    @property
    def _has_label_sets(self) -> bool:
        return self._loaded.labels.sets is not None

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self._loaded.unlabelled.rows

    @property
    def features(self) -> Array:
        """The indices that occur, as written, in ascending order."""
        return read_only(self._encoded.features)

    @property
    def feature_names(self) -> list[str] | None:
        """The name of each of `features`, or None where the file has only indices."""
        return copy.copy(self._encoded.feature_names)

    @property
    def classes(self) -> list[str]:
        """The different labels as written, sorted. It is empty where they are too many to be classes."""
        return list(self._loaded.labels.names)

    @property
    def labels(self) -> Array:
        """Each row's label. With several a row, it is a matrix of 0 and 1 with a column a class."""
        written = self._loaded.labels
        if written.sets:
            count = len(written.sets.classes)
            return np.unpackbits(written.sets.truth(np.arange(count), count), axis=1, count=count).view(
                np.int8
            )
        given = self._loaded.unlabelled.origin.label_type
        if written.classes:
            labels = label_array(written.classes.classes, given.kind, given.spellings)[written.classes.codes]
        elif given.kind == "duration":
            labels = durations_of(written.numbers)
        else:
            labels = read_only(written.numbers)
        if written.number_fault and labels.dtype.kind == "f":
            issue([Caution("ambiguous_labels", written.number_fault)])
        return labels

    def to_scipy(self) -> Any:
        """Returns the rows as a `scipy.sparse.csr_array` whose column j is feature j."""
        from scipy.sparse import csr_array

        width = int(self.features.max(initial=0)) + 1
        if width >= 2**63:
            raise InputError(f"SciPy cannot hold the feature index {width - 1}")
        with self._source.in_use():
            values, columns, offsets = self._encoded.matrix.to_csr()
        return csr_array((values, self.features.astype(np.int64)[columns], offsets), shape=(self.rows, width))

    def __repr__(self) -> str:
        return f"<Data: {self.rows} rows, {len(self.features)} features>"


def source_of(given: Any) -> str:
    return Frame(given) if is_frame(given) else os.fspath(given)


def column_texts(columns: ColumnChoice) -> tuple[str, ...]:
    return tuple(
        map(str, columns if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns])
    )


def table_options(given: Mapping[str, Any], multilabel: bool) -> dict[str, Any]:
    """Turns the keywords about a table's columns into those of `ReadOptions`. None counts as not given."""
    options = {name: value for name, value in given.items() if value is not None}
    if isinstance(options.get("date"), Mapping):
        options["date"] = [f"{column}:{own or ''}" for column, own in options["date"].items()]
    several = ("ignore_columns", "categorical", "text", "date", "amount", "code", "missing")
    chosen: dict[str, Any] = {name: column_texts(options.get(name, ())) for name in several}
    chosen |= {name: str(options[name]) for name in ("weight_column", "group_column") if name in options}
    chosen["skip_unlabelled"] = options.get("skip_unlabelled", False)
    labels = column_texts(options.get("label_column", ()))
    if multilabel:
        return chosen | {"label_columns": labels}
    if len(labels) > 1:
        raise SettingError("several of {} need {}", "label_column", "multilabel")
    return chosen | {"label_column": labels[0] if labels else None}


def load(
    *paths: FilePath | Any,
    label_column: ColumnChoice | None = None,
    ignore_columns: ColumnChoice = (),
    categorical: ColumnChoice = (),
    text: ColumnChoice = (),
    date: ColumnChoice | Mapping[str, str | None] = (),
    amount: ColumnChoice = (),
    code: ColumnChoice = (),
    missing: Sequence[str | float] | str | float = (),
    weight_column: str | int | None = None,
    group_column: str | int | None = None,
    skip_rows: int = 0,
    skip_unlabelled: bool = False,
    preset: Literal["auto"] | None = None,
    label_weights: bool = False,
    multilabel: bool = False,
    labelled: bool = True,
    format: Literal["libsvm", "csv", "tsv"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    header: bool | None = None,
    threads: int | None = None,
) -> Data:
    """Reads LIBSVM files or tables, compressed or not, as one data set.

    Parameters
    ----------
    *paths : path or data frame
        The files. A pandas, Polars or Arrow table may stand for one, and so may a folder of Parquet files.
    label_column : str or int, optional
        The name of a table's column of labels, or its number from 1. By default it is found. With
        `multilabel`, it is a sequence of columns of 0 and 1.
    ignore_columns : str, int or a sequence of them
        The columns of a table to leave out.
    categorical : str, int or a sequence of them
        The columns of a table whose numbers are categories.
    text : str, int or a sequence of them
        The columns of free text.
    date : str, int, a sequence of them, or dict
        The columns of dates or times. Give a format as "COLUMN:FORMAT", or in a dict by column.
    amount : str, int or a sequence of them
        The columns whose numbers have a currency, a per cent sign or thousands marks.
    code : str, int or a sequence of them
        The columns whose digits are categories as they are spelled.
    missing : str, number or a sequence of them
        Further spellings of a missing value.
    weight_column : str or int, optional
        The column of the rows' weights.
    group_column : str or int, optional
        The column of the groups that holdouts and folds keep whole. It is no feature.
    skip_rows : int
        The lines to pass over at the start of a CSV file.
    skip_unlabelled : bool
        Whether a table's rows without a label are left out. By default they are refused.
    preset : "auto", optional
        With it, free text, dates, amounts and codes are found unasked.
    label_weights : bool
        Whether each row of LIBSVM text starts with `label:weight`.
    multilabel : bool
        Whether each row has any number of labels: joined by commas in LIBSVM text, or in a table's columns.
    labelled : bool
        False reads rows that need not have labels.
    format : {"libsvm", "csv", "tsv"}, optional
        The format of text. By default it is found from the contents.
    encoding : str, optional
        The encoding of text. By default it is found from the contents.
    delimiter : str, optional
        The character between a table's cells, or "tab". By default it is found.
    decimal : {"point", "comma"}, optional
        The decimal mark. By default it is found.
    header : bool, optional
        Whether a table's first row names its columns. By default that is found.
    threads : int, optional
        The threads that parse. By default there is one for each core that the process may use.

    Returns
    -------
    Data
    """
    use: LabelUse = "either" if labelled else "none"
    if SWITCH.check("multilabel", multilabel):
        use = "sets"
    of_table = {
        "label_column": label_column,
        "ignore_columns": ignore_columns,
        "categorical": categorical,
        "text": text,
        "date": date,
        "amount": amount,
        "code": code,
        "missing": missing,
        "weight_column": weight_column,
        "group_column": group_column,
        "skip_unlabelled": skip_unlabelled,
    }
    options = ReadOptions(
        labels=use,
        label_weights=label_weights,
        format=format,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
        header=header,
        skip_rows=skip_rows,
        guesses=preset is not None and bool(Choice(("auto",)).check("preset", preset)),
        threads=usable_threads(Settings(threads=threads).threads),
        **table_options(of_table, multilabel),
    )
    reporter = Reporter()
    sources = list(map(source_of, paths))
    loaded = load_rows(sources, options, reporter)
    issue(reporter.warnings.values())
    files = [source for source in sources if not isinstance(source, Frame)]
    return Data(loaded, list(reporter.notes.values()), files, labelled)
