"""The mean loss over rows. Every sum over rows passes through here, whichever threads or ranks hold them."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

import sps_cli.native  # noqa: F401 (it must load OpenMP first)
from sps_cli._kernels import Smoothing, Terms
from sps_cli.native.matrix import Matrix
from sps_cli.problem.certificate import Cut
from sps_cli.problem.columns import Columns
from sps_cli.problem.losses import Loss
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.crowding import Crowding
from sps_cli.system.team import Watch


class Evaluation(NamedTuple):
    value: float
    cut: Cut  # touches the loss at the point
    kinks: int = 0


@dataclass
class Work:
    """Counted, so that it is the same on every machine."""

    products: int = 0  # of a row with a vector: the FEV
    factorisations: int = 0


class Oracle:
    """`weights` must average 1 over all rows. `rows` counts those of the whole team."""

    scores_per_row = 1

    def __init__(
        self,
        columns: Columns,
        targets: Floats,
        weights: Floats,
        loss: Loss,
        threads: int,
        watch: Watch,
        work: Work | None = None,
        crowding: Crowding | None = None,
        matrix: Matrix | None = None,
    ) -> None:
        self.crowding = crowding
        self.columns, self.loss, self.threads, self.watch = columns, loss, threads, watch
        self.team = columns.team
        self.dimension = columns.count * self.scores_per_row
        self.work = work or Work()  # shared with subsets
        self.matrix = matrix = columns.matrix if matrix is None else matrix
        self.targets, self.weights = targets, weights
        self.terms = self._make_terms()
        self.local_rows, nonzeros = zip(*self.team.gather((matrix.rows, matrix.nonzeros)), strict=True)
        self.rows: int = sum(self.local_rows)
        self.nonzeros: int = sum(nonzeros)

    def _make_terms(self) -> Terms:
        return Terms(self.matrix, self.targets, self.weights, self.loss.constants, self.threads)

    def smoothing(self) -> Smoothing:
        return Smoothing(self.terms)

    def by_rows(self) -> Floats:
        """Zeros for the local rows' scores or multipliers."""
        return np.zeros(self.matrix.rows)

    def to_data(self, x: Floats) -> Floats:
        """x as the kernels take it. Their sums of rows have the same form."""
        return self.columns.to_data(x)

    def row_sum(self, multipliers: Floats) -> tuple[Floats, float]:
        """Of the local rows times their weights and multipliers. Also the sum of those factors' sizes."""
        weighted = self.weights * multipliers
        return self.matrix.combine(weighted, self.threads), float(np.abs(weighted).sum())

    def peaks(self, exact: bool) -> Floats:
        """For each weight, at least the largest magnitude in its column."""
        return self.columns.peaks(exact)

    def subset(self, rows: Integers) -> Self:
        """The mean over some local rows of each member, in the given order."""
        shared = self.loss, self.threads, self.watch, self.work, self.crowding
        return type(self)(
            self.columns, self.targets[rows], self.weights[rows], *shared, self.matrix.take(rows)
        )

    def with_columns(self, columns: Columns) -> "Oracle":
        """The same mean on a subset of the columns."""
        shared = self.loss, self.threads, self.watch, self.work, self.crowding
        return Oracle(columns, self.targets, self.weights, *shared)

    def monitor(self) -> "Oracle":
        """The same mean with an FEV count of its own, and deaf to requests to stop."""
        other = copy.copy(self)
        other.work, other.watch = Work(), Watch()
        return other

    @property
    def fev(self) -> int:
        return self.work.products

    def count(self, products: float) -> None:
        self.work.products += int(products)

    def total(self, local: Floats) -> Floats:
        """The sum over ranks."""
        return self.team.sum(local)

    def total_of(self, local: float) -> float:
        return local if self.team.size == 1 else float(self.team.sum(np.array([local], np.float64))[0])

    def check_stop(self) -> None:
        """Unwinds the solver after a signal or the time limit. Each pass over the rows here calls it."""
        if self.crowding:
            self.crowding.look()
        self.watch.check(self.team)

    def mean_row(self, local: Floats, rows: int | None = None) -> Floats:
        """A kernel's sum of multiples of rows, as a mean in the solver's columns."""
        self.check_stop()
        mean = self.total(local[: self.dimension]) / (rows or self.rows)
        first = 0 if self.columns.scaled else self.matrix.columns
        mean[first:] *= self.columns.factors[first:]
        return mean

    def scores(self, x: Floats, out: Floats | None = None, rows: int | None = None) -> Floats:
        """The local rows' products with x. With `out`, only the leading ones; `rows` is the team's count."""
        return self.scores_in_data(self.to_data(x), self.by_rows() if out is None else out, rows)

    def scores_in_data(self, raw: Floats, out: Floats, rows: int | None = None) -> Floats:
        """The same for a point in the form that `to_data` gives."""
        self.check_stop()
        self._multiply(raw, out)
        self.count((rows or self.rows) * self.scores_per_row)
        return out

    def _multiply(self, raw: Floats, out: Floats) -> None:
        self.matrix.multiply(raw, raw[-1], out, self.threads)

    def scores_unless_zero(self, x: Floats) -> Floats:
        """At x = 0 the scores need no pass."""
        return self.scores(x) if x.any() else self.by_rows()

    def loss_at(self, scores: Floats) -> float:
        return self.loss_along(scores, scores, 0.0)

    def loss_along(self, scores: Floats, along: Floats, step: float) -> float:
        """The mean loss at scores + step * along."""
        return float(self.total(self.terms.loss_along(scores, along, step, len(scores)))[0]) / self.rows

    def typical_residual(self, scores: Floats | float) -> float:
        """The mean distance of a regression's scores from its targets. A classifier's is the margin, 1."""
        if self.loss.classifies:
            return 1.0
        return self.total_of(float((self.weights * np.abs(self.targets - scores)).sum())) / self.rows or 1.0

    def residual_per_multiplier(self, scores: Floats | float) -> float:
        """The unit of a regression's smoothing and of its penalty. For a classifier it is 1."""
        if self.loss.classifies:
            return 1.0
        return self.loss.residual_per_multiplier(self.typical_residual(scores))

    def evaluate(self, x: Floats) -> Evaluation:
        """Loss and subgradient in one pass."""
        rows, raw = self.matrix.rows, self.to_data(x)
        row_sum = np.zeros(len(raw))
        sums = self.terms.sweep(raw, self.by_rows(), self.by_rows(), row_sum, 0, rows)
        return self.evaluation(sums, row_sum, self.rows)

    def evaluation(self, local_sums: Floats, local_row_sum: Floats, rows: int) -> Evaluation:
        value, dual, mass, kinks, products = self.total(local_sums).tolist()
        self.count(products)
        cut = Cut(dual / rows, self.mean_row(local_row_sum, rows), mass / rows)
        return Evaluation(value / rows, cut, int(kinks) if self.loss.has_kinks else 0)

    def cut_of(self, multipliers: Floats) -> Cut:
        """The cut of any feasible multipliers."""
        dual, positive, negative = self.total(self.terms.dual_sums(multipliers)).tolist()
        mean_row = self.mean_row(self.row_sum(multipliers)[0])
        return Cut(dual / self.rows, mean_row, (positive + negative) / self.rows)

    def shrunk_cut(self, multipliers: Floats, cut: Cut, factor: float) -> Cut:
        """The cut of `factor` times the multipliers, from their own. It needs no pass."""
        dual = self.total_of(float(self.terms.dual_sums(factor * multipliers)[0]))
        return Cut(dual / self.rows, factor * cut.minus_gradient, cut.mass)

    def steepest_change(self, scores: Floats, multipliers: Floats, direction: Floats) -> Floats:
        """What the row sum gains if the leading rows on a kink take the steepest subgradient along it."""
        rows, least, greatest = self.terms.kinks(scores)
        kinks, raw, along = self.matrix.take(rows), self.to_data(direction), np.empty(len(rows))
        kinks.multiply(raw, raw[-1], along, self.threads)
        self.count(self.total_of(len(rows)))
        change = self.weights[rows] * (np.where(along < 0, greatest, least) - multipliers[rows])
        return kinks.combine(change, self.threads)

    def intervals(self) -> Floats:
        """The least and the greatest multiplier of each local row."""
        if self.loss.has_prox:
            return self.terms.intervals()
        ends = [np.minimum(self.targets, 0), np.maximum(self.targets, 0)]
        return np.array(ends) if self.loss.classifies else np.outer([-1.0, 1.0], np.ones(len(self.targets)))

    def balanced(self, multipliers: Floats) -> Floats:
        """With those of one sign shrunk until all sum to 0."""
        _, positive, negative = self.total(self.terms.dual_sums(multipliers)).tolist()
        if positive == negative:
            return multipliers
        heavy = multipliers > 0 if positive > negative else multipliers < 0
        return np.where(heavy, multipliers * (min(positive, negative) / max(positive, negative)), multipliers)

    def column_means(self, matrix: Matrix, weights: Floats, squared: bool) -> Floats:
        """For each weight, its column's mean magnitude or square. Only the rows of `matrix` have weight."""
        constant = self.columns.constant ** (2 if squared else 1)
        local = np.append(
            matrix.column_sums(weights, self.columns.scale, squared, self.threads), weights.sum() * constant
        )
        return np.repeat(self.total(local[: self.columns.count]) / self.rows, self.scores_per_row)
