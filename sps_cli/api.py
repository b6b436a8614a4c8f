"""Load, train, tune, evaluate, predict and save from Python."""

import copy
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sps_cli.data.arrays import column_names, dataset_of, matrix_of, named_columns, weights_of
from sps_cli.data.dataset import Dataset
from sps_cli.data.labels import label_key
from sps_cli.data.names import are_real
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import read_dataset
from sps_cli.model import files, matching
from sps_cli.model.linear import LinearModel
from sps_cli.settings import OPTIONS, Settings, make_settings
from sps_cli.solvers.run import Progress
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Caution, Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.workflows import advice
from sps_cli.workflows.evaluate import evaluate_dataset, evaluate_files
from sps_cli.workflows.fit import Hooks
from sps_cli.workflows.loading import refuse_two_weights
from sps_cli.workflows.logs import log_row
from sps_cli.workflows.train import Job, Training, test_keys
from sps_cli.workflows.tune import Search
from sps_cli.workflows.tune import tune as search_path

FilePath = str | os.PathLike[str]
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

    def __init__(self, _dataset: Dataset, _notes: list[str], _paths: list[str]) -> None:
        self._dataset, self._paths = _dataset, _paths
        self.notes = _notes

    @property
    def rows(self) -> int:
        return self._dataset.rows

    @property
    def features(self) -> Array:
        """The indices that occur, as written, ascending."""
        return _read_only(self._dataset.features)

    @property
    def feature_names(self) -> list[str] | None:
        return copy.copy(self._dataset.feature_names)

    @property
    def labels(self) -> Array:
        data = self._dataset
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
        values, columns, offsets = self._dataset.matrix.to_csr()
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
        return scores[0] if len(scores) == 1 else scores.T

    def predict(self, X: Any) -> Array:
        scores = self._scores(X)
        return (
            _label_array(self._model.classes)[self._model.decide(scores)]
            if self._model.classes
            else scores[0]
        )

    def probabilities(self, X: Any) -> Floats:
        """One column a class. Only a logistic model has them."""
        return self._model.probabilities(self._scores(X)).T

    def save(self, path: FilePath) -> None:
        files.save_model(self._model, os.fspath(path))

    def _scores(self, X: Any) -> Floats:
        reporter = Reporter()
        if isinstance(X, Data):
            matrix, features = X._dataset.matrix, self._features_of(X._dataset, reporter)
        else:
            X = self._own_columns(X)
            matrix, columns, width = matrix_of(X)
            rows = Dataset(
                "X", matrix, columns, np.empty(0), feature_names=column_names(X), array_columns=width
            )
            features = self._features_of(rows, reporter)
        _warn(reporter.warnings.values(), depth=4)
        return self._model.finite_scores(matrix, features, usable_threads(None))

    def _own_columns(self, X: Any) -> Any:
        """Of a data frame that shares names with the model, the model's columns. Anything else as it is."""
        known, names = self._model.feature_names, column_names(X)
        if known and names and names != known and are_real(known):
            unrelated = len(names) == len(known) and set(known).isdisjoint(names)
            return X if unrelated else named_columns(X, known)
        return X

    def _features_of(self, data: Dataset, reporter: Reporter) -> Array:
        model, names, width = self._model, data.feature_names, data.array_columns
        if names and (width is None or names == model.feature_names):
            return matching.table_features(model, data.name, names, reporter)
        features = data.features
        if width is not None:
            features = matching.array_features(model, features, width, bool(names), reporter)
        elif model.feature_names:
            reporter.warn(*matching.by_index(model, data.name))
        if not model.locate(features)[1].all():
            sightings = matching.Sightings(model)
            sightings.add(data.matrix, features, None if width is None else data.occurring())
            sightings.finish()
            reporter.warn_of(sightings.shift(data.name))
        return features

    def __repr__(self) -> str:
        return f"<Model: {self._model.problem['loss']}, {len(self.features)} features>"


def load(
    *paths: FilePath,
    label_column: str | int | None = None,
    ignore_columns: Sequence[str | int] = (),
    label_weights: bool = False,
    format: Literal["libsvm", "csv", "tsv"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    header: bool | None = None,
    threads: int | None = None,
) -> Data:
    """Reads LIBSVM, CSV or TSV files, compressed or not, as one data set."""
    options = ReadOptions(
        label_weights=label_weights,
        format=format,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
        header=header,
        label_column=None if label_column is None else str(label_column),
        ignore_columns=tuple(
            map(str, [ignore_columns] if isinstance(ignore_columns, str) else ignore_columns)
        ),
        threads=usable_threads(Settings(threads=threads).threads),
    )
    reporter, names = Reporter(), [os.fspath(path) for path in paths]
    data = Data(read_dataset(names, options, reporter), list(reporter.notes.values()), names)
    _warn(reporter.warnings.values())
    return data


def load_model(path: FilePath) -> Model:
    """Reads a model file, ours or LIBLINEAR's."""
    return Model(files.load_model(os.fspath(path)))


def _dataset(X: Any, y: Any, weights: Any, classify: bool) -> Dataset:
    if isinstance(X, Data) == (y is not None):
        raise InputError("give Data alone, or X with its labels y")
    data = X._dataset if isinstance(X, Data) else dataset_of(X, y, classify)
    refuse_two_weights(data.weights is not None, weights)
    return data if weights is None else replace(data, weights=weights_of(weights, data.rows))


def _settings(options: dict[str, Any], reporter: Reporter) -> Settings:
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
    intercept: bool = Settings.intercept,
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
    """Trains on `Data`, or on an array or sparse matrix X with labels y.

    `options` are those of `sps train`, with underscores. `callback` gets the log row of each iteration.
    """
    start = init._model if isinstance(init, Model) else None
    options |= {"loss": loss, "l2": l2, "c": c, "l1": l1, "constraint": constraint, "bounds": bounds}
    options |= {"intercept": intercept, "method": method, "tol": tol, "init": None if start else init}
    reporter = Reporter()
    settings = _settings(options, reporter)
    logs = [os.fspath(path) for path in ([log] if isinstance(log, str | os.PathLike) else log)]
    job = Job(holdout, test is not None, logs, _path(checkpoint), checkpoint_every, _path(resume))
    if test is not None and not isinstance(test, Data):
        raise InputError("test must be Data; for arrays, call evaluate(model, X, y)")
    job.check_files([], [path for given in (X, test) if isinstance(given, Data) for path in given._paths])
    training = Training(settings, job, reporter)
    data = training.prepare(_dataset(X, y, weights, settings.classifies))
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
        result |= test_keys(evaluate_dataset(model._model, training.held, threads))
    elif test is not None:
        result |= test_keys(_evaluate_rows(model, test._dataset, threads, False, reporter))
    _warn(_remarks(reporter))
    return model


def _evaluate_rows(
    model: Model, rows: Dataset, threads: int, skip_unknown: bool, reporter: Reporter
) -> dict[str, Any]:
    matched = replace(rows, features=model._features_of(rows, reporter), feature_names=None)
    return evaluate_dataset(model._model, matched, threads, skip_unknown, reporter)


def evaluate(
    model: Model,
    data: Any,
    y: Any = None,
    *,
    weights: Any = None,
    skip_unknown_labels: bool = False,
    positive: Any = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """What `sps evaluate --json` prints, for `Data`, a file, or an array or sparse matrix with labels y."""
    if not isinstance(model, Model):
        raise InputError("model must be a Model, as from train or load_model")
    settings, reporter = Settings(threads=threads, positive=positive), Reporter()
    linear, threads = model._model.speaking_of(settings.positive), usable_threads(settings.threads)
    if isinstance(data, str | os.PathLike):
        if y is not None or weights is not None:
            raise InputError("a file has its own labels; for weights, load it first")
        paths, reading = [os.fspath(data)], ReadOptions(threads=threads)
        report = evaluate_files(linear, paths, reading, reporter, skip_unknown=skip_unknown_labels)
    else:
        rows = _dataset(model._own_columns(data), y, weights, bool(linear.classes))
        report = _evaluate_rows(Model(linear), rows, threads, skip_unknown_labels, reporter)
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
    **options: Any,
) -> dict[str, Any]:
    """What `sps tune --json` prints, with the best `Model` under "model". `options` are as for `train`."""
    if any(options.get(name) is not None for name in ("l2", "c")):
        raise InputError("tune chooses l2; give l2_max and l2_min to set its range")
    reporter = Reporter()
    settings = _settings(options, reporter)
    search = Search(settings, folds, metric, l2_max, l2_min, points)
    model, report = search_path(_dataset(data, y, weights, settings.classifies), search, reporter)
    reporter.warn_of([*advice.after_tuning(report, settings), *advice.after_training(model.result, settings)])
    _warn(_remarks(reporter), model.result)
    return copy.deepcopy(report) | _listed(reporter.warnings.values()) | {"model": Model(model)}
