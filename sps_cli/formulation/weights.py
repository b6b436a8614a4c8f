"""How much each row counts, from its own weight and that of its class."""

from typing import NamedTuple

import numpy as np

from sps_cli.data.dataset import LabelledRows
from sps_cli.data.labels.kinds import Classes
from sps_cli.data.labels.spelling import weights_by_class
from sps_cli.settings import Settings
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.values import parse_class_weights

# Outside these, the penalty that C stands for would leave the range of the settings.
LEAST_TOTAL = 1e-100
GREATEST_TOTAL = 1e100


class Weighting(NamedTuple):
    by_row: Floats  # they average 1
    by_class: Floats | None
    total: float  # of the weights as they were given


def weigh(data: LabelledRows, settings: Settings) -> Weighting:
    labels = data.labels
    rows = data.count_all_rows()
    weights = data.weights
    by_class = None
    if isinstance(labels, Classes) and settings.class_weight is not None:
        by_class = _class_weights(labels, weights, settings)
        weights = by_class[labels.codes] * data.weights_or_ones()
    if weights is None:
        return Weighting(np.ones(data.rows), None, rows)
    with np.errstate(over="ignore"):
        total = float(data.team.sum(weights.sum(keepdims=True))[0])
    if not LEAST_TOTAL < total < GREATEST_TOTAL:
        raise InputError(f"{data.name}: the weights sum to {total:g}; that must lie between 1e-100 and 1e100")
    if isinstance(labels, Classes) and not labels.declared and np.count_nonzero(labels.totals(weights)) < 2:
        raise InputError(f"{data.name}: only one class has any weight; training needs two classes")
    return Weighting(weights * (rows / total), by_class, total)


def _class_weights(labels: Classes, row_weights: Floats | None, settings: Settings) -> Floats:
    if settings.class_weight == "balanced":
        totals = labels.totals(row_weights)
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    return weights_by_class(parse_class_weights(settings.class_weight) or {}, labels.classes)
