"""Judges a model's scores of its training rows one classifier at a time, so that they need not be kept."""

from typing import NamedTuple, Protocol

import numpy as np

from sps_cli.system.arrays import Array, Floats


class QualityTally(Protocol):
    """The sum of two, for other classifiers on the same rows, does not depend on their order."""

    def plus(self, other: "QualityTally") -> "QualityTally": ...


class OnlyScore(NamedTuple):
    scores: Floats

    def plus(self, other: QualityTally) -> QualityTally:
        raise AssertionError("these labels have one score")


class Winners(NamedTuple):
    """Each row's highest score so far, and its class. Of equal ones the first class wins."""

    scores: Floats
    classes: Array | int

    def plus(self, other: QualityTally) -> QualityTally:
        assert isinstance(other, Winners)
        # Of many classes, each takes few rows from those before it.
        rows = np.flatnonzero(other.scores >= self.scores)
        classes = np.full(len(self.scores), self.classes, np.int32)
        theirs = other.classes if isinstance(other.classes, int) else other.classes[rows]
        is_tie = other.scores[rows] == self.scores[rows]
        classes[rows] = np.where(is_tie, np.minimum(classes[rows], theirs), theirs)
        return Winners(np.maximum(self.scores, other.scores), classes)


class Hits(NamedTuple):
    """The pairs of a row and a label that are called, and those of them that are right."""

    called: int
    right: int

    def plus(self, other: QualityTally) -> QualityTally:
        assert isinstance(other, Hits)
        return Hits(self.called + other.called, self.right + other.right)
