"""A model of LIBLINEAR's problem, with its order of labels and its meaning of -wi."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import LabelledRows, RawData
from sps_cli.data.labels.kinds import Classes, Labels
from sps_cli.model.liblinear import in_label_order, integer_labels
from sps_cli.model.linear import LinearModel
from sps_cli.model.results import TrainingResult
from sps_cli.problem.losses import make_loss
from sps_cli.settings import ONE_CLASS, Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.reporter import Caution
from sps_cli.system.resources import usable_threads
from sps_cli.workflows.caller import Caller
from sps_cli.workflows.liblinear.parameters import Parameters
from sps_cli.workflows.setbacks import Setback
from sps_cli.workflows.task import Task
from sps_cli.workflows.train import train

OTHER_LABELS = "for other labels, use `sps train`"


class Part(NamedTuple):
    """One fit that the model needs. There is one, unless -wi gives each class a problem of its own."""

    labels: Labels
    settings: Settings
    scale: float  # LIBLINEAR's objective over ours


class TrainedPart(NamedTuple):
    part: Part
    model: LinearModel
    result: TrainingResult
    setbacks: list[Setback]


def last_index(rows: LabelledRows) -> int:
    """LIBLINEAR counts the features up to the largest index that is written, even with the value 0."""
    return max(int(rows.features.max(initial=0)), rows.origin.last_zero)


def with_middle_rho(model: LinearModel, rows: LabelledRows, parameters: Parameters) -> LinearModel:
    """Gives a one-class model LIBLINEAR's rho.

    The best rho has a share nu of the rows' scores below it. Where that is a whole number of rows, any value
    up to the next score is as good, and LIBLINEAR takes the middle.
    """
    if parameters.solver.loss != ONE_CLASS:
        return model
    unshifted = replace(model, intercept=np.zeros(1))
    scores = np.sort(unshifted.scores(rows.matrix, rows.features, usable_threads(parameters.threads))[0])
    below = parameters.nu * len(scores)
    ends = scores[[math.ceil(below) - 1, min(math.floor(below), len(scores) - 1)]]
    return replace(model, intercept=-ends.mean(keepdims=True))


def unknown_weights(labels: Labels, parameters: Parameters) -> Iterator[Caution]:
    if isinstance(labels, Classes):
        present = integer_labels(labels.classes, OTHER_LABELS)
        for label, _ in parameters.weights:
            if label not in present:
                yield Caution("idle_option", f"-w{label} has no effect, as no row has that label")


def parts_of(labels: Labels, parameters: Parameters) -> list[Part]:
    """Every class must have a row."""
    if not isinstance(labels, Classes):
        return [_part(labels, parameters, labels.rows, None)]
    weights = _class_weights(labels, parameters)
    if (weights == 1).all():
        return [_part(labels, parameters, labels.rows, None)]
    if len(weights) <= 2 or make_loss(parameters.solver.loss).joins_classes:
        return [_weighted_part(labels, parameters, weights)]
    # A class's weight counts only where it is the positive one.
    return [
        _weighted_part(_against_rest(labels, place), parameters, np.array([1.0, weight]))
        for place, weight in enumerate(weights)
    ]


def _against_rest(labels: Classes, place: int) -> Classes:
    return Classes(["-1", "1"], np.equal(labels.codes, place).astype(np.int32))


def _class_weights(labels: Classes, parameters: Parameters) -> Floats:
    numbers = integer_labels(labels.classes, OTHER_LABELS)
    products = [math.prod(w for named, w in parameters.weights if named == number) for number in numbers]
    return np.array(products, np.float64)


def _weighted_part(labels: Classes, parameters: Parameters, weights: Floats) -> Part:
    by_class = dict(zip(labels.classes, weights.tolist(), strict=True))
    declared = Classes(labels.classes, labels.codes, labels.places, declared=True)  # so a weight may be 0
    return _part(declared, parameters, float(weights @ labels.totals()), by_class)


def _part(
    labels: Labels, parameters: Parameters, total_weight: float, by_class: dict[str, float] | None
) -> Part:
    settings = parameters.settings(total_weight or 1.0, by_class)
    if settings.loss == ONE_CLASS:
        return Part(labels, settings, (parameters.nu * labels.rows) ** 2)
    return Part(labels, settings, parameters.c * total_weight)


def joined(models: list[LinearModel], labels: Labels, parameters: Parameters) -> LinearModel:
    """Makes LIBLINEAR's model from those of the parts."""
    model = models[0]
    if parameters.solver.loss == ONE_CLASS:
        multiplier_sum = parameters.nu * labels.rows  # ours sum to 1
        return replace(
            model, coef=multiplier_sum * np.asarray(model.coef), intercept=multiplier_sum * model.intercept
        )
    if not isinstance(labels, Classes):
        return model
    if len(models) > 1:
        coef = np.concatenate([np.asarray(own.coef) for own in models])
        intercept = np.concatenate([own.intercept for own in models])
        model = replace(model, classes=labels.classes, coef=coef, intercept=intercept)
    return in_label_order(model, listed_order(labels))


def listed_order(labels: Classes) -> list[int]:
    """LIBLINEAR lists the classes by first occurrence, except that +1 comes before -1."""
    if integer_labels(labels.classes, OTHER_LABELS) == [-1, 1]:
        return [1, 0]
    _, first_rows = np.unique(labels.codes, return_index=True)
    return np.argsort(first_rows).tolist()


def train_parts(rows: RawData, parameters: Parameters, caller: Caller) -> list[TrainedPart]:
    return [_train_part(rows, part, parameters, caller) for part in parts_of(rows.labels, parameters)]


def _train_part(rows: RawData, part: Part, parameters: Parameters, caller: Caller) -> TrainedPart:
    trained = train(Task(part.settings, lambda: replace(rows, labels=part.labels)), caller)
    return TrainedPart(
        part, with_middle_rho(trained.model, rows, parameters), trained.result, trained.setbacks
    )
