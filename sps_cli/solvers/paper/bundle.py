"""The proximal bundle method, on all rows or on a growing sample. The SPS paper compares itself with it.

The maximum of the cuts found so far is a model that lies below the objective. Each step evaluates the

    trial point = the feasible x with the least  model(x) + gamma / 2 |x - centre|^2,

and adds its cut to the model. If the objective there has fallen by a share m of what the model predicted, the
step is serious: the centre moves to the trial point, and gamma is multiplied by omega. Otherwise it is a null
step, which only improves the model.

When the sample grows from n to n' rows, the loss's planes are scaled by n / n'. The new rows' losses are not
negative, so the planes stay below the new function.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sps_cli.problem.certificate import AveragedBound
from sps_cli.problem.problem import Problem
from sps_cli.problem.sample import RowSample
from sps_cli.solvers.best import Best
from sps_cli.solvers.paper.bundle_cuts import Bundle
from sps_cli.solvers.paper.bundle_step import proximal_point
from sps_cli.solvers.paper.sample_size import Growth
from sps_cli.solvers.record import Record, State
from sps_cli.system.arrays import Floats

# Floors of gamma, as shares of its first value. They keep the trial point from running away from the centre.
LEAST_WEIGHT = 0.01  # or the penalty's curvature 2 l2, where that is less
LEAST_WEIGHT_WITHOUT_L2 = 1e-4
ROUNDING = 1e-15  # of the objective: a smaller predicted decrease is none


class BundleRules(NamedTuple):
    weight: float  # the first gamma
    descent: float  # m
    tolerance: float  # epsilon: a predicted decrease this small ends the run
    decay: float  # omega


class ProximalBundle:
    """Its records are those of the centre, so a null step repeats the point with a step of 0."""

    def __init__(
        self,
        problem: Problem,
        make_sample: Callable[[], RowSample],
        first_size: int,
        growth: Growth,
        rules: BundleRules,
        start: Floats,
    ) -> None:
        self._problem = problem
        self._growth = growth
        self._rules = rules
        # One sample stays at the centre, so that growing it there costs only the new rows.
        self._at_centre = make_sample()
        self._at_trial = make_sample()
        self._size = first_size  # of the sample in the next step
        self._centre = start
        self._objective = math.inf  # on the sample, at the centre
        self._weight = rules.weight
        self._bundle = Bundle(len(start))
        self._bounds = AveragedBound(problem.certificate)
        self.ending = "stalled"

    def steps(self, best: Best | None = None) -> Iterator[Record]:
        rules = self._rules
        rows = self._problem.oracle.rows
        if not self._at_centre.size:
            self._at_centre.move_to(self._centre)
            self._grow_sample()
            yield self._record(None)
        while True:
            self._grow_sample()
            trial, predicted = self._trial_point()
            if self._size == rows and predicted <= max(rules.tolerance, ROUNDING * self._objective):
                self.ending = "small_decrease" if rules.tolerance else "stalled"
                yield self._record(0.0)
                return
            self._at_trial.move_to(trial)
            objective = self._add_cut(trial, self._at_trial)
            step_length = 0.0
            if predicted > 0 and self._objective - objective >= rules.descent * predicted:
                step_length = float(np.linalg.norm(trial - self._centre))
                self._take_serious_step(trial, objective)
            self._size = min(rows, self._growth.next_size(self._size, step_length))
            yield self._record(step_length)

    def _trial_point(self) -> tuple[Floats, float]:
        """Returns the trial point, and the decrease of the objective that the model predicts there."""
        bundle = self._bundle
        values, slopes = bundle.model_at(self._centre)
        heights = values - self._objective
        trial, bundle.shares = proximal_point(
            self._problem.regulariser, heights, slopes, self._centre, self._weight, bundle.shares
        )
        return trial, -float((heights + slopes @ (trial - self._centre)).max())

    def _take_serious_step(self, trial: Floats, objective: float) -> None:
        self._centre = trial
        self._objective = objective
        spare = self._at_centre
        self._at_centre = self._at_trial
        self._at_trial = spare
        self._weight = max(self._weight * self._rules.decay, self._least_weight())

    def _least_weight(self) -> float:
        l2 = self._problem.regulariser.l2
        if l2:
            return min(LEAST_WEIGHT * self._rules.weight, 2 * l2)
        return LEAST_WEIGHT_WITHOUT_L2 * self._rules.weight

    def _grow_sample(self) -> None:
        if self._at_centre.size == self._size:
            return
        rows_before = self._at_centre.rows
        self._at_centre.resample(self._size, redraw=False)
        self._bundle.scale_loss(rows_before / self._at_centre.rows)
        self._objective = self._add_cut(self._centre, self._at_centre)

    def _add_cut(self, x: Floats, sample: RowSample) -> float:
        """Adds the cut of a sample that stands at x, and returns the sample's objective there."""
        regulariser = self._problem.regulariser
        sample.resample(self._size, redraw=False)
        loss = sample.evaluate()
        penalty = regulariser.value(x)
        # At a kink of l1, the penalty's slope is the one that makes the whole subgradient shortest.
        slope = regulariser.subgradient(x, -loss.cut.minus_gradient) + loss.cut.minus_gradient
        self._bundle.add(penalty - float(slope @ x), slope, loss.cut)
        return penalty + loss.value

    def _record(self, step_length: float | None) -> Record:
        oracle = self._problem.oracle
        on_all_rows = self._at_centre.size == oracle.rows
        return Record(
            phase="pbm",
            x=self._centre,
            sample_size=self._at_centre.size,
            sample_objective=self._objective,
            on_all_rows=on_all_rows,
            lower_bound=self._bounds.add(self._bundle.aggregate()) if on_all_rows else None,
            fev=oracle.fev,
            step=step_length,
        )

    def state(self) -> State:
        return {
            "centre": self._centre,
            "value": self._objective,
            "size": self._size,
            "weight": self._weight,
            **self._bundle.state(),
            "samples": [self._at_centre.state(), self._at_trial.state()],
            "bounds": self._bounds.state(),
        }

    def restore(self, state: State) -> None:
        self._centre = state["centre"]
        self._objective = state["value"]
        self._size = state["size"]
        self._weight = state["weight"]
        self._bundle.restore(state)
        self._bounds.restore(state["bounds"])
        for sample, saved in zip((self._at_centre, self._at_trial), state["samples"], strict=True):
            if saved["size"]:
                sample.restore(saved, self._centre)
