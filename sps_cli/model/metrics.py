"""How good predictions are. A figure that is undefined for the rows at hand is None."""

from typing import Any

import numpy as np

import sps_cli.native  # noqa: F401 (it must load OpenMP first)
from sps_cli._kernels import Terms
from sps_cli.model.linear import LinearModel, signs
from sps_cli.native.matrix import Matrix
from sps_cli.settings import ONE_CLASS
from sps_cli.system.arrays import Array, Floats
from sps_cli.values import RANKS

LARGEST_CONFUSION = 1000  # classes


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def area_under_curve(scores: Floats, positive: Array) -> float | None:
    """The chance that a positive row scores above a negative one, ties counting half."""
    negatives, positives = np.sort(scores[~positive]), np.sort(scores[positive])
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
    offsets, total = np.zeros(len(truth), np.int64), 0.0
    no_entries = Matrix(offsets, offsets, None, None, None, 0)
    if model.loss.joins_classes:
        from sps_cli.native.joint import JointTerms

        terms = JointTerms(
            no_entries, truth.astype(np.float64), weights, len(scores), not model.loss.has_kinks, 1
        )
        by_rows = np.ascontiguousarray(scores.T)
        return _ratio(terms.loss_along(by_rows, by_rows, 0.0, len(truth))[0], weights.sum())
    for k, row in enumerate(np.ascontiguousarray(scores)):
        if model.multilabel:
            targets = np.where(truth[:, k], 1.0, -1.0)
        else:
            targets = signs(truth, k, len(scores)) if model.classes else truth
        total += Terms(no_entries, targets, weights, model.loss.constants, 1).loss_along(
            row, row, 0.0, len(row)
        )[0]
    return _ratio(total, weights.sum())


def _retrieval(actual: float, called: float, right: float) -> dict[str, float | None]:
    return {
        "precision": _ratio(right, called),
        "recall": _ratio(right, actual),
        "f1": _ratio(2 * right, called + actual),
    }


def _per_class(
    classes: list[str], actual: Array, called: Array, right: Array, areas: list[float | None]
) -> list[dict[str, Any]]:
    return [
        {
            "class": label,
            "rows": int(actual[k]),
            **_retrieval(actual[k], called[k], right[k]),
            "auc": areas[k],
        }
        for k, label in enumerate(classes)
    ]


def _mean_of_defined(figures: list[float | None]) -> float | None:
    defined = [figure for figure in figures if figure is not None]
    return _ratio(sum(defined), len(defined))


def _multilabel(model: LinearModel, scores: Floats, truth: Array) -> dict[str, Any]:
    predicted = model.threshold < scores.T
    actual, called, right = (mask.sum(axis=0) for mask in (truth, predicted, truth & predicted))
    areas = [area_under_curve(own, rows) for own, rows in zip(scores, truth.T, strict=True)]
    per_class = _per_class(model.classes, actual, called, right, areas)
    micro = _retrieval(actual.sum(), called.sum(), right.sum())
    hits = np.take_along_axis(truth, model.ranked(scores, max(RANKS)), axis=1)
    return {
        "micro_f1": micro["f1"],
        "macro_f1": sum(entry["f1"] or 0 for entry in per_class) / len(per_class),
        **{f"precision_at_{k}": float(hits[:, :k].sum() / (k * len(truth))) for k in RANKS},
        "hamming_loss": float(np.mean(truth != predicted)),
        "accuracy": float(np.mean((truth == predicted).all(axis=1))),
        **micro,
        "auc": _mean_of_defined(areas),
        **dict.fromkeys(("balanced_accuracy", "positive_class", "confusion")),
        "classes": model.classes,
        "per_class": per_class,
    }


def _classification(model: LinearModel, scores: Floats, truth: Array) -> dict[str, Any]:
    count, predicted = len(model.classes), model.decide(scores)
    actual, called = np.bincount(truth, minlength=count), np.bincount(predicted, minlength=count)
    right = np.bincount(truth[truth == predicted], minlength=count)
    own_scores = scores if count > 2 else (-scores[0], scores[0])
    areas = [area_under_curve(own, truth == k) for k, own in enumerate(own_scores)]
    per_class = _per_class(model.classes, actual, called, right, areas)
    positive = model.positive
    summary = {key: per_class[positive or 0][key] for key in ("precision", "recall", "f1", "auc")}
    if positive is None:
        present = [entry for entry in per_class if entry["f1"] is not None]
        summary = {key: sum(entry[key] or 0 for entry in present) / len(present) for key in summary}
        summary["auc"] = _mean_of_defined(areas)
    confusion = None
    if count <= LARGEST_CONFUSION:
        confusion = np.bincount(truth * count + predicted, minlength=count**2).reshape(count, count).tolist()
    return {
        "accuracy": _ratio(right.sum(), len(truth)),
        "baseline_accuracy": _ratio(actual.max(), len(truth)),
        "baseline_class": model.classes[actual.argmax()],
        "balanced_accuracy": float(np.mean(right[actual > 0] / actual[actual > 0])),
        **summary,
        "positive_class": None if positive is None else model.classes[positive],
        "classes": model.classes,
        "confusion": confusion,
        "per_class": per_class,
    }


def _regression(predicted: Floats, truth: Floats) -> dict[str, Any]:
    errors = truth - predicted
    unexplained = _ratio(np.square(errors).sum(), np.square(truth - truth.mean()).sum())
    return {
        "mae": float(np.abs(errors).mean()),
        "baseline_mae": float(np.abs(truth - np.median(truth)).mean()),
        "median_absolute_error": float(np.median(np.abs(errors))),
        "rmse": float(np.sqrt(np.square(errors).mean())),
        "r2": None if unexplained is None else 1 - unexplained,
        "share_below": float(np.mean(errors <= 0)),
        **dict.fromkeys(("accuracy", "balanced_accuracy", "precision", "recall", "f1", "auc", "confusion")),
    }


def measure(model: LinearModel, scores: Floats, truth: Array, weights: Floats | None) -> dict[str, Any]:
    """`truth` holds places in `model.classes`, a mask of them for each row, or a regression's targets.

    Weights count in the loss alone.
    """
    of_classes = _multilabel if model.multilabel else _classification
    with np.errstate(all="ignore"):
        quality = of_classes(model, scores, truth) if model.classes else _regression(scores[0], truth)
        loss, penalty = mean_loss(model, scores, truth, weights), model.penalty()
    objective = None if loss is None or penalty is None else loss + penalty
    return {"rows": len(truth), **quality, "mean_loss": loss, "objective": objective}
