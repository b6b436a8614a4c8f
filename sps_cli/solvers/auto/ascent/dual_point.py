"""The multipliers of coordinate ascent and their weights, as the compiled kernel holds them.

A weight is prox(sum), where sum = mean(u a) / ridge. A damped weight is prox(m sum + (1 - m) centre) for its
share m, and after each sweep its centre moves to it. A free intercept is centre + m sum, which makes it the
multiplier of sum(u) = 0.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.native.coordinate import MAPPED, Ascent, active_rows
from sps_cli.native.joins import Joins
from sps_cli.native.rearrange import column_counts
from sps_cli.native.vectors import derive_seed
from sps_cli.problem.certificate import Cut
from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.problem.sets import soft_threshold
from sps_cli.solvers.auto.phase import WarmStart
from sps_cli.system.arrays import Array, Floats, Integers

ORDER_STREAM = 4  # sets its random numbers apart from the others of the same seed
LEAST_AVERAGED = 4  # sweeps. Over fewer, the weights still travel more than they jitter


class StepMetric(NamedTuple):
    """How far a change of a multiplier moves each weight."""

    damped: Integers  # the columns with a proximal term, ascending
    shares: Floats  # their m
    of_columns: Floats  # each squared factor times its share; columns past the end are like the last
    row_squares: Floats  # the rows' squared lengths in this metric, without the constant column


class DualPoint:
    """The `kernel` changes `multipliers` and `raw` in place. `raw` is x in the data's own columns.

    `ridge` is 2 l2. A ridge search may set another, which takes effect with the next metric.
    """

    def __init__(self, problem: Problem, start: WarmStart, seed: int, revisit_gain: float) -> None:
        oracle = problem.oracle
        self._problem = problem
        self.ridge = 2 * problem.regulariser.l2
        self.raw = oracle.columns.to_data(start.x)
        if start.multipliers is None:
            self.multipliers = oracle.by_rows()
            self.minus_gradient = np.zeros(oracle.dimension)
        else:
            self.multipliers = start.multipliers.copy()
            self.minus_gradient = oracle.cut_of(start.multipliers).minus_gradient
        self._prox = _prox_table(problem)
        order_seed = derive_seed(seed, ORDER_STREAM) ^ oracle.team.rank
        self.kernel = Ascent(oracle.terms, self.raw, self.multipliers, self._prox, order_seed)
        self.kernel.revisit_gain = revisit_gain
        self._raw_average: Floats | None = None

    def start_average(self) -> None:
        """Starts a new mean of the weights over the coming sweeps."""
        if self._raw_average is None:
            self._raw_average = np.zeros(len(self.raw))
        self.kernel.average_in(self._raw_average)

    def average(self) -> Floats | None:
        """Returns the mean of x, if there have been enough sweeps for one."""
        if self._raw_average is None or self.kernel.averaged < LEAST_AVERAGED:
            return None
        return self._problem.oracle.columns.from_data(self._raw_average)

    def share_sweeps(self, message_cost: float, sample_stride: int) -> None:
        """Has the ranks or else the threads share each sweep. A team must do so."""
        oracle = self._problem.oracle
        columns = oracle.columns
        order = columns.shared("order of joins", lambda: _by_frequency(columns, sample_stride))
        self.kernel.share_by(Joins(order, oracle.threads, oracle.team), message_cost)

    @property
    def sums(self) -> Floats:
        """This is a view. After changing it, call `apply_prox`."""
        return self.raw if self._prox is None else self._prox["sum"]

    def apply_prox(self) -> None:
        prox = self._prox
        if prox is not None:
            np.clip(soft_threshold(prox["sum"], prox["threshold"]), prox["low"], prox["high"], out=self.raw)

    def active_rows(self, scores: Floats, margin: float) -> Integers:
        """Returns the rows whose multiplier is free, wrong, or within `margin` of wanting to move."""
        return active_rows(self._problem.oracle.terms, self.multipliers, scores, margin)

    def sum_afresh(self) -> Cut:
        """Returns the multipliers' cut, and keeps its gradient for the next metric."""
        cut = self._problem.oracle.cut_of(self.multipliers)
        self.minus_gradient = cut.minus_gradient
        return cut

    def set_metric(self, metric: StepMetric) -> None:
        """Centres the proximal terms on the present weights, and forms all weights anew."""
        oracle = self._problem.oracle
        regulariser = self._problem.regulariser
        columns = oracle.columns
        damped = metric.damped
        memory = np.where(damped < regulariser.size, 1 - metric.shares, 1.0)
        centres = self.raw[damped]
        sums = columns.to_data(self.minus_gradient / self.ridge)
        sums[damped] = metric.shares * sums[damped] + memory * centres
        self.sums[:] = sums
        if self._prox is not None:
            thresholds = self._prox["threshold"]
            thresholds[: regulariser.size] = columns.factors[: regulariser.size]
            thresholds *= regulariser.l1 / self.ridge
            thresholds[damped] *= metric.shares
        self.apply_prox()
        of_constant = columns.constant**2 * float(metric.shares[damped >= oracle.matrix.columns].prod())
        scale = 1 / (self.ridge * oracle.rows)
        row_squares = scale * (metric.row_squares + of_constant)
        self.kernel.set_metric(
            scale * metric.of_columns, scale * of_constant, row_squares, damped, memory, centres
        )


def _by_frequency(columns: Columns, sample_stride: int) -> Array:
    """Returns the offset's place, and then the columns in classes by the power of two of their count."""
    count = columns.matrix.columns
    if columns.is_by_frequency:
        return np.roll(np.arange(count + 1, dtype=np.int32), 1)
    sample = columns.matrix.take(np.arange(0, columns.matrix.rows, sample_stride))
    counts = columns.team.sum(column_counts(sample, 1)[0].astype(np.float64))
    _, powers = np.frexp(counts)
    return np.append(count, np.argsort(-powers.astype(np.int8), kind="stable")).astype(np.int32)


def _prox_table(problem: Problem) -> Array | None:
    """Returns the kernel's table of each weight's sum, threshold and bounds, if there is l1 or a box."""
    regulariser = problem.regulariser
    columns = problem.oracle.columns
    has_box = regulariser.binding.constrains and regulariser.binding.separable
    if not (regulariser.l1 or has_box):
        return None
    table = np.zeros(columns.matrix.columns + 1, MAPPED)
    for name, side in (("low", -np.inf), ("high", np.inf)):
        ends = np.full(columns.count, side)
        table[name] = columns.to_data(regulariser.project_binding(ends) if has_box else ends)
    return table
