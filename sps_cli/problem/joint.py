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

ON_KINK = 1e-12  # classes this close are tied, as in native/losses.h


class JointOracle(Oracle):
    """A row has a score and a multiplier for each class, and its target is the number of its true class."""

    terms: JointTerms
    scores_per_row: int

    def __init__(self, columns: Columns, targets: Floats, weights: Floats, loss: Loss, *more: Any) -> None:
        self.scores_per_row = int(loss.constants["classes"])
        super().__init__(columns, targets, weights, loss, *more)

    def _make_terms(self) -> JointTerms:
        return self.terms_of(None)

    def terms_of(self, rows: Integers | None) -> JointTerms:
        """Makes the kernel of some local rows, or for None of all."""
        matrix = self.matrix
        targets = self.targets
        weights = self.weights
        if rows is not None:
            matrix = matrix.take(rows)
            targets = targets[rows]
            weights = weights[rows]
        smooth = not self.loss.has_kinks
        return JointTerms(matrix, targets, weights, self.scores_per_row, smooth, self.threads)

    @cached_property
    def of_one_score(self) -> Oracle:
        """An oracle with one score a row, for sums over the same rows that need no loss."""
        return Oracle(
            self.columns,
            self.targets,
            self.weights,
            Piecewise(),
            self.threads,
            self.watch,
            self.work,
            self.crowding,
            self.matrix,
        )

    def smoothing(self) -> JointSmoothing:
        return JointSmoothing(self.terms)

    def row_steps(self, multipliers: Floats, offset_share: float = 1.0) -> RowSteps:
        """Makes the kernel of coordinate steps. They move the constant column by only `offset_share`."""
        metric = self.columns.to_data(self.columns.factors)
        metric[-1] *= offset_share
        return RowSteps(self.terms, multipliers, metric, self.row_squares + metric[-1])

    @cached_property
    def row_squares(self) -> Floats:
        """Each local row's squared length, without the constant column."""
        return self.matrix.row_squares(self.columns.scale, self.threads)

    def by_rows(self) -> Floats:
        return np.zeros((self.matrix.rows, self.scores_per_row))

    def by_columns(self, raw: Floats) -> Floats:
        """Views a vector of the kernels as a matrix of columns by classes, without its padding."""
        return raw.reshape(-1, self.terms.stride)[: self.columns.count, : self.scores_per_row]

    def _scale_in_place(self, by_columns: Floats) -> None:
        first_scaled = 0 if self.columns.scaled else self.matrix.columns
        by_columns[first_scaled:] *= self.columns.factors[first_scaled:, None]

    def to_data(self, x: Floats) -> Floats:
        raw = aligned_zeros(self.terms.length)
        weights = self.by_columns(raw)
        weights[:] = x.reshape(-1, self.scores_per_row)
        self._scale_in_place(weights)
        return raw

    def from_data(self, raw: Floats) -> Floats:
        """Undoes `to_data`."""
        return (self.by_columns(raw) / self.columns.factors[:, None]).ravel()

    def mean_row(self, local: Floats, rows: int | None = None) -> Floats:
        self.check_stop()
        share = 1 / (rows or self.rows)
        mean = self.total((self.by_columns(local) * share).ravel())
        self._scale_in_place(mean.reshape(-1, self.scores_per_row))
        return mean

    def row_sum(self, multipliers: Floats) -> tuple[Floats, float]:
        weighted = self.weights[:, None] * multipliers
        return self.terms.combine(weighted), float(np.abs(weighted).sum())

    def accurate_scores(self, x: Floats) -> Floats:
        """Returns each score less the first class's, so that a part common to all costs no digits."""
        from sps_cli.native.accurate import accurate_products

        self.count(self.rows * self.scores_per_row)
        first, *others = (self.columns.to_data(own) for own in x.reshape(-1, self.scores_per_row).T)
        scores = self.by_rows()
        for place, own in enumerate(others, 1):
            difference = own - first
            of_first = own - difference
            rounding = (own - (difference + of_first)) + (of_first - first)
            for part in (difference, rounding):
                scores[:, place] += accurate_products(self.matrix, part, part[-1])
        return scores

    def accurate_slopes(self, multipliers: Floats) -> Floats:
        """A row's multipliers sum to 0 but for their rounding, which a large column would make a slope."""
        slopes = super().accurate_slopes(multipliers).reshape(-1, self.scores_per_row)
        centred: Floats = slopes - slopes.mean(axis=1, keepdims=True)
        return centred.ravel()

    def peaks(self, exact: bool) -> Floats:
        return np.repeat(self.columns.peaks(exact), self.scores_per_row)

    def _multiply(self, raw: Floats, out: Floats) -> None:
        self.terms.multiply(raw, out)

    def steepest_change(self, scores: Floats, multipliers: Floats, direction: Floats) -> Floats:
        """A row is on a kink where classes tie for its greatest loss. The one that rises fastest is taken."""
        rows = np.flatnonzero(self.terms.leads(scores) <= ON_KINK)
        on_kinks = self.terms_of(rows)
        along = np.empty((len(rows), self.scores_per_row))
        on_kinks.multiply(self.to_data(direction), along)
        self.count(self.total_of(along.size))
        true_class = self._indicators(self.targets[rows])
        heights = scores[rows] - true_class
        tied = heights >= heights.max(axis=1, keepdims=True) - ON_KINK
        fastest = self._indicators(np.where(tied, along, -np.inf).argmax(axis=1))
        return on_kinks.combine(self.weights[rows, None] * (true_class - fastest - multipliers[rows]))

    def _indicators(self, classes: Floats | Integers) -> Floats:
        """Returns a row for each of the given classes, with 1 in its place and 0 elsewhere."""
        return (np.arange(self.scores_per_row) == classes[:, None]).astype(np.float64)

    def balanced(self, multipliers: Floats) -> Floats:
        """Shrinks some multipliers until those of each class sum to 0.

        A row sends -u_k from its own class to class k, so what leaves each class must equal what enters it.
        """
        classes = self.scores_per_row
        true_class = self.targets.astype(np.intp)
        sent = np.maximum(-multipliers, 0)
        arriving = [np.bincount(true_class, self.weights * to_class, classes) for to_class in sent.T]
        flows = self.total(np.array(arriving, np.float64).T.ravel()).reshape(classes, classes)
        sent *= circulation_shares(flows)[true_class]
        sent[np.arange(len(true_class)), true_class] = -np.minimum(sent.sum(axis=1), 1.0)
        return -sent
