"""Data and settings to the optimisation problems, one a classifier, and their solutions back to weights."""

import math
from typing import Any

import numpy as np

from sps_cli.data.bounds import bounds_by_column
from sps_cli.data.dataset import Dataset
from sps_cli.data.label_sets import rows_with
from sps_cli.data.labels import (
    REGRESSION_ADVICE,
    label_key,
    look_like_measurements,
    place_of_positive,
    too_many_classes,
    weights_by_class,
)
from sps_cli.model.linear import LinearModel, describe_problem, require_threshold_fits, signs
from sps_cli.native.vectors import derive_seed, uniform
from sps_cli.problem.columns import Columns
from sps_cli.problem.losses import make_loss, share_of_l2
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.problem.regulariser import Regulariser
from sps_cli.problem.sets import Ball, Box, FeasibleSet, make_set
from sps_cli.settings import DEFAULT_L2, Settings, label_use
from sps_cli.solvers.run import OVERFLOW
from sps_cli.system.arrays import Floats
from sps_cli.system.crowding import Crowding
from sps_cli.system.errors import InputError, listed, quoted
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.values import parse_class_weights, parse_constraint
from sps_cli.workflows.quality import training_quality

START_STREAM = 2
LEAST_TABLE_C = 0.1  # many rows can bear a weaker penalty, and a skewed column needs one once it is scaled
LARGEST_VALUE = 1e140  # its square, times the largest spectral coefficient, must stay finite


class Formulation:
    shift = 0.0  # see `Audit`
    zero_weights: Floats | None = None  # see `Problem`
    oracle_class: type[Oracle] = Oracle

    def __init__(self, data: Dataset, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self.rows = sum(data.team.gather(data.rows))
        label_use(settings, bool(data.label_sets))
        self.classes = self._checked_labels()
        self.loss = make_loss(settings.loss, classes=len(self.classes), **vars(settings))
        scores = len(self.classes) if len(self.classes) > 2 or data.label_sets else 1
        # Each classifier is a problem of its own.
        self.classifiers, self.scores_per_row = (1, scores) if self.loss.joins_classes else (scores, 1)
        if settings.threshold is not None:
            require_threshold_fits(self.classes, bool(data.label_sets))
        self.class_weights = self._class_weights()
        self.weights, self.total_weight = self._row_weights()
        self.l2 = DEFAULT_L2 if settings.l2 is None else settings.l2
        if settings.l2 is None and settings.relative_l2:
            # The penalty grows with the square of the targets' unit. This cancels what the loss does not.
            unit = 1.0 if self.classes else self.loss.residual_per_multiplier(data.median_error() or 1.0)
            self.l2 = min(DEFAULT_L2, 1 / (2 * LEAST_TABLE_C * self.total_weight)) / unit
        if settings.c is not None:
            self.l2 = 1 / (2 * settings.c * self.total_weight)
        self.columns = Columns(
            data.matrix,
            1.0 if settings.intercept else settings.bias,
            settings.scale,
            data.team,
            self.classifiers,
            usable_threads(settings.threads),
        )
        self.size = (self.columns.count - settings.intercept) * self.scores_per_row
        if not len(data.features):
            raise InputError(f"{data.name}: no row has a nonzero feature, so there is nothing to learn from")
        if self.columns.peaks(False).max() > LARGEST_VALUE:
            raise InputError(f"{data.name}: {OVERFLOW}")
        self._feasible, self._rules = self._given_set(), None
        if settings.linear:
            from sps_cli.workflows.linear import LinearRules

            self._rules = LinearRules(settings.linear, data)
            box = self._feasible or make_set("none", (), 0)
            self._feasible = self._rules.feasible_set(box, self.columns.factors[: self.size])

    def _checked_labels(self) -> list[str]:
        data = self.data
        if not self.settings.classifies:
            return self._no_classes()
        if data.label_sets:
            if not data.classes:
                raise InputError(f"{data.name}: no row has a label")
            return data.classes
        if data.codes is None:
            raise InputError(f"{data.name}: {too_many_classes()}")
        if len(data.classes) < 2:
            raise InputError(
                f"{data.name}: every row has the class {quoted(data.classes[0])}; training needs two"
            )
        if look_like_measurements(data.classes, self.rows):
            raise InputError(
                f"{data.name}: {len(data.classes):,} different labels in {self.rows:,} rows look like "
                f"measurements, not classes; {REGRESSION_ADVICE}"
            )
        return data.classes

    def _no_classes(self) -> list[str]:
        with self.data.team.together():
            if self.data.target_fault:
                raise InputError(self.data.target_fault)
            if not (np.abs(self.data.targets) <= LARGEST_VALUE).all():
                raise InputError(
                    f"{self.data.name}: a regression needs labels that are numbers of at most 1e140"
                )
        return []

    def _class_weights(self) -> Floats | None:
        if self.settings.class_weight == "balanced":
            totals = self.data.class_totals(self.data.weights)
            return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
        given = parse_class_weights(self.settings.class_weight)
        return None if given is None else weights_by_class(given, self.classes)

    def _row_weights(self) -> tuple[Floats, float]:
        """Weights that average 1, and the sum of the given ones."""
        data, weights = self.data, self.data.weights
        if self.class_weights is not None:
            weights = self.class_weights[data.codes] * (1.0 if weights is None else weights)
        if weights is None:
            return np.ones(data.rows), self.rows
        with np.errstate(over="ignore"):
            total = float(data.team.sum(weights.sum(keepdims=True))[0])
        if not 1e-100 < total < 1e100:
            raise InputError(
                f"{data.name}: the weights sum to {total:g}; that must lie between 1e-100 and 1e100"
            )
        if (
            self.settings.classifies
            and not data.label_sets
            and np.count_nonzero(data.class_totals(weights)) < 2
        ):
            raise InputError(f"{data.name}: only one class has any weight; training needs two classes")
        return weights * (self.rows / total), total

    def _given_set(self) -> FeasibleSet | None:
        settings = self.settings
        kind, numbers = parse_constraint(settings.constraint)
        if settings.bounds is None:
            return make_set(kind, numbers, self.size) if settings.constraint else None
        low, high = numbers or (0.0 if kind == "nonneg" else -math.inf, math.inf)
        sides = np.tile([[low], [high]], self.size // self.scores_per_row)
        for column, interval in bounds_by_column(settings.bounds, self.data).items():
            # Bounds speak of the saved weights, whatever the columns' scaling.
            sides[:, column] = np.array(interval) / self.columns.factors[column]
        return Box(*np.repeat(sides, self.scores_per_row, axis=1))

    def targets(self, classifier: int) -> Floats:
        if self.data.label_sets:
            return np.where(rows_with(self.data.label_sets, classifier), 1.0, -1.0)
        codes = self.data.codes
        return (
            signs(codes, classifier, self.classifiers)
            if self.classes and codes is not None
            else self.data.targets
        )

    def problem(
        self, classifier: int, threads: int, watch: Watch, crowding: Crowding | None = None
    ) -> Problem:
        oracle = self.oracle_class(
            self.columns, self.targets(classifier), self.weights, self.loss, threads, watch, None, crowding
        )
        feasible, implied = self._feasible, False
        l2 = self.l2 * share_of_l2(self.settings.loss, len(self.classes))
        if feasible is None and self.l2 > 0:
            at_zero = oracle.monitor().loss_at(oracle.by_rows())
            feasible, implied = Ball(math.sqrt(at_zero / l2)), True
        regulariser = Regulariser(
            l2, self.settings.l1, feasible or make_set("none", (), 0), self.size, implied
        )
        places = self.data.global_rows
        return Problem(oracle, regulariser, self.settings.tol, places, self.shift, self.zero_weights)

    def starts(self, model: LinearModel | None) -> Floats:
        """A start for each classifier, not yet projected."""
        count = self.columns.count * self.scores_per_row
        if model is None and self.settings.init == "uniform":
            return np.tile(
                uniform(count, derive_seed(self.settings.seed, START_STREAM)), (self.classifiers, 1)
            )
        if model is None:
            return np.zeros((self.classifiers, count))
        keys = [list(map(label_key, classes)) for classes in (model.classes, self.classes)]
        if model.multilabel != bool(self.data.label_sets):
            raise InputError("of the starting model and the data, only one has several labels a row")
        if sorted(keys[0]) != sorted(keys[1]):
            theirs, ours = (listed(classes) or "none" for classes in (model.classes, self.classes))
            raise InputError(f"the starting model has the classes {theirs}, but the data has {ours}")
        raw = np.column_stack([model.aligned(model.features_of(self.data)), model.intercept])
        raw *= 1 if keys[0] == keys[1] else -1  # the other class is the positive one
        return self._from_data(raw)

    def _from_data(self, raw: Floats) -> Floats:
        return np.array([self.columns.from_data(weights) for weights in raw])

    def _to_data(self, solutions: list[Floats]) -> Floats:
        """The model's weights, with the intercepts last."""
        return np.array([self.columns.to_data(x) for x in solutions])

    def quality(self, model: LinearModel, scores: list[Floats]) -> dict[str, Any]:
        """From the scores of each problem."""
        return training_quality(model, self.data, np.array(scores))

    def model(self, solutions: list[Floats], result: dict[str, Any]) -> LinearModel:
        data, settings, width = self.data, self.settings, len(self.data.features)
        raw = self._to_data(solutions) + 0.0  # no negative zeros
        implied = self._feasible is None and self.l2 > 0
        problem = describe_problem(
            settings.loss,
            l2=self.l2,
            l1=settings.l1,
            c=settings.c,
            **{name: getattr(settings, name) for name in settings.loss_options},
            constraint="default-ball" if implied else settings.constraint or "none",
            bounds=describe_bounds(settings),
            bias=settings.bias,
            intercept=settings.intercept,
            class_weights=None if self.class_weights is None else self.class_weights.tolist(),
            scale=self.columns.factors[:width].tolist() if settings.scale else None,
            columns=data.array_columns,
        )
        if settings.positive is not None:
            problem["positive"] = self.classes[place_of_positive(settings.positive, self.classes)]
        if settings.linear and self._rules:
            problem["linear"] = [line for line in settings.linear.lines if line.strip()]
            result["violation"] = self._rules.violation(raw)
        if data.label_sets:
            problem["multilabel"] = True
        if settings.threshold:
            problem["threshold"] = settings.threshold
        if data.table_width:
            problem["table_width"] = data.table_width
        return LinearModel(
            self.classes,
            data.features,
            raw[:, :width].copy(),
            raw[:, width].copy(),
            problem,
            result,
            data.feature_names,
            data.label_column,
            encoding=data.encoding,
        )


def describe_bounds(settings: Settings) -> dict[str, list[float | None]] | None:
    """As JSON can hold them: an open side is None."""
    if settings.bounds is None:
        return None
    return {
        str(feature): [float(side) if math.isfinite(side) else None for side in sides]
        for feature, sides in settings.bounds.items()
    }
