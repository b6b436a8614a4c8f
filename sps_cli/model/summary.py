"""What a model holds, for a first look."""

from typing import Any

import numpy as np

from sps_cli.model.linear import LinearModel


def labels_of(model: LinearModel) -> dict[str, Any]:
    positive = None if model.positive is None else model.classes[model.positive]
    named = {"classes": model.classes, "label_column": model.label_column, "positive_class": positive}
    return named | {key: model.problem[key] for key in ("multilabel", "threshold") if key in model.problem}


def summarise(model: LinearModel, top: int) -> dict[str, Any]:
    sizes = np.abs(model.coef).ravel()
    largest = []
    for place in np.argsort(-sizes, kind="stable")[: min(top, np.count_nonzero(sizes))].tolist():
        classifier, column = divmod(place, len(model.features))
        largest.append(
            {
                "feature": int(model.features[column]),
                "name": model.feature_names[column] if model.feature_names else None,
                "class": model.classes[classifier - len(model.coef)] if model.classes else None,
                "weight": float(model.coef[classifier, column]),
            }
        )
    return {
        "kind": "model",
        **labels_of(model),
        "features": len(model.features),
        "nonzero_weights": int(np.count_nonzero(sizes)),
        "intercept": model.intercept.tolist(),
        "problem": model.problem | {"scale": model.problem["scale"] is not None},
        "result": model.result,
        "largest_weights": largest,
    }
