"""scikit-learn estimators."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sps_cli import api
from sps_cli.data.arrays import dataset_of, label_text, merge_repeated_rows, weights_of
from sps_cli.data.label_doubts import Labels
from sps_cli.data.labels import weights_by_class
from sps_cli.model.linear import PROBABILISTIC_LOSSES, log_odds, logistic_probabilities, softmax
from sps_cli.settings import CLASSIFICATION_LOSSES, REGRESSION_LOSSES, Settings, make_settings
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.errors import missing_extra
from sps_cli.system.reporter import Reporter
from sps_cli.values import parse_class_weights
from sps_cli.workflows.advice import idle_options
from sps_cli.workflows.calibration import fit_calibrated
from sps_cli.workflows.doubts import data_doubts
from sps_cli.workflows.flatness import flatness

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning, NotFittedError
    from sklearn.utils import check_random_state
    from sklearn.utils.class_weight import compute_class_weight
    from sklearn.utils.metaestimators import available_if
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(missing_extra("this estimator", "scikit-learn 1.6 or newer", "sklearn")) from error

_INPUT: dict[str, Any] = {"accept_sparse": "csr", "dtype": np.float64}
ABSENT_SCORE = -1e30  # finite, also in 32 bits, as metrics refuse infinities


class _Linear(BaseEstimator):  # type: ignore[misc]
    linear: Sequence[str] | None = None  # for pickles from before this parameter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def penalty(self) -> str:
        """`SelectFromModel` reads this, and with "l1" keeps every feature whose weight is not 0."""
        return "l1" if self.l1 else "l2"

    def _train(self, X: Any, y: Array, weights: Floats, losses: tuple[str, ...], **options: Any) -> api.Model:
        if self.loss not in losses:
            raise ValueError(f"loss must be one of {', '.join(losses)}")
        if not weights.any():
            raise ValueError("all sample weights are zero")
        X, y, weights = merge_repeated_rows(X, y, weights)
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        options |= {
            name: getattr(self, name)
            for name in ("loss", "l2", "l1", "constraint", "linear", "scale", "method")
        }
        options |= {"c": self.C, "intercept": self.fit_intercept, "max_iter": self.max_iter, "seed": seed}
        settings, reporter = make_settings(tol=self.tol, threads=self.threads, **options), Reporter()
        names = getattr(self, "feature_names_in_", None)
        data = dataset_of(X, y, settings.labels)
        data = replace(data, weights=weights, feature_names=None if names is None else list(names))
        # The classes are only numbers here, so `fit` looks at the labels itself.
        reporter.warn_of(data_doubts(data, classifies=False))
        reporter.warn_of(idle_options(settings, (k for k, v in options.items() if v != getattr(Settings, k))))
        linear = fit_calibrated(data, settings)
        if not settings.classifies:
            reporter.warn_of(
                doubt for doubt in flatness(linear, data, settings) if doubt.code == "flat_model"
            )
        api._warn(reporter.warnings.values(), depth=4)
        model = api.Model(linear)
        self.result_ = model.result
        self.n_iter_ = max(1, self.result_["iterations"])
        if not self.result_["converged"]:
            message = f"training ended by {self.result_['stop_reason']} with the gap {self.result_['gap']}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return model

    def _coefficients(self, model: api.Model) -> Floats:
        coef = np.zeros((len(model.coef), self.n_features_in_))
        coef[:, model.features] = model.coef
        return coef

    def _scores(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        return validate_data(self, X, reset=False, **_INPUT) @ self.coef_.T + self.intercept_


def _row_weights(sample_weight: Any, rows: int) -> Floats:
    if sample_weight is None or np.isscalar(sample_weight):
        sample_weight = np.full(rows, 1.0 if sample_weight is None else sample_weight)
    return weights_of(sample_weight, rows)


class SPSClassifier(ClassifierMixin, _Linear):  # type: ignore[misc]
    """A linear classifier, one-vs-rest for more than two classes. Give `l2` or LIBLINEAR's `C`."""

    calibrate = False  # for pickles from before this parameter

    def __init__(
        self,
        *,
        loss: str = "hinge",
        l2: float | None = None,
        C: float | None = None,
        l1: float = Settings.l1,
        constraint: str | None = None,
        linear: Sequence[str] | None = None,
        fit_intercept: bool = True,
        class_weight: str | dict[Any, float] | None = None,
        calibrate: bool = False,
        scale: bool = False,
        method: str = Settings.method,
        tol: float = Settings.tol,
        max_iter: int | None = None,
        random_state: Any = 0,
        threads: int | None = None,
    ) -> None:
        self.loss, self.l2, self.C, self.l1, self.constraint = loss, l2, C, l1, constraint
        self.fit_intercept, self.class_weight, self.scale = fit_intercept, class_weight, scale
        self.calibrate, self.linear = calibrate, linear
        self.method, self.tol, self.max_iter = method, tol, max_iter
        self.random_state, self.threads = random_state, threads

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, **_INPUT)
        check_classification_targets(y)
        weights = _row_weights(sample_weight, len(y))
        classes, firsts, codes, counts = np.unique(
            y, return_index=True, return_inverse=True, return_counts=True
        )
        texts = list(map(label_text, classes))
        places = {text: f"y[{first}]" for text, first in zip(texts, firsts, strict=True)}
        # Labels such as "042" and "42" stay apart here.
        api._warn(
            c
            for c in Labels(texts, counts.astype(np.float64), places).doubts("y")
            if c.code != "merged_labels"
        )
        if self.class_weight not in (None, "balanced"):
            weights = weights * self._class_weights(classes, texts, y)[codes]
        present = np.unique(codes[weights > 0])
        if len(present) == 1:
            raise ValueError("the data has only one class; training needs two")
        balanced = "balanced" if self.class_weight == "balanced" else None
        model = self._train(
            X,
            np.searchsorted(present, codes),
            weights,
            CLASSIFICATION_LOSSES,
            class_weight=balanced,
            calibrate=self.calibrate,
        )
        self.classes_, self.coef_, self.intercept_ = (
            classes,
            self._coefficients(model),
            model.intercept.copy(),
        )
        self.calibration_ = np.array(model.problem["calibration"]) if self.calibrate else None
        if len(present) < len(classes):
            self._add_absent_classes(present)
        return self

    def _class_weights(self, classes: Array, texts: list[str], y: Array) -> Floats:
        if isinstance(self.class_weight, dict):
            return compute_class_weight(self.class_weight, classes=classes, y=y)
        return weights_by_class(parse_class_weights(self.class_weight) or {}, texts)

    def _add_absent_classes(self, present: Array) -> None:
        """A class of weight 0 keeps its column of scores, as ensembles and metrics expect, and never wins."""
        signs = np.array([-1.0, 1.0]) if len(present) == 2 else np.ones(1)
        coef = np.zeros((len(self.classes_), self.n_features_in_))
        intercept = np.full(len(self.classes_), ABSENT_SCORE)
        coef[present], intercept[present] = signs[:, None] * self.coef_, signs * self.intercept_
        self.coef_, self.intercept_ = coef, intercept
        if self.calibration_ is not None:
            sigmoids = np.tile([1.0, 0.0], (len(coef), 1))
            sigmoids[present] = self.calibration_ * np.column_stack([np.abs(signs), signs])
            self.calibration_ = sigmoids

    def decision_function(self, X: Any) -> Floats:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]

    @available_if(lambda self: self.loss in PROBABILISTIC_LOSSES or self.calibrate)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Floats:
        scores = self._scores(X).T
        if (calibration := getattr(self, "calibration_", None)) is not None:
            return logistic_probabilities(log_odds(scores, calibration)).T
        if self.loss not in PROBABILISTIC_LOSSES:
            raise NotFittedError("fit again: calibrate was set after the last fit")
        joint = self.loss == "multinomial" and np.count_nonzero(self.intercept_ > ABSENT_SCORE) > 2
        return (softmax if joint else logistic_probabilities)(scores).T


class SPSRegressor(RegressorMixin, _Linear):  # type: ignore[misc]
    """Linear regression. With `loss="squared"` and `l1` it is the lasso or the elastic net."""

    delta = Settings.delta  # for pickles from before this parameter

    def __init__(
        self,
        *,
        loss: str = "absolute",
        epsilon: float = Settings.epsilon,
        quantile: float = Settings.quantile,
        delta: float = Settings.delta,
        l2: float | None = None,
        C: float | None = None,
        l1: float = Settings.l1,
        constraint: str | None = None,
        linear: Sequence[str] | None = None,
        fit_intercept: bool = True,
        scale: bool = False,
        method: str = Settings.method,
        tol: float = Settings.tol,
        max_iter: int | None = None,
        random_state: Any = 0,
        threads: int | None = None,
    ) -> None:
        self.loss, self.epsilon, self.quantile, self.delta = loss, epsilon, quantile, delta
        self.l2, self.C, self.l1, self.constraint = l2, C, l1, constraint
        self.fit_intercept, self.scale, self.method, self.linear = fit_intercept, scale, method, linear
        self.tol, self.max_iter, self.random_state, self.threads = tol, max_iter, random_state, threads

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, y_numeric=True, **_INPUT)
        weights = _row_weights(sample_weight, len(y))
        model = self._train(
            X, y, weights, REGRESSION_LOSSES, epsilon=self.epsilon, quantile=self.quantile, delta=self.delta
        )
        self.coef_, self.intercept_ = self._coefficients(model)[0], float(model.intercept[0])
        return self

    def predict(self, X: Any) -> Floats:
        return self._scores(X)
