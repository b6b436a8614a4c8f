"""The products of rows with a model's weights, in blocks whose size does not grow with the classes."""

from collections.abc import Iterator

import numpy as np

from sps_cli.model.weights import SparseWeights, Weights
from sps_cli.native.matrix import Matrix, dense_rows
from sps_cli.system.arrays import Array, Floats, Integers

BLOCK_SCORES = 1 << 20  # that are held at once, where a caller takes them in blocks
MANY_SCORES = 8  # a row. From here on, one pass with all weights of a feature beats a pass for each score
ALL = slice(None)


def blocks_of(count: int, scores_each: int) -> Iterator[slice]:
    """Cuts so many rows or classifiers into runs whose scores fit into a block. There is always one."""
    length = max(1, BLOCK_SCORES // max(scores_each, 1))
    for first in range(0, max(count, 1), length):
        yield slice(first, min(first + length, count))


def aligned(coef: Floats, places: Integers | None, known: Array | None) -> Floats:
    """Returns the weights of other columns, which are 0 unless those are `known` at these `places`."""
    if places is None or known is None:
        return coef
    weights = np.zeros((len(coef), len(places)))
    weights[:, known] = coef[:, places[known]]
    return weights


class RowScorer:
    """Scores rows of the same columns by some `classifiers`. `places` and `known` are those of `aligned`.

    They are None where the columns are the model's features. A score has the same bits in any block.
    """

    def __init__(
        self,
        coef: Weights,
        intercept: Floats,
        places: Integers | None,
        known: Array | None,
        classifiers: slice = ALL,
    ) -> None:
        self._intercept = intercept[classifiers]
        self._by_column: Matrix | None = None
        if isinstance(coef, SparseWeights):
            by_feature = coef.by_feature if classifiers == ALL else coef.by_feature_of(classifiers)
            self._by_column = (
                by_feature if places is None or known is None else _taken(by_feature, places, known)
            )
            return
        self._by_classifier = aligned(coef[classifiers], places, known)
        if len(coef) >= MANY_SCORES:
            self._by_column = dense_rows(self._by_classifier.T)
            del self._by_classifier

    def scores(self, matrix: Matrix, threads: int) -> Floats:
        """Returns one row of scores for each classifier."""
        if self._by_column is not None:
            by_rows = np.tile(self._intercept, (matrix.rows, 1))
            matrix.add_product(self._by_column, by_rows, threads)
            return by_rows.T
        scores = np.empty((len(self._intercept), matrix.rows))
        for weights, offset, out in zip(self._by_classifier, self._intercept, scores, strict=True):
            matrix.multiply(np.ascontiguousarray(weights), offset, out, threads)
        return scores

    def in_blocks(self, matrix: Matrix, threads: int) -> Iterator[tuple[slice, Floats]]:
        """Yields runs of rows with their scores."""
        for rows in blocks_of(matrix.rows, len(self._intercept)):
            is_whole = rows.stop - rows.start == matrix.rows
            yield rows, self.scores(matrix if is_whole else matrix.take(rows), threads)


def _taken(by_feature: Matrix, places: Integers, known: Array) -> Matrix:
    starts = by_feature.starts[places]
    ends = np.where(known, by_feature.ends[places], starts)
    return Matrix(starts, ends, by_feature.indices, by_feature.values, None, by_feature.columns)
