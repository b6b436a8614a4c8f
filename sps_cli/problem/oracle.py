"""The mean loss over rows. Every sum over rows passes through here, whichever threads or ranks hold them.

A row's score is its product with x, and its multiplier is minus the loss's derivative in that score. "Local"
rows are those of this member of the team. The kernels take x in the data's own columns: see `to_data`.
"""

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
    """The mean loss at a point."""

    value: float
    cut: Cut  # touches the loss at the point
    kinks: int = 0  # the number of rows that are on a kink


@dataclass
class Work:
    """What a solver has spent. It is counted and not timed, so that it is the same on every machine."""

    products: int = 0  # of a row with a vector: the FEV
    factorisations: int = 0
    cubed_orders: float = 0.0  # their sum, to which their cost is in proportion

    def count_factorisation(self, order: int, times: int = 1) -> None:
        self.factorisations += times
        self.cubed_orders += times * float(order) ** 3


class Oracle:
    """Gives the mean loss of some rows, its subgradients and its cuts.

    The rows' `weights` must average 1 over the whole team, and `rows` counts the rows of the whole team.
    `matrix` holds the local rows, where they are not all those of `columns`.
    """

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
        self.columns = columns
        self.targets = targets
        self.weights = weights
        self.loss = loss
        self.threads = threads
        self.watch = watch
        self.work = Work() if work is None else work  # shared with subsets
        self.crowding = crowding
        self.matrix = columns.matrix if matrix is None else matrix
        self.team = columns.team
        self.dimension = columns.count * self.scores_per_row
        self.terms = self._make_terms()
        sizes = self.team.gather((self.matrix.rows, self.matrix.nonzeros))
        self.local_rows = tuple(rows for rows, _ in sizes)  # of each member
        self.rows: int = sum(self.local_rows)
        self.nonzeros: int = sum(nonzeros for _, nonzeros in sizes)

    def _make_terms(self) -> Terms:
        return Terms(self.matrix, self.targets, self.weights, self.loss.constants, self.threads)

    def smoothing(self) -> Smoothing:
        """Makes the kernel of the smoothed loss."""
        return Smoothing(self.terms)

    def by_rows(self) -> Floats:
        """Returns zeros in the shape of the local rows' scores or multipliers."""
        return np.zeros(self.matrix.rows)

    def to_data(self, x: Floats) -> Floats:
        """Returns x as the kernels take it. Their sums of rows have the same form."""
        return self.columns.to_data(x)

    def row_sum(self, multipliers: Floats) -> tuple[Floats, float]:
        """Sums the local rows, each times its weight and multiplier, and also those factors' magnitudes."""
        weighted = self.weights * multipliers
        return self.matrix.combine(weighted, self.threads), float(np.abs(weighted).sum())

    def peaks(self, exact: bool) -> Floats:
        """Returns for each entry of x an upper bound on the magnitudes in its column."""
        return self.columns.peaks(exact)

    def subset(self, rows: Integers) -> Self:
        """Returns the oracle of some local rows of each member, in the given order."""
        return type(self)(
            self.columns,
            self.targets[rows],
            self.weights[rows],
            self.loss,
            self.threads,
            self.watch,
            self.work,
            self.crowding,
            self.matrix.take(rows),
        )

    def with_columns(self, columns: Columns) -> "Oracle":
        """Returns the oracle of the same rows on other columns."""
        return type(self)(
            columns, self.targets, self.weights, self.loss, self.threads, self.watch, self.work, self.crowding
        )

    def with_targets(self, targets: Floats) -> "Oracle":
        """Returns the oracle of another classifier on the same rows."""
        return type(self)(self.columns, targets, self.weights, self.loss, self.threads, self.watch, self.work)

    def monitor(self) -> "Oracle":
        """Returns a copy that counts its work apart, and that ignores requests to stop."""
        other = copy.copy(self)
        other.work = Work()
        other.watch = Watch()
        return other

    @property
    def fev(self) -> int:
        """The number of products of a row with a vector so far."""
        return self.work.products

    def count(self, products: float) -> None:
        """Adds products of the whole team to the FEV."""
        self.work.products += int(products)

    def total(self, local: Floats) -> Floats:
        """Sums an array over the team."""
        return self.team.sum(local)

    def total_of(self, local: float) -> float:
        """Sums a number over the team."""
        if self.team.size == 1:
            return local
        return float(self.team.sum(np.array([local], np.float64))[0])

    def check_stop(self) -> None:
        """Unwinds the solver after a signal or the time limit. Each pass over the rows here calls it."""
        if self.crowding:
            self.crowding.look()
        self.watch.check(self.team)

    def mean_row(self, local: Floats, rows: int | None = None) -> Floats:
        """Turns a kernel's sum of multiples of local rows into the team's mean, in the solver's columns.

        `rows` is the team's number of rows in the sum, if that is not all of them.
        """
        self.check_stop()
        mean = self.total(local[: self.dimension]) / (rows or self.rows)
        first_scaled = 0 if self.columns.scaled else self.matrix.columns
        mean[first_scaled:] *= self.columns.factors[first_scaled:]
        return mean

    def scores(self, x: Floats, out: Floats | None = None, rows: int | None = None) -> Floats:
        """Returns the local rows' products with x.

        Only as many leading rows are scored as fit into `out`. `rows` is then their number in the whole team.
        """
        if out is None:
            out = self.by_rows()
        return self.scores_in_data(self.to_data(x), out, rows)

    def scores_in_data(self, raw: Floats, out: Floats, rows: int | None = None) -> Floats:
        """Does what `scores` does, for a point in the form that `to_data` gives."""
        self.check_stop()
        self._multiply(raw, out)
        self.count((rows or self.rows) * self.scores_per_row)
        return out

    def _multiply(self, raw: Floats, out: Floats) -> None:
        self.matrix.multiply(raw, raw[-1], out, self.threads)

    def accurate_scores(self, x: Floats) -> Floats:
        """Returns scores that keep their digits however their terms cancel. That costs several passes."""
        from sps_cli.native.accurate import accurate_products

        self.count(self.rows)
        raw = self.to_data(x)
        return accurate_products(self.matrix, raw, raw[-1])

    def accurate_slopes(self, multipliers: Floats) -> Floats:
        """Returns the `minus_gradient` of these multipliers' cut, as accurately."""
        from sps_cli.native.accurate import accurate_sums

        by_score = multipliers.reshape(-1, self.scores_per_row).T
        sums = np.array([accurate_sums(self.matrix, self.weights * own) for own in by_score])
        self.check_stop()
        return self.total((sums[:, : self.columns.count] * self.columns.factors).T.ravel()) / self.rows

    def scores_unless_zero(self, x: Floats) -> Floats:
        """Returns the scores, and saves the pass over the rows if x is 0."""
        return self.scores(x) if x.any() else self.by_rows()

    def loss_at(self, scores: Floats) -> float:
        """Returns the mean loss at these scores."""
        return self.loss_along(scores, scores, 0.0)

    def loss_along(self, scores: Floats, along: Floats, step: float) -> float:
        """Returns the mean loss at scores + step * along."""
        local = self.terms.loss_along(scores, along, step, len(scores))
        return float(self.total(local)[0]) / self.rows

    def typical_residual(self, scores: Floats | float) -> float:
        """Returns the mean distance of a regression's scores from its targets, or a classifier's margin."""
        if self.loss.classifies:
            return 1.0
        local = float((self.weights * np.abs(self.targets - scores)).sum())
        mean = self.total_of(local) / self.rows
        return mean if mean else 1.0  # it serves as a unit, so it may not be 0

    def residual_per_multiplier(self, scores: Floats | float) -> float:
        """Returns the unit of a regression's smoothing and of its penalty. For a classifier it is 1."""
        if self.loss.classifies:
            return 1.0
        return self.loss.residual_per_multiplier(self.typical_residual(scores))

    def evaluate(self, x: Floats) -> Evaluation:
        """Computes the loss and a subgradient in one pass."""
        raw = self.to_data(x)
        row_sum = np.zeros(len(raw))
        sums = self.terms.sweep(raw, self.by_rows(), self.by_rows(), row_sum, 0, self.matrix.rows)
        return self.evaluation(sums, row_sum, self.rows)

    def evaluation(self, local_sums: Floats, local_row_sum: Floats, rows: int) -> Evaluation:
        """Turns what each member's `terms.sweep` gave into the mean over the team's `rows`."""
        value, dual, mass, kinks, products = self.total(local_sums).tolist()
        self.count(products)
        cut = Cut(dual / rows, self.mean_row(local_row_sum, rows), mass / rows)
        return Evaluation(value / rows, cut, int(kinks) if self.loss.has_kinks else 0)

    def cut_of(self, multipliers: Floats) -> Cut:
        """Returns the cut of any multipliers that lie within their `intervals`."""
        dual, positive, negative = self.total(self.terms.dual_sums(multipliers)).tolist()
        mean_row = self.mean_row(self.row_sum(multipliers)[0])
        return Cut(dual / self.rows, mean_row, (positive + negative) / self.rows)

    def shrunk_cut(self, multipliers: Floats, cut: Cut, factor: float) -> Cut:
        """Returns the cut of `factor` times the multipliers. Given their own `cut`, that needs no pass."""
        dual = self.total_of(float(self.terms.dual_sums(factor * multipliers)[0]))
        return Cut(dual / self.rows, factor * cut.minus_gradient, cut.mass)

    def steepest_change(self, scores: Floats, multipliers: Floats, direction: Floats) -> Floats:
        """Returns the change of the local row sum if rows on a kink take their steepest subgradient.

        That is the steepest along `direction`. Only the leading rows count, for which there are `scores`.
        """
        rows, least, greatest = self.terms.kinks(scores)
        on_kinks = self.matrix.take(rows)
        raw = self.to_data(direction)
        along = np.empty(len(rows))
        on_kinks.multiply(raw, raw[-1], along, self.threads)
        self.count(self.total_of(len(rows)))
        steepest = np.where(along < 0, greatest, least)
        return on_kinks.combine(self.weights[rows] * (steepest - multipliers[rows]), self.threads)

    def intervals(self) -> Floats:
        """Returns two arrays: the least and the greatest multiplier of each local row."""
        if self.loss.has_prox:
            return self.terms.intervals()
        if self.loss.classifies:
            return np.array([np.minimum(self.targets, 0), np.maximum(self.targets, 0)])
        return np.outer([-1.0, 1.0], np.ones(len(self.targets)))

    def balanced(self, multipliers: Floats) -> Floats:
        """Shrinks the multipliers of one sign until all sum to 0, as a bound with a free intercept needs."""
        _, positive, negative = self.total(self.terms.dual_sums(multipliers)).tolist()
        if positive == negative:
            return multipliers
        if positive > negative:
            return np.maximum(multipliers, 0) * (negative / positive) + np.minimum(multipliers, 0)
        return np.minimum(multipliers, 0) * (positive / negative) + np.maximum(multipliers, 0)

    def means_of_all_rows(self, squared: bool) -> Floats:
        """Returns the `column_means` of this oracle's own rows. Classifiers with the same rows share them."""
        columns = self.columns
        if columns.classifiers == 1 or self.matrix is not columns.matrix:
            return self.column_means(self.matrix, self.weights, squared)

        def measure() -> tuple[Floats, Floats]:
            on_all_threads = copy.copy(self)  # so that it does not matter which classifier asks first
            on_all_threads.threads = columns.threads
            # The weights are kept too, so that no others get their id.
            return on_all_threads.column_means(self.matrix, self.weights, squared), self.weights

        return columns.shared(("means", squared, id(self.weights), self.scores_per_row), measure)[0]

    def column_means(self, matrix: Matrix, weights: Floats, squared: bool) -> Floats:
        """Returns for each entry of x the mean magnitude or the mean square of its column.

        The rows of `matrix` have these `weights`, and all other rows have the weight 0.
        """
        constant = self.columns.constant**2 if squared else self.columns.constant
        sums = matrix.column_sums(weights, self.columns.scale, squared, self.threads)
        local = np.append(sums, weights.sum() * constant)[: self.columns.count]
        return np.repeat(self.total(local) / self.rows, self.scores_per_row)
