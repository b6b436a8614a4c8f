"""Load, train, tune, evaluate, predict and save from Python."""

import copy
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sps_cli.data.arrays import labels_of, weights_of
from sps_cli.data.dataset import Dataset
from sps_cli.data.label_sets import are_collections, indicators
from sps_cli.data.labels import label_key
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_dataset
from sps_cli.formats.sources.source import Frame
from sps_cli.formats.text.constraints import read_linear
from sps_cli.model import files
from sps_cli.model.linear import LinearModel
from sps_cli.model.matching import matched
from sps_cli.settings import OPTIONS, Settings, label_use, make_settings
from sps_cli.solvers.run import Progress
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Caution, Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.values import POSITIVE_COUNT, SWITCH, SettingError
from sps_cli.workflows import advice
from sps_cli.workflows.evaluate import evaluate_dataset, evaluate_files
from sps_cli.workflows.fit import Hooks
from sps_cli.workflows.in_memory import is_frame, rows_for, training_rows
from sps_cli.workflows.loading import ready, refuse_two_weights
from sps_cli.workflows.logs import log_row
from sps_cli.workflows.train import Job, Training, test_keys
from sps_cli.workflows.tune import Search
from sps_cli.workflows.tune import tune as search_path

FilePath = str | os.PathLike[str]
Columns = Sequence[str | int] | str | int
_FLAG = re.compile(r"(?<![\w'-])--([a-z][-a-z0-9]*)")
_KEYWORDS = {"ignore-column": "ignore_columns", "header": "header=True", "no-header": "header=False"}


class ConvergenceWarning(UserWarning):
    """Training ended without proving the gap that was asked for."""


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _label_array(classes: list[str]) -> Array:
    """Numbers where all classes are numbers, else the labels as written."""
    keys = [label_key(label) for label in classes]
    return np.array(classes if any(key[0] for key in keys) else [key[1] for key in keys])


class Data:
    """Rows from files, in compact storage. `load` makes one."""

    def __init__(self, _dataset: Dataset, _notes: list[str], _paths: list[str], _labelled: bool) -> None:
        self._dataset, self._paths, self._labelled = _dataset, _paths, _labelled
        self.notes = _notes

    @cached_property
    def _encoded(self) -> Dataset:
        """A table with the encoding of all its rows. Training learns its own."""
        return ready(self._dataset)

    @property
    def rows(self) -> int:
        return self._dataset.rows

    @property
    def features(self) -> Array:
        """The indices that occur, as written, ascending."""
        return _read_only(self._encoded.features)

    @property
    def feature_names(self) -> list[str] | None:
        return copy.copy(self._encoded.feature_names)

    @property
    def classes(self) -> list[str]:
        """The different labels as written, sorted. Empty where they are too many to be classes."""
        return list(self._dataset.classes)

    @property
    def labels(self) -> Array:
        """With several a row, a matrix of 0 and 1 with a column for each of `classes`."""
        data = self._dataset
        if data.label_sets:
            return indicators(data.label_sets).astype(np.int8)
        labels = _read_only(data.targets) if data.codes is None else _label_array(data.classes)[data.codes]
        if data.target_fault and labels.dtype.kind == "f":
            _warn([Caution("ambiguous_labels", data.target_fault)])
        return labels

    def to_scipy(self) -> Any:
        """A `csr_array` whose column j is feature j."""
        from scipy.sparse import csr_array

        width = int(self.features.max(initial=0)) + 1
        if width >= 2**63:
            raise InputError(f"SciPy cannot hold the feature index {width - 1}")
        values, columns, offsets = self._encoded.matrix.to_csr()
        return csr_array((values, self.features.astype(np.int64)[columns], offsets), shape=(self.rows, width))

    def __repr__(self) -> str:
        return f"<Data: {self.rows} rows, {len(self.features)} features>"


class Model:
    """A trained model. `train` and `load_model` make one. X may be an array, a sparse matrix or `Data`."""

    def __init__(self, _model: LinearModel) -> None:
        self._model = _model

    @property
    def classes(self) -> list[str]:
        """The labels as written, sorted; of two, the positive one is the second. Empty for a regression."""
        return list(self._model.classes)

    @property
    def features(self) -> Array:
        return _read_only(self._model.features)

    @property
    def coef(self) -> Floats:
        """One row a classifier, aligned with `features`."""
        return _read_only(self._model.coef)

    @property
    def intercept(self) -> Floats:
        return _read_only(self._model.intercept)

    @property
    def problem(self) -> dict[str, Any]:
        return copy.deepcopy(self._model.problem)

    @property
    def result(self) -> dict[str, Any]:
        return copy.deepcopy(self._model.result)

    def scores(self, X: Any) -> Floats:
        """One score a row, or one column a class where there are more than two."""
        scores = self._scores(X)
        return scores[0] if len(scores) == 1 and not self._model.multilabel else scores.T

    def predict(self, X: Any, *, threshold: float | None = None, top: int | None = None) -> Array:
        """A multilabel model gives a matrix of 0 and 1. `top` gives so many best labels for each row."""
        if top is not None and threshold is not None:
            raise SettingError("give {} or {}, not both", "top", "threshold")
        model, scores = self._model.cutting_at(Settings(threshold=threshold).threshold), self._scores(X)
        if top is not None:
            return _label_array(model.classes)[model.ranked(scores, POSITIVE_COUNT.check("top", top))]
        if model.multilabel:
            return (model.threshold < scores.T).astype(np.int8)
        return _label_array(model.classes)[model.decide(scores)] if model.classes else scores[0]

    def probabilities(self, X: Any) -> Floats:
        """One column a class. Only a logistic, multinomial or calibrated model has them."""
        return self._model.probabilities(self._scores(X)).T

    def save(self, path: FilePath) -> None:
        files.save_model(self._model, os.fspath(path))

    def _scores(self, X: Any) -> Floats:
        reporter = Reporter()
        rows = X._dataset if isinstance(X, Data) else rows_for(self._model, X, reporter)
        own = matched(self._model, rows, reporter)
        _warn(_remarks(reporter), depth=4)
        return self._model.finite_scores(own.matrix, own.features, usable_threads(None))

    def __repr__(self) -> str:
        return f"<Model: {self._model.problem['loss']}, {len(self.features)} features>"


def _source(given: Any) -> str:
    return Frame(given) if is_frame(given) else os.fspath(given)


def load(
    *paths: FilePath | Any,
    label_column: str | int | None = None,
    ignore_columns: Columns = (),
    categorical: Columns = (),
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
    """Reads LIBSVM files or tables, compressed or not, as one data set. A data frame may stand for a file."""
    options = ReadOptions(
        labels="sets" if SWITCH.check("multilabel", multilabel) else "either" if labelled else "none",
        label_weights=label_weights,
        format=format,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
        header=header,
        label_column=None if label_column is None else str(label_column),
        ignore_columns=_names(ignore_columns),
        categorical=_names(categorical),
        threads=usable_threads(Settings(threads=threads).threads),
    )
    reporter, names = Reporter(), list(map(_source, paths))
    files_read = [name for name in names if not isinstance(name, Frame)]
    data = Data(read_dataset(names, options, reporter), list(reporter.notes.values()), files_read, labelled)
    _warn(reporter.warnings.values())
    return data


def load_model(path: FilePath) -> Model:
    """Reads a model file, ours or LIBLINEAR's."""
    return Model(files.load_model(os.fspath(path)))


def _names(columns: Columns) -> tuple[str, ...]:
    return tuple(map(str, [columns] if isinstance(columns, str | int) else columns))


def _training_data(X: Any, y: Any, weights: Any, reading: ReadOptions, reporter: Reporter) -> Dataset:
    if not isinstance(X, Data):
        read = Reporter(on_warning=lambda caution: reporter.warn(*caution))
        data = training_rows(X, y, reading, read)
        if "left out" in (note := read.notes.get("encoding", "")):  # the rest is what anyone expects
            reporter.note("encoding", note)
    elif y is not None or reading != ReadOptions(reading.labels):
        raise InputError("give Data alone, or X with its labels y; the columns of Data are chosen in load")
    elif reading.labels == "sets" and not X._dataset.label_sets:
        raise InputError("for several labels a row, give multilabel=True to load")
    else:
        data = X._dataset
        if reading.labels != "none" and not X._labelled:
            raise InputError("the data was loaded with labelled=False, which suits only the loss one-class")
    return _weighted(data, weights)


def _weighted(data: Dataset, weights: Any) -> Dataset:
    refuse_two_weights(data.weights is not None, weights)
    return data if weights is None else replace(data, weights=weights_of(weights, data.rows))


def _options(X: Any, options: dict[str, Any], reporter: Reporter) -> tuple[Settings, ReadOptions]:
    """Parts those about the labels and a data frame's columns from the settings."""
    label, multilabel = options.pop("label_column", None), options.pop("multilabel", None) or False
    multilabel = SWITCH.check("multilabel", multilabel) or isinstance(X, Data) and bool(X._dataset.label_sets)
    reading = ReadOptions(
        label_column=None if label is None else str(label),
        ignore_columns=_names(options.pop("ignore_columns", None) or ()),
        categorical=_names(options.pop("categorical", None) or ()),
    )
    settings = _settings(options, reporter)
    return settings, replace(reading, labels=label_use(settings, multilabel))


def _settings(options: dict[str, Any], reporter: Reporter) -> Settings:
    if isinstance(options.get("linear"), os.PathLike):
        options = options | {"linear": read_linear(os.fspath(options["linear"]))}
    settings = make_settings(**options)
    # A wrapper may pass every keyword on, so one at its default does not count as given.
    given = [
        name
        for name in OPTIONS
        if options.get(name) is not None and getattr(settings, name) != getattr(Settings, name)
    ]
    reporter.warn_of(advice.idle_options(settings, given))
    return settings


def _in_keywords(caution: Caution) -> Caution:
    """In the shell's words, with keywords for flags."""
    return caution._replace(
        message=_FLAG.sub(lambda flag: _KEYWORDS.get(flag[1], flag[1].replace("-", "_")), caution.message)
    )


def _warn(cautions: Iterable[Caution], result: dict[str, Any] | None = None, depth: int = 3) -> None:
    for code, message in map(_in_keywords, cautions):
        if code == "not_converged" and result:
            message = f"training ended by {result['stop_reason']}: {message}"
        warnings.warn(message, ConvergenceWarning if code.endswith("not_converged") else UserWarning, depth)


def _remarks(reporter: Reporter) -> list[Caution]:
    """Python has no other way to show a note."""
    return [*map(Caution._make, reporter.notes.items()), *reporter.warnings.values()]


def _listed(cautions: Iterable[Caution]) -> dict[str, Any]:
    return {"warnings": [_in_keywords(caution)._asdict() for caution in cautions]}


def _path(path: FilePath | None) -> str | None:
    return None if path is None else os.fspath(path)


def train(
    X: Any,
    y: Any = None,
    *,
    loss: str = Settings.loss,
    l2: float | None = None,
    c: float | None = None,
    l1: float = Settings.l1,
    constraint: str | None = None,
    bounds: Mapping[int | str, tuple[float | None, float | None]] | None = None,
    intercept: bool | None = None,
    weights: Any = None,
    method: str | None = None,
    tol: float = Settings.tol,
    init: Literal["zeros", "uniform"] | Model | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
    holdout: float | None = None,
    test: Data | None = None,
    log: FilePath | Sequence[FilePath] = (),
    checkpoint: FilePath | None = None,
    checkpoint_every: float = Job.checkpoint_every,
    resume: FilePath | None = None,
    **options: Any,
) -> Model:
    """Trains on `Data`, on an array, sparse matrix or data frame X with labels y, or on a labelled frame.

    `options` are those of `sps train`, with underscores. `callback` gets the log row of each iteration.
    """
    start = init._model if isinstance(init, Model) else None
    options |= {"loss": loss, "l2": l2, "c": c, "l1": l1, "constraint": constraint, "bounds": bounds}
    options |= {"intercept": intercept, "method": method, "tol": tol, "init": None if start else init}
    reporter = Reporter()
    settings, reading = _options(X, options, reporter)
    logs = [os.fspath(path) for path in ([log] if isinstance(log, str | os.PathLike) else log)]
    job = Job(holdout, test is not None, logs, _path(checkpoint), checkpoint_every, _path(resume))
    if test is not None and not isinstance(test, Data):
        raise InputError("test must be Data; for arrays, call evaluate(model, X, y)")
    inputs = [path for given in (X, test) if isinstance(given, Data) for path in given._paths]
    job.check_files(
        [], inputs + [os.fspath(rules) for rules in [options.get("linear")] if isinstance(rules, os.PathLike)]
    )
    training = Training(settings, job, reporter)
    data = training.prepare(_training_data(X, y, weights, reading, reporter))
    _warn(_remarks(reporter))

    def observe(classifier: int, progress: Progress) -> None:
        if callback:
            callback(log_row(classifier, progress))

    model = Model(training.run(data, start, Hooks(observe, measure=callback is not None)))
    result = model._model.result
    _warn([Caution("not_written", str(training.failure))] if training.failure else [])
    _warn(training.verdict(model._model, data), result)
    threads, reporter = usable_threads(settings.threads), Reporter()
    if training.held is not None:
        result |= test_keys(evaluate_dataset(model._model, training.held, threads, reporter=reporter))
    elif test is not None:
        result |= test_keys(evaluate_dataset(model._model, test._dataset, threads, reporter=reporter))
    _warn(_remarks(reporter))
    return model


def evaluate(
    model: Model,
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    skip_unknown_labels: bool = False,
    positive: Any = None,
    threshold: float | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """What `sps evaluate --json` prints, for `Data`, a file, or an array or sparse matrix with labels y."""
    if not isinstance(model, Model):
        raise InputError("model must be a Model, as from train or load_model")
    settings, reporter = Settings(threads=threads, positive=positive, threshold=threshold), Reporter()
    linear = model._model.speaking_of(settings.positive).cutting_at(settings.threshold)
    threads = usable_threads(settings.threads)
    if isinstance(data, str | os.PathLike) or is_frame(data) and y is None:
        if y is not None or weights is not None:
            raise InputError("a file has its own labels; for weights, load it first")
        paths, reading = [_source(data)], ReadOptions(threads=threads)
        report = evaluate_files(linear, paths, reading, reporter, skip_unknown=skip_unknown_labels)
    elif isinstance(data, Data) == (y is not None):
        raise InputError("give Data alone, or X with its labels y")
    elif y is None and not data._labelled:
        raise InputError("the data was loaded with labelled=False, so there is nothing to compare with")
    else:
        rows = data._dataset if y is None else rows_for(linear, data, reporter)
        rows = rows if y is None else replace(rows, **labels_of(y, rows.rows, linear.labels))
        if linear.multilabel and y is not None and not are_collections(y):
            if len(rows.classes) != len(linear.classes):
                raise InputError(f"y must have a column for each of the model's {len(linear.classes)} labels")
            rows = replace(rows, classes=linear.classes)
        report = evaluate_dataset(linear, _weighted(rows, weights), threads, skip_unknown_labels, reporter)
    _warn(_remarks(reporter))
    return report | _listed(reporter.warnings.values())


def tune(
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    folds: int = Search.folds,
    metric: str | None = None,
    l2_max: float | None = None,
    l2_min: float | None = None,
    points: int | None = None,
    search: Literal["l2", "l1"] | None = None,
    l1_max: float | None = None,
    l1_min: float | None = None,
    **options: Any,
) -> dict[str, Any]:
    """What `sps tune --json` prints, with the best `Model` under "model". `options` are as for `train`."""
    reporter = Reporter()
    settings, reading = _options(data, options, reporter)
    path = Search(
        settings, reading.labels == "sets", folds, metric, l2_max, l2_min, points, search, l1_max, l1_min
    )
    model, report = search_path(_training_data(data, y, weights, reading, reporter), path, reporter)
    reporter.warn_of(advice.after_tuning(report, settings))
    _warn(_remarks(reporter), model.result)
    return copy.deepcopy(report) | _listed(reporter.warnings.values()) | {"model": Model(model)}
