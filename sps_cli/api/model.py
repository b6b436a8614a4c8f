"""A trained model, for Python."""

import copy
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from sps_cli.api.cautions import PythonCaller
from sps_cli.api.data import Data, FilePath, read_only
from sps_cli.data.labels.given import durations_of, label_array
from sps_cli.model import files
from sps_cli.model.linear import LinearModel
from sps_cli.settings import Settings
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.resources import usable_threads
from sps_cli.values import POSITIVE_COUNT, SettingError
from sps_cli.workflows.in_memory import rows_for
from sps_cli.workflows.matching import Matched, matched


class Model:
    """A trained model. `train`, `tune` and `load_model` make one."""

    def __init__(self, _model: LinearModel) -> None:
        self._model = _model

    @property
    def classes(self) -> list[str]:
        """The labels as written, sorted; of two, the positive one is the second. A regression has none."""
        return list(self._model.classes)

    @property
    def features(self) -> Array:
        """The index of each feature that has a weight, in ascending order."""
        return read_only(self._model.features)

    @property
    def coef(self) -> Floats:
        """The weights, with a row for each classifier and a column for each of `features`."""
        return read_only(np.asarray(self._model.coef))

    @property
    def intercept(self) -> Floats:
        """The offset of each classifier's score."""
        return read_only(self._model.intercept)

    @property
    def problem(self) -> dict[str, Any]:
        """The problem that was solved, as in the model file."""
        return copy.deepcopy(self._model.problem)

    @property
    def result(self) -> dict[str, Any]:
        """What training proved and what it cost, as in the model file."""
        return copy.deepcopy(self._model.result)

    def scores(self, X: Any) -> Floats:
        """Returns one score a row, or one column a class where there are more than two or several a row.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Data
            The rows.
        """
        scores = self._scores(X)
        return scores[0] if len(scores) == 1 and not self._model.multilabel else scores.T

    def predict(self, X: Any, *, threshold: float | None = None, top: int | None = None) -> Array:
        """Returns each row's label or number. A multilabel model gives a matrix of 0 and 1.

        Labels come back in the type that training was given them in.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Data
            The rows.
        threshold : float, optional
            The score above which the positive class is predicted. By default it is the model's own.
        top : int, optional
            Returns so many best labels for each row, the best first.
        """
        if top is not None and threshold is not None:
            raise SettingError("give {} or {}, not both", "top", "threshold")
        model = self._model.cutting_at(Settings(threshold=threshold).threshold)
        labels = label_array(model.classes, model.label_kind, model.label_spellings)

        def answers(scores: Floats) -> Array:
            if top is not None:
                return labels[model.ranked(scores, POSITIVE_COUNT.check("top", top))]
            if model.multilabel:
                return (model.threshold < scores.T).astype(np.int8)
            return labels[model.decide(scores)] if model.classes else scores[0]

        def all_answers(rows: Matched) -> Array:
            blocks = model.score_blocks(rows.matrix, rows.features, usable_threads(None))
            return np.concatenate([answers(scores) for scores in blocks])

        found = self._answers(X, all_answers)
        return durations_of(found) if model.label_kind == "duration" and not model.classes else found

    def probabilities(self, X: Any) -> Floats:
        """Returns one column a class. Only a logistic, multinomial or calibrated model has probabilities.

        Parameters
        ----------
        X : array, sparse matrix, data frame or Data
            The rows.
        """
        return self._model.probabilities(self._scores(X)).T

    def save(self, path: FilePath) -> None:
        """Writes the model file, which appears whole or not at all.

        Parameters
        ----------
        path : path
            A name that ends in `.npz` asks for the compact form, and any other for JSON.
        """
        files.save_model(self._model, os.fspath(path))

    def _scores(self, X: Any) -> Floats:
        threads = usable_threads(None)
        return self._answers(X, lambda rows: self._model.finite_scores(rows.matrix, rows.features, threads))

    def _answers(self, X: Any, answer: Callable[[Matched], Array]) -> Array:
        """Puts the rows into the model's features, and returns what `answer` makes of them."""
        caller = PythonCaller()
        reporter = caller.reporter()
        rows = X._loaded.unlabelled if isinstance(X, Data) else rows_for(self._model, X, reporter)
        with rows.origin.source.in_use():
            own = matched(self._model, rows, reporter)
            caller.issue()
            return answer(own)

    def __repr__(self) -> str:
        return f"<Model: {self._model.problem['loss']}, {len(self.features)} features>"


def load_model(path: FilePath) -> Model:
    """Reads a model file.

    Parameters
    ----------
    path : path
        A model of any release of `sps`, or one of LIBLINEAR's.

    Returns
    -------
    Model
    """
    return Model(files.load_model(os.fspath(path)))
