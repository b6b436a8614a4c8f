"""Cross-validation along a path of l2."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.splits import fold_numbers
from sps_cli.model.linear import LinearModel
from sps_cli.model.summary import labels_of
from sps_cli.settings import Settings
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.reporter import Reporter
from sps_cli.system.resources import usable_threads
from sps_cli.values import CLASS_METRICS, NUMBER_METRICS, POSITIVE, Range, SettingError
from sps_cli.workflows.doubts import data_doubts
from sps_cli.workflows.evaluate import evaluate_dataset
from sps_cli.workflows.fit import Hooks, fit
from sps_cli.workflows.formulation import Formulation
from sps_cli.workflows.loading import ready

LOWER_IS_BETTER = ("mean_loss", "mae", "rmse")
WEAKEST = 100  # C times the mean squared length of a row, at the path's far end


@dataclass(frozen=True)
class Search:
    """Make it before reading the data. Without a `metric`, the first that suits the loss is taken."""

    settings: Settings
    folds: int = 5
    metric: str | None = None
    l2_max: float | None = None
    l2_min: float | None = None
    points: int | None = None

    def __post_init__(self) -> None:
        Range(2, 2**31, "a whole number of 2 or more", whole=True).check("folds", self.folds)
        points = Range(1, 1000, "a whole number from 1 to 1000", whole=True)
        for name, valid in (("l2_max", POSITIVE), ("l2_min", POSITIVE), ("points", points)):
            if getattr(self, name) is not None:
                valid.check(name, getattr(self, name))
        if self.metric not in (None, *self.metrics):
            template = f"with {{}} {self.settings.loss}, {{}} must be one of {', '.join(self.metrics)}"
            raise SettingError(template, "loss", "metric")

    @property
    def metrics(self) -> tuple[str, ...]:
        return CLASS_METRICS if self.settings.classifies else NUMBER_METRICS


def tune(
    data: Dataset,
    search: Search,
    reporter: Reporter,
    on_fit: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[LinearModel, dict[str, Any]]:
    """The best model, trained on all rows, and the report."""
    reporter.warn_of(data_doubts(data, search.settings.classifies))
    whole = ready(data)
    largest, smallest = default_range(whole, search.settings)
    largest = search.l2_max or max(largest, search.l2_min or 0)
    path = path_between(largest, search.l2_min or min(smallest, largest), search.points)
    metric = search.metric or search.metrics[0]
    points = cross_validate(data, search.settings, path, search.folds, metric, on_fit)
    best = best_point(points, metric)
    model = fit(whole, replace(search.settings, l2=best["l2"]))
    report = {"metric": metric, "folds": search.folds, "best_l2": best["l2"], "best_score": best["mean"]}
    return model, report | labels_of(model) | {"path": points, "result": model.result}


def default_range(data: Dataset, settings: Settings) -> tuple[float, float]:
    """Powers of ten: from a penalty that outweighs the data to one that hardly matters."""
    formulation = Formulation(data, settings)
    size = float(formulation.columns.row_squares(usable_threads(settings.threads)).mean()) or 1.0
    if not settings.classifies:
        residual = float(np.abs(data.targets - np.median(data.targets)).mean())
        size /= formulation.loss.residual_per_multiplier(residual or 1.0)
    exponents = math.ceil(math.log10(size / 10)), math.floor(math.log10(size / (2 * WEAKEST * data.rows)))
    largest, smallest = (10.0 ** min(max(exponent, -99), 99) for exponent in exponents)
    return largest, smallest


def path_between(largest: float, smallest: float, points: int | None) -> list[float]:
    """Falling, evenly in the logarithm: two points a decade unless told otherwise."""
    if smallest > largest:
        raise InputError(f"the path's smallest l2, {smallest:g}, is above its largest, {largest:g}")
    points = points or 1 + math.ceil(2 * math.log10(largest / smallest) - 1e-9)
    return [float(f"{l2:.6g}") for l2 in np.geomspace(largest, smallest, points)]


def _check_folds(data: Dataset, settings: Settings, folds: int) -> None:
    if data.rows < folds:
        raise InputError(f"{data.name}: {data.rows} rows cannot fill {folds} folds")
    if settings.classifies and (sizes := data.class_totals()).min() < 2:
        label = quoted(data.classes[sizes.argmin()])
        raise InputError(
            f"{data.name}: the class {label} has one row, and cross-validation needs two of each"
        )


def cross_validate(
    data: Dataset,
    settings: Settings,
    path: list[float],
    folds: int,
    metric: str,
    on_fit: Callable[[int, int], None],
) -> list[dict[str, Any]]:
    """One entry for each l2. Within a fold, each fit starts from the one before."""
    _check_folds(data, settings, folds)
    numbers = fold_numbers(data.codes if settings.classifies else None, data.rows, folds, settings.seed)
    scores, converged = np.empty((len(path), folds)), [True] * len(path)
    for fold in range(folds):
        training, held = (
            ready(data.take(np.flatnonzero(numbers != fold))),
            data.take(np.flatnonzero(numbers == fold)),
        )
        model: LinearModel | None = None
        hooks = Hooks(multipliers={})
        for point, l2 in enumerate(path):
            model = fit(training, replace(settings, l2=l2), model, hooks)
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
            "l2": l2,
            "mean": float(row.mean()),
            "standard_error": float(row.std(ddof=1) / math.sqrt(folds)),
            "folds": row.tolist(),
            "converged": done,
        }
        for l2, row, done in zip(path, scores, converged, strict=True)
    ]


def best_point(points: list[dict[str, Any]], metric: str) -> dict[str, Any]:
    """Of equals, the one with the largest l2."""
    sign = 1 if metric in LOWER_IS_BETTER else -1
    return min(points, key=lambda point: (float(f"{sign * point['mean']:.12g}"), -point["l2"]))
