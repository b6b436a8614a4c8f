"""The reference problems in memory, and an independent judge of any solver's weights."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import sps_cli
from benchmarks.datasets import REFERENCE, path_of
from benchmarks.sizing import QUICK


class Loaded(NamedTuple):
    data: sps_cli.Data
    X: Any  # column j is feature j + 1, as LIBLINEAR and scikit-learn number them
    y: np.ndarray

    def objective(self, x: np.ndarray, l2: float) -> float:
        return float(l2 * x @ x + np.maximum(0, 1 - self.y * (self.X @ x)).mean())

    def weights(self, model: sps_cli.Model) -> np.ndarray:
        dense = np.zeros((len(model.coef), self.X.shape[1]))
        dense[:, model.features.astype(np.int64) - 1] = model.coef
        return dense[0] if len(dense) == 1 else dense


def load(name: str) -> Loaded:
    data = sps_cli.load(
        path_of(name), threads=1
    )  # once OpenMP has run, a forked peer that uses it would hang
    wide, labels = data.to_scipy(), data.labels
    X = scipy.sparse.csr_matrix(
        (wide.data, (wide.indices - 1).astype(np.int32), wide.indptr.astype(np.int32))
    )
    return Loaded(data, X, np.where(labels == labels.max(), 1.0, -1.0))


def settings_of(name: str) -> Iterator[dict[str, Any]]:
    """Yields each reference penalty of a set, with a lower and an upper bound on its optimum."""
    for entry in REFERENCE["optima"]:
        if entry["data"] == name:
            yield _on_stand_in(entry) if QUICK else entry


def _on_stand_in(entry: dict[str, Any]) -> dict[str, Any]:
    result = sps_cli.train(load(entry["data"]).data, l2=entry["l2"], tol=1e-9, threads=1).result
    return entry | {"lower": result["lower_bound"], "upper": result["objective"]}


def liblinear_weights(model: Any) -> np.ndarray:
    """For the label +1."""
    return np.array(model.get_decfun(model.get_labels().index(1))[0])
