"""What a model holds, for a first look."""

from typing import Any

import numpy as np

from sps_cli.model.linear import LinearModel


def label_keys(model: LinearModel) -> dict[str, Any]:
    """Returns what every output says of a model's labels."""
    named = {
        "classes": list(model.classes),
        "label_column": model.label_column,
        "positive_class": model.positive_class,
    }
    return named | {key: model.problem[key] for key in ("multilabel", "threshold") if key in model.problem}


def training_keys(model: LinearModel) -> dict[str, Any]:
    """Returns what the output of `train` says of the model itself."""
    problem = {key: model.problem[key] for key in ("loss", "l2", "l1")}
    return problem | label_keys(model) | {"nonzero_weights": model.nonzero_weights}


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
        **label_keys(model),
        "features": len(model.features),
        "nonzero_weights": int(np.count_nonzero(sizes)),
        "intercept": model.intercept.tolist(),
        "problem": model.problem | {"scale": model.problem["scale"] is not None},
        "result": model.result,
        "largest_weights": largest,
    }
