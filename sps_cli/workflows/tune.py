"""Cross-validation along a path of l2 or of l1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.model.summary import labels_of
from sps_cli.model.threshold import BY_COUNTS, best_threshold
from sps_cli.settings import ONE_CLASS, Settings
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.system.team import Watch
from sps_cli.values import (
    CLASS_METRICS,
    MULTILABEL_METRICS,
    NUMBER_METRICS,
    POSITIVE,
    Choice,
    Range,
    SettingError,
)
from sps_cli.workflows.calibration import fit_calibrated, positive_rows
from sps_cli.workflows.doubts import data_doubts
from sps_cli.workflows.evaluate import evaluate_dataset
from sps_cli.workflows.fit import Hooks, fit, formulate
from sps_cli.workflows.folds import folds_of, out_of_fold_scores
from sps_cli.workflows.formulation import Formulation
from sps_cli.workflows.loading import ready

LOWER_IS_BETTER = ("mean_loss", "mae", "rmse")
WEAKEST = 100  # C times the mean squared length of a row, at the path's far end
L1_DECADES = 3  # below the l1 that leaves hardly a weight; further down, few weights are still 0
SEARCH_OPTIONS = ("folds", "metric", "l2_max", "l2_min", "points", "search", "l1_max", "l1_min")


@dataclass(frozen=True)
class Search:
    """Make it before reading the data. Without a `metric`, the first that suits the labels is taken."""

    settings: Settings
    multilabel: bool = False
    folds: int = 5
    metric: str | None = None
    l2_max: float | None = None
    l2_min: float | None = None
    points: int | None = None
    search: str | None = None
    l1_max: float | None = None
    l1_min: float | None = None

    def __post_init__(self) -> None:
        Range(2, 2**31, "a whole number of 2 or more", whole=True).check("folds", self.folds)
        ends = dict.fromkeys(("l2_max", "l2_min", "l1_max", "l1_min"), POSITIVE)
        points = Range(1, 1000, "a whole number from 1 to 1000", whole=True)
        for name, valid in {**ends, "points": points, "search": Choice(("l2", "l1"))}.items():
            if getattr(self, name) is not None:
                valid.check(name, getattr(self, name))  # type: ignore[attr-defined]
        if self.settings.loss == ONE_CLASS:
            raise SettingError("{} one-class has no penalty to tune; train it with {}", "loss", "nu")
        if self.metric not in (None, *self.metrics):
            template = f"with {{}} {self.settings.loss}, {{}} must be one of {', '.join(self.metrics)}"
            raise SettingError(template, "loss", "metric")
        searched = self.penalty
        if self.settings.c or (self.settings.l1 if searched == "l1" else self.settings.l2 is not None):
            raise SettingError(
                f"tune chooses {searched}; give {{}} and {{}} to set its range",
                f"{searched}_max",
                f"{searched}_min",
            )
        for name in ends:
            if getattr(self, name) and not name.startswith(searched):
                raise SettingError(f"tune searches one penalty, here {searched}, so {{}} has no place", name)

    @property
    def penalty(self) -> str:
        return self.search or ("l1" if self.l1_max or self.l1_min else "l2")

    @property
    def metrics(self) -> tuple[str, ...]:
        if self.multilabel:
            return MULTILABEL_METRICS
        return CLASS_METRICS if self.settings.classifies else NUMBER_METRICS

    def at(self, strength: float) -> Settings:
        if self.penalty == "l2":
            return replace(self.settings, l2=strength)
        return replace(self.settings, l2=self.settings.l2 or 0.0, l1=strength)


def tune(
    data: Dataset,
    search: Search,
    reporter: Reporter,
    on_fit: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[LinearModel, dict[str, Any]]:
    """The best model, trained on all rows, and the report."""
    reporter.warn_of(data_doubts(data, search.settings.classifies))
    formulation, penalty = formulate(ready(data), search.at(1.0)), search.penalty
    largest, smallest = _l1_range(formulation) if penalty == "l1" else _l2_range(formulation)
    given_smallest = search.l2_min or search.l1_min
    largest = search.l2_max or search.l1_max or max(largest, given_smallest or 0)
    path = path_between(largest, given_smallest or min(smallest, largest), search.points, penalty)
    metric = search.metric or search.metrics[0]
    points = cross_validate(data, search, path, metric, on_fit)
    for point in points:  # the C of LIBLINEAR's |x|^2 / 2 + C sum(loss), or of its |x|_1 + C sum(loss)
        point["c"] = 1 / ((2 if penalty == "l2" else 1) * point[penalty] * formulation.total_weight)
    best = best_point(points, metric, penalty)
    settings, report = search.at(best[penalty]), {"metric": metric, "folds": search.folds, "search": penalty}
    report |= {f"best_{key}": best[key] for key in ("l2", "l1", "c")} | {"best_score": best["mean"]}
    if metric in BY_COUNTS and settings.threshold is None and (data.label_sets or len(data.classes) == 2):
        threshold, score = _pick_threshold(data, settings, search.folds, metric)
        settings = replace(settings, threshold=threshold)
        report |= {"threshold": threshold, "threshold_score": score}
    model = fit_calibrated(formulation.data, settings)
    return model, report | labels_of(model) | {"path": points, "result": model.result}


def _pick_threshold(data: Dataset, settings: Settings, folds: int, metric: str) -> tuple[float, float]:
    each = replace(settings, max_time=settings.max_time and folds * settings.max_time)
    scores, data = out_of_fold_scores(data, each, folds).scores, data.with_positive(settings.positive)
    positive = [positive_rows(data, k, len(scores)) for k in range(len(scores))]
    return best_threshold(scores.ravel(), np.concatenate(positive), metric)


def _l1_range(formulation: Formulation) -> tuple[float, float]:
    """From the steepest slope of the loss at 0: a larger l1 keeps every weight there."""
    steepest = 1e-90
    for classifier in range(formulation.classifiers):
        problem = formulation.problem(classifier, 1, Watch())
        slopes = problem.oracle.evaluate(np.zeros(problem.oracle.dimension)).cut.minus_gradient
        steepest = max(steepest, float(np.abs(slopes[: problem.regulariser.size]).max()))
    exponent = min(math.floor(math.log10(steepest)), 99)
    return 10.0**exponent, 10.0 ** (exponent - L1_DECADES)


def _l2_range(formulation: Formulation) -> tuple[float, float]:
    """Powers of ten: from a penalty that outweighs the data to one that hardly matters."""
    data, settings = formulation.data, formulation.settings
    size = float(formulation.columns.row_squares(usable_threads(settings.threads)).mean()) or 1.0
    if not settings.classifies:
        residual = float(np.abs(data.targets - np.median(data.targets)).mean())
        size /= formulation.loss.residual_per_multiplier(residual or 1.0)
    exponents = math.ceil(math.log10(size / 10)), math.floor(math.log10(size / (2 * WEAKEST * data.rows)))
    largest, smallest = (10.0 ** min(max(exponent, -99), 99) for exponent in exponents)
    return largest, smallest


def path_between(largest: float, smallest: float, points: int | None, penalty: str) -> list[float]:
    """Falling, evenly in the logarithm: two points a decade unless told otherwise."""
    if smallest > largest:
        raise InputError(f"the path's smallest {penalty}, {smallest:g}, is above its largest, {largest:g}")
    points = points or 1 + math.ceil(2 * math.log10(largest / smallest) - 1e-9)
    return [float(f"{value:.6g}") for value in np.geomspace(largest, smallest, points)]


def cross_validate(
    data: Dataset, search: Search, path: list[float], metric: str, on_fit: Callable[[int, int], None]
) -> list[dict[str, Any]]:
    """One entry for each point of the path. Within a fold, each fit starts from the one before."""
    folds, along = search.folds, list(map(search.at, path))
    every_fold = folds_of(data, search.settings, folds)
    scores, converged = np.empty((len(path), folds)), [True] * len(path)
    for fold, (training, held, _) in enumerate(every_fold):
        model: LinearModel | None = None
        hooks = Hooks(multipliers={})
        for point, settings in enumerate(along):
            model = fit(training, settings, model, hooks)
            score = evaluate_dataset(model, held, usable_threads(settings.threads))[metric]
            if score is None:
                raise InputError(
                    f"{metric} is undefined on fold {fold + 1}; use fewer folds or another --metric"
                )
            scores[point, fold] = score
            converged[point] &= model.result["converged"]
            on_fit(fold * len(path) + point + 1, folds * len(path))
    return [
        {
            "l2": settings.l2,
            "l1": settings.l1,
            "mean": float(row.mean()),
            "standard_error": float(row.std(ddof=1) / math.sqrt(folds)),
            "folds": row.tolist(),
            "converged": done,
        }
        for settings, row, done in zip(along, scores, converged, strict=True)
    ]


def best_point(points: list[dict[str, Any]], metric: str, penalty: str) -> dict[str, Any]:
    """Of equals, the one with the strongest penalty."""
    sign = 1 if metric in LOWER_IS_BETTER else -1
    return min(points, key=lambda point: (float(f"{sign * point['mean']:.12g}"), -point[penalty]))
