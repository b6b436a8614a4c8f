"""Scores that decide as LIBLINEAR's do, even where the last bit decides.

That is usual for one class, whose support vectors lie on the boundary.
"""

from collections.abc import Iterator

import numpy as np

from sps_cli.model.scoring import aligned
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats
from sps_cli.workflows.predict import Scorer

NEAR_TIE = 1e-9  # of the scores' size: far more than the order of a sum can change


class InOrderScorer(Scorer):
    """Sums a row that is near a tie again, from its first entry to its last."""

    def _runs(self, matrix: Matrix, features: Array) -> Iterator[tuple[slice, Floats]]:
        for rows, scores in super()._runs(matrix, features):
            yield rows, self._with_ties_in_order(matrix.take(rows), features, scores)

    def _with_ties_in_order(self, matrix: Matrix, features: Array, scores: Floats) -> Floats:
        model = self._model
        if not model.classes or not np.isfinite(scores).all():
            return scores
        rival = model.threshold if len(scores) == 1 else np.partition(scores, -2, axis=0)[-2]
        size = max(float(np.abs(scores).max(initial=1.0)), float(np.abs(model.intercept).max()))
        near = np.flatnonzero(np.abs(scores.max(axis=0) - rival) <= NEAR_TIE * size)
        if len(near):
            values, columns, offsets = matrix.take(near).to_csr()
            rows = np.repeat(np.arange(len(near)), np.diff(offsets))
            by_column = aligned(np.asarray(model.coef), *model.locate(features))
            for own, weights, offset in zip(scores, by_column, model.intercept, strict=True):
                own[near] = np.bincount(rows, weights[columns] * values, len(near)) + offset
        return scores
