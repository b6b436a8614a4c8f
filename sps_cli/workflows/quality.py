"""How well a model fits its training rows."""

from typing import Any

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.data.label_sets import memberships
from sps_cli.model.linear import LinearModel
from sps_cli.system.arrays import Floats


def training_quality(model: LinearModel, data: Dataset, scores: Floats) -> dict[str, Any]:
    rows = model.result["rows"]
    if not model.classes:
        error = data.team.sum(np.abs(data.targets - scores[0]).sum(keepdims=True))[0]
        return {"train_accuracy": None, "train_mae": float(error / rows), "baseline_mae": data.median_error()}
    if data.label_sets:
        members, labels = memberships(data.label_sets)
        hits, called = (np.count_nonzero(own > model.threshold) for own in (scores[labels, members], scores))
        hits, both = data.team.sum(np.array([hits, called + len(labels)], np.float64))
        return {"train_accuracy": None, "train_micro_f1": float(2 * hits / (both or 1))}
    right = data.team.sum(np.array([np.count_nonzero(model.decide(scores) == data.codes)], np.float64))[0]
    totals = data.class_totals()
    return {
        "train_accuracy": float(right / rows),
        "baseline_accuracy": float(totals.max() / rows),
        "baseline_class": model.classes[totals.argmax()],
    }
