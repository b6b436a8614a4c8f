"""A model of LIBLINEAR's problem, with its order of labels and its meaning of -wi."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.liblinear import in_label_order, integer_labels
from sps_cli.model.linear import LinearModel
from sps_cli.problem.losses import make_loss
from sps_cli.settings import CLASSIFICATION_LOSSES, ONE_CLASS, Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.reporter import Caution
from sps_cli.workflows.fit import Hooks, fit
from sps_cli.workflows.liblinear.parameters import Parameters

OTHER_LABELS = "for other labels, use `sps train`"


class Part(NamedTuple):
    """One fit."""

    data: Dataset
    settings: Settings
    model: LinearModel
    scale: float  # LIBLINEAR's objective over ours


class Trained(NamedTuple):
    model: LinearModel
    parts: list[Part]  # one, or one for each class


def unknown_weights(data: Dataset, parameters: Parameters) -> Iterator[Caution]:
    if parameters.solver.loss in CLASSIFICATION_LOSSES:
        labels = integer_labels(data.classes, OTHER_LABELS)
        for label in (label for label, _ in parameters.weights if label not in labels):
            yield Caution("idle_option", f"-w{label} has no effect, as no row has that label")


def _listed_order(data: Dataset) -> list[int]:
    """By first occurrence, except that +1 comes before -1."""
    assert data.codes is not None
    if integer_labels(data.classes, OTHER_LABELS) == [-1, 1]:
        return [1, 0]
    return np.argsort(np.unique(data.codes, return_index=True)[1]).tolist()


def _class_weights(data: Dataset, parameters: Parameters) -> Floats:
    labels = integer_labels(data.classes, OTHER_LABELS)
    return np.array(
        [math.prod(w for named, w in parameters.weights if named == label) for label in labels], float
    )


def _fit(
    data: Dataset,
    parameters: Parameters,
    weights: Floats | None,
    start: LinearModel | None,
    hooks: Hooks | None,
) -> Part:
    total = data.rows if weights is None else float(weights @ data.class_totals())
    settings = parameters.settings(
        total or 1.0, None if weights is None else dict(zip(data.classes, weights.tolist(), strict=True))
    )
    scale = (parameters.nu * data.rows) ** 2 if settings.loss == ONE_CLASS else parameters.c * total
    return Part(data, settings, fit(data, settings, start, hooks), scale)


def train(
    data: Dataset, parameters: Parameters, start: Trained | None = None, hooks: Hooks | None = None
) -> Trained:
    """Every class must have a row. `start` and `hooks` are those of an earlier call on the same rows."""
    loss, earlier = parameters.solver.loss, start.model if start else None
    if loss not in CLASSIFICATION_LOSSES:
        part = _fit(data, parameters, None, earlier, hooks)
        factor = (
            parameters.nu * data.rows if loss == ONE_CLASS else 1.0
        )  # its multipliers sum to that, not to 1
        return Trained(
            replace(part.model, coef=factor * part.model.coef, intercept=factor * part.model.intercept),
            [part],
        )
    weights = _class_weights(data, parameters)
    if len(weights) <= 2 or (weights == 1).all() or make_loss(loss).joins_classes:
        part = _fit(data, parameters, None if (weights == 1).all() else weights, earlier, hooks)
        return Trained(in_label_order(part.model, _listed_order(data)), [part])
    # A class's weight counts only where it is the positive one.
    parts = []
    for k, weight in enumerate(weights):
        against_rest = replace(data, classes=["-1", "1"], codes=np.equal(data.codes, k).astype(np.int32))  # type: ignore[arg-type]
        parts.append(
            _fit(
                against_rest,
                parameters,
                np.array([1.0, weight]),
                start.parts[k].model if start else None,
                None,
            )
        )
    coef, intercept = (
        np.concatenate([getattr(part.model, name) for part in parts]) for name in ("coef", "intercept")
    )
    model = replace(parts[0].model, classes=data.classes, coef=coef, intercept=intercept)
    return Trained(in_label_order(model, _listed_order(data)), parts)
