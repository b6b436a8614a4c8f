"""How good predictions are. A figure that is undefined for the rows at hand is None."""

from collections.abc import Callable

import numpy as np

import sps_cli.native  # noqa: F401 (it must load OpenMP first)
from sps_cli._kernels import Terms
from sps_cli.data.labels.kinds import signs
from sps_cli.model.assessment import (
    ClassFigures,
    ClassMetrics,
    LabelSetMetrics,
    Measurement,
    Metrics,
    NumberMetrics,
    Retrieval,
)
from sps_cli.model.linear import LinearModel
from sps_cli.native.matrix import Matrix
from sps_cli.settings import ONE_CLASS
from sps_cli.system.arrays import Array, Floats
from sps_cli.values import RANKS

LARGEST_CONFUSION = 1000  # classes


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def area_under_curve(scores: Floats, positive: Array) -> float | None:
    """The chance that a positive row scores above a negative one, ties counting half."""
    negatives = np.sort(scores[~positive])
    positives = np.sort(scores[positive])
    below = sum(int(np.searchsorted(negatives, positives, side).sum()) for side in ("left", "right"))
    return _ratio(below / 2, len(negatives) * len(positives))


def mean_loss(model: LinearModel, scores: Floats, truth: Array, weights: Floats | None) -> float | None:
    """The weighted mean of the model's loss, summed over classifiers."""
    weights = np.ones(len(truth)) if weights is None else weights
    if model.problem["class_weights"] is not None:
        weights = weights * np.asarray(model.problem["class_weights"])[truth]
    if model.loss is None:
        return None
    if model.problem["loss"] == ONE_CLASS:
        return _ratio(weights @ np.maximum(-scores[0], 0) / model.problem["nu"], weights.sum())
    offsets = np.zeros(len(truth), np.int64)
    no_entries = Matrix(offsets, offsets, None, None, None, 0)
    if model.loss.joins_classes:
        from sps_cli.native.joint import JointTerms

        terms = JointTerms(
            no_entries, truth.astype(np.float64), weights, len(scores), not model.loss.has_kinks, 1
        )
        by_rows = np.ascontiguousarray(scores.T)
        return _ratio(terms.loss_along(by_rows, by_rows, 0.0, len(truth))[0], weights.sum())
    total = 0.0
    for k, row in enumerate(np.ascontiguousarray(scores)):
        if model.multilabel:
            targets = np.where(truth[:, k], 1.0, -1.0)
        else:
            targets = signs(truth, k, len(scores)) if model.classes else truth
        own_terms = Terms(no_entries, targets, weights, model.loss.constants, 1)
        total += own_terms.loss_along(row, row, 0.0, len(row))[0]
    return _ratio(total, weights.sum())


def _retrieval(actual: float, called: float, right: float, area: float | None) -> Retrieval:
    return Retrieval(_ratio(right, called), _ratio(right, actual), _ratio(2 * right, called + actual), area)


def _per_class(
    classes: list[str], actual: Array, called: Array, right: Array, areas: list[float | None]
) -> list[ClassFigures]:
    return [
        ClassFigures(label, int(actual[k]), _retrieval(actual[k], called[k], right[k], areas[k]))
        for k, label in enumerate(classes)
    ]


def _mean_of_defined(figures: list[float | None]) -> float | None:
    defined = [figure for figure in figures if figure is not None]
    return _ratio(sum(defined), len(defined))


def _mean_retrieval(per_class: list[ClassFigures]) -> Retrieval:
    """Averages over the classes that are true or predicted somewhere. An undefined share counts as 0."""
    present = [figures.retrieval for figures in per_class if figures.retrieval.f1 is not None]
    return Retrieval(
        precision=sum(each.precision or 0 for each in present) / len(present),
        recall=sum(each.recall or 0 for each in present) / len(present),
        f1=sum(each.f1 or 0 for each in present) / len(present),
        auc=_mean_of_defined([figures.retrieval.auc for figures in per_class]),
    )


def _of_label_sets(model: LinearModel, scores: Floats, truth: Array) -> LabelSetMetrics:
    predicted = model.threshold < scores.T
    actual = truth.sum(axis=0)
    called = predicted.sum(axis=0)
    right = (truth & predicted).sum(axis=0)
    areas = [area_under_curve(own, rows) for own, rows in zip(scores, truth.T, strict=True)]
    per_class = _per_class(model.classes, actual, called, right, areas)
    hits = np.take_along_axis(truth, model.ranked(scores, max(RANKS)), axis=1)
    return LabelSetMetrics(
        macro_f1=sum(figures.retrieval.f1 or 0 for figures in per_class) / len(per_class),
        precision_at={rank: float(hits[:, :rank].sum() / (rank * len(truth))) for rank in RANKS},
        hamming_loss=float(np.mean(truth != predicted)),
        accuracy=float(np.mean((truth == predicted).all(axis=1))),
        retrieval=_retrieval(actual.sum(), called.sum(), right.sum(), _mean_of_defined(areas)),
        per_class=per_class,
    )


def _of_classes(model: LinearModel, scores: Floats, truth: Array) -> ClassMetrics:
    count = len(model.classes)
    predicted = model.decide(scores)
    actual = np.bincount(truth, minlength=count)
    called = np.bincount(predicted, minlength=count)
    right = np.bincount(truth[truth == predicted], minlength=count)
    own_scores = scores if count > 2 else (-scores[0], scores[0])
    areas = [area_under_curve(own, truth == k) for k, own in enumerate(own_scores)]
    per_class = _per_class(model.classes, actual, called, right, areas)
    confusion = None
    if count <= LARGEST_CONFUSION:
        confusion = np.bincount(truth * count + predicted, minlength=count**2).reshape(count, count).tolist()
    positive = model.positive
    return ClassMetrics(
        accuracy=float(right.sum() / len(truth)),
        baseline_accuracy=float(actual.max() / len(truth)),
        baseline_class=model.classes[actual.argmax()],
        balanced_accuracy=float(np.mean(right[actual > 0] / actual[actual > 0])),
        retrieval=_mean_retrieval(per_class) if positive is None else per_class[positive].retrieval,
        positive_class=model.positive_class,
        confusion=confusion,
        per_class=per_class,
    )


def _of_numbers(model: LinearModel, scores: Floats, truth: Floats) -> NumberMetrics:
    errors = truth - scores[0]
    unexplained = _ratio(np.square(errors).sum(), np.square(truth - truth.mean()).sum())
    return NumberMetrics(
        mae=float(np.abs(errors).mean()),
        baseline_mae=float(np.abs(truth - np.median(truth)).mean()),
        median_absolute_error=float(np.median(np.abs(errors))),
        rmse=float(np.sqrt(np.square(errors).mean())),
        r2=None if unexplained is None else 1 - unexplained,
        share_below=float(np.mean(errors <= 0)),
    )


_METRICS_BY_USE: dict[str, Callable[[LinearModel, Floats, Array], Metrics]] = {
    "classes": _of_classes,
    "sets": _of_label_sets,
    "numbers": _of_numbers,
}


def measure(model: LinearModel, scores: Floats, truth: Array, weights: Floats | None) -> Measurement:
    """`truth` is what `Labels.truth` gives for this model. Weights count in the loss alone."""
    with np.errstate(all="ignore"):
        metrics = _METRICS_BY_USE[model.labels](model, scores, truth)
        loss = mean_loss(model, scores, truth, weights)
        penalty = model.penalty()
    objective = None if loss is None or penalty is None else loss + penalty
    return Measurement(len(truth), metrics, loss, objective)
