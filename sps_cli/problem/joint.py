"""The oracle of a loss that joins the classes: x holds each column's weights for all classes in turn."""

from functools import cached_property
from typing import Any

import numpy as np

from sps_cli.native.joint import JointSmoothing, JointTerms, aligned_zeros
from sps_cli.native.joint_ascent import RowSteps
from sps_cli.problem.columns import Columns
from sps_cli.problem.flows import circulation_shares
from sps_cli.problem.losses import Loss, Piecewise
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats, Integers

ON_KINK = 1e-12  # as in native/losses.h


class JointOracle(Oracle):
    """The targets number the true classes."""

    terms: JointTerms
    scores_per_row: int

    def __init__(self, columns: Columns, targets: Floats, weights: Floats, loss: Loss, *more: Any) -> None:
        self.scores_per_row = int(loss.constants["classes"])
        super().__init__(columns, targets, weights, loss, *more)

    def _make_terms(self) -> JointTerms:
        return self.terms_of(None)

    def terms_of(self, rows: Integers | None) -> JointTerms:
        """Of some local rows, or of all."""
        matrix, chosen = (self.matrix, slice(None)) if rows is None else (self.matrix.take(rows), rows)
        smooth = not self.loss.has_kinks
        return JointTerms(
            matrix, self.targets[chosen], self.weights[chosen], self.scores_per_row, smooth, self.threads
        )

    @cached_property
    def of_one_score(self) -> Oracle:
        """For sums over the same rows that need no loss."""
        shared = self.threads, self.watch, self.work, self.crowding, self.matrix
        return Oracle(self.columns, self.targets, self.weights, Piecewise(), *shared)

    def smoothing(self) -> JointSmoothing:
        return JointSmoothing(self.terms)

    def row_steps(self, multipliers: Floats, offset_share: float = 1.0) -> RowSteps:
        """The constant column moves by only this share."""
        metric = self.columns.to_data(self.columns.factors)
        metric[-1] *= offset_share
        return RowSteps(self.terms, multipliers, metric, self.row_squares + metric[-1])

    @cached_property
    def row_squares(self) -> Floats:
        return self.matrix.row_squares(self.columns.scale, self.threads)

    def by_rows(self) -> Floats:
        return np.zeros((self.matrix.rows, self.scores_per_row))

    def by_columns(self, raw: Floats) -> Floats:
        """A view of what the kernels take and give, without their padding."""
        return raw.reshape(-1, self.terms.stride)[: self.columns.count, : self.scores_per_row]

    def _scale(self, weights: Floats) -> None:
        first = 0 if self.columns.scaled else self.matrix.columns
        weights[first:] *= self.columns.factors[first:, None]

    def to_data(self, x: Floats) -> Floats:
        raw = aligned_zeros(self.terms.length)
        (weights := self.by_columns(raw))[:] = x.reshape(-1, self.scores_per_row)
        self._scale(weights)
        return raw

    def from_data(self, raw: Floats) -> Floats:
        return (self.by_columns(raw) / self.columns.factors[:, None]).ravel()

    def mean_row(self, local: Floats, rows: int | None = None) -> Floats:
        self.check_stop()
        mean = self.total((self.by_columns(local) * (1 / (rows or self.rows))).ravel())
        self._scale(mean.reshape(-1, self.scores_per_row))
        return mean

    def row_sum(self, multipliers: Floats) -> tuple[Floats, float]:
        weighted = self.weights[:, None] * multipliers
        return self.terms.combine(weighted), float(np.abs(weighted).sum())

    def peaks(self, exact: bool) -> Floats:
        return np.repeat(self.columns.peaks(exact), self.scores_per_row)

    def _multiply(self, raw: Floats, out: Floats) -> None:
        self.terms.multiply(raw, out)

    def steepest_change(self, scores: Floats, multipliers: Floats, direction: Floats) -> Floats:
        rows = np.flatnonzero(self.terms.leads(scores) <= ON_KINK)
        kinks, along = self.terms_of(rows), np.empty((len(rows), self.scores_per_row))
        kinks.multiply(self.to_data(direction), along)
        self.count(self.total_of(along.size))
        own = np.arange(self.scores_per_row) == self.targets[rows, None]
        heights = scores[rows] - own
        tied = heights >= heights.max(axis=1, keepdims=True) - ON_KINK
        chosen = np.arange(self.scores_per_row) == np.where(tied, along, -np.inf).argmax(axis=1)[:, None]
        return kinks.combine(self.weights[rows, None] * (1.0 * own - chosen - multipliers[rows]))

    def balanced(self, multipliers: Floats) -> Floats:
        """With some shrunk until each class's sum to 0.

        A row sends -u_k from its own class to class k, so what leaves each class must equal what enters it.
        """
        own, count = self.targets.astype(np.intp), self.scores_per_row
        sent = np.maximum(-multipliers, 0)
        flows = [np.bincount(own, self.weights * to_class, count) for to_class in sent.T]
        sent *= circulation_shares(self.total(np.array(flows, np.float64).T.ravel()).reshape(count, count))[
            own
        ]
        sent[np.arange(len(own)), own] = -np.minimum(sent.sum(axis=1), 1.0)
        return -sent
