"""Keeps the proximal terms of damping.py suited to the rows that still move, as coordinate ascent goes on."""

from functools import partial

import numpy as np

from sps_cli.native.coordinate import conjugate_curvatures
from sps_cli.problem.problem import Problem
from sps_cli.problem.sets import soft_threshold
from sps_cli.solvers.auto.ascent.damping import choose_damping
from sps_cli.solvers.auto.ascent.dual_point import DualPoint, StepMetric
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.system.arrays import Floats, Integers


class ProximalTerms:
    """Sets the metric of `point`. Without `damps_frequent`, only a free intercept has a proximal term."""

    def __init__(
        self, problem: Problem, point: DualPoint, damps_frequent: bool, constants: AutoConstants
    ) -> None:
        self._problem = problem
        self._point = point
        self._damps_frequent = damps_frequent
        self._constants = constants
        self._kept_leverage = constants.ascent.first_leverage
        self._damped: Integers = np.empty(0, np.int64)  # without a free intercept
        self._free_rows: float | None = None  # that the metric was chosen for; None once it has expired

    def start(self, rows: Integers, same_for_all_classes: bool) -> None:
        """Sets the first metric, which is for scores of 0."""
        self._choose(rows, self._problem.oracle.by_rows(), same_for_all_classes)

    def damp_frequent(self) -> None:
        if not self._damps_frequent:
            self._damps_frequent = True
            self.expire()

    def expire(self) -> None:
        self._free_rows = None

    def renew(self, scores: Floats) -> None:
        """Sets a new metric if it has expired, or if the rows that can move have halved or doubled."""
        if self._free_rows is None or self._damps_frequent:
            self._choose(self._point.active_rows(scores, 0.0), scores, same_for_all_classes=False)

    def lag(self, x: Floats) -> float:
        """Returns the part of the gap that is owed to the damped weights' lag behind the multipliers."""
        regulariser = self._problem.regulariser
        ridge = self._point.ridge
        undamped = soft_threshold(self._point.minus_gradient[self._damped], regulariser.l1) / ridge
        if regulariser.binding.separable:
            undamped = regulariser.binding.restricted(self._damped).project(undamped)
        return ridge / 2 * float(np.square(x[self._damped] - undamped).sum())

    def balance(self, lag: float, gap: float, bound_fell: bool) -> None:
        """Trades short steps against lagging centres, as residual balancing does in ADMM."""
        constants = self._constants.ascent
        lag_share = lag / gap if gap else lag
        leverage = self._kept_leverage
        if lag_share > constants.large_lag or (bound_fell and not self._problem.free_intercept):
            leverage *= 2
        elif lag_share < constants.small_lag and len(self._damped):
            leverage = max(leverage / 2, constants.least_leverage)
        if leverage != self._kept_leverage:
            self._kept_leverage = leverage
            self.expire()

    def _choose(self, rows: Integers, scores: Floats, same_for_all_classes: bool) -> None:
        oracle = self._problem.oracle
        scale = 1 / (self._point.ridge * oracle.rows)
        loss_curvatures = conjugate_curvatures(oracle.terms, scores) / (scale * oracle.weights)
        squares = oracle.columns.row_squares(oracle.threads) + 1e-300
        # A row counts less as its loss holds its multiplier in place.
        free_rows = oracle.total_of(float((squares / (squares + loss_curvatures))[rows].sum()))
        if self._free_rows is not None and 0.5 < free_rows / self._free_rows < 2:
            return
        self._free_rows = free_rows if free_rows else None
        make_metric = partial(self._metric, rows, loss_curvatures)
        if same_for_all_classes:
            basis = (self._damps_frequent, self._constants, self._point.ridge)
            metric = oracle.columns.latest("metric", basis, make_metric)
        else:
            metric = make_metric()
        self._damped = metric.damped[metric.damped < self._problem.regulariser.size]
        self._point.set_metric(metric)

    def _metric(self, rows: Integers, loss_curvatures: Floats) -> StepMetric:
        oracle = self._problem.oracle
        columns = oracle.columns
        damped, shares = choose_damping(
            columns,
            self._problem.free_intercept,
            oracle.threads,
            rows,
            loss_curvatures,
            self._kept_leverage,
            self._damps_frequent,
            self._constants,
        )
        in_data = damped < oracle.matrix.columns
        # One entry stands for all columns after the last one that is damped or has a factor of its own.
        length = max(int(damped[in_data].max(initial=-1)) + 2, columns.distinct_factors)
        length = min(length, oracle.matrix.columns)
        of_columns = columns.factors[:length] ** 2
        of_columns[damped[in_data]] *= shares[in_data]
        if in_data.any():
            row_squares = oracle.matrix.row_squares(np.sqrt(of_columns), oracle.threads)
        else:
            row_squares = columns.row_squares(oracle.threads) + 1e-300
        return StepMetric(damped, shares, of_columns, row_squares)
