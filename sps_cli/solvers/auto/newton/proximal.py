"""Proximal Newton directions, for l1 and boxes (Yuan, Ho and Lin, JMLR 13, 2012).

The direction d minimises  -downhill . d + d' H d / 2 + l1 |x + d|_1  with x + d in the box. So the penalty is
not smoothed, x stays feasible, and a full step leaves exact zeros.
"""

import math
from abc import abstractmethod

import numpy as np

from sps_cli.numerics.line_search import exact_step
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.step_programmes import StepProgrammes
from sps_cli.solvers.auto.newton.steps import NewtonStep, NewtonSteps
from sps_cli.system.arrays import Array, Floats, Integers


class ProximalSteps(NewtonSteps):
    """Searches the line to the programme's minimum, which a subclass finds."""

    def __init__(self, problem: Problem, constants: AutoConstants) -> None:
        self._oracle = problem.oracle
        self._regulariser = problem.regulariser
        self._constants = constants.proximal
        self._limits = constants.thresholds
        self._systems = constants.systems
        self._programmes = StepProgrammes(problem, constants.proximal)
        self._nearly_zero: Integers = np.empty(0, np.int64)  # the weights that were left on their way to 0

    @property
    def name(self) -> str:
        return "proximal-newton"

    @property
    def proximal_share(self) -> float:
        return self._constants.proximal_share

    @abstractmethod
    def _minimum(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> tuple[Integers, Array]:
        """Returns some columns, and the variables of the solved programme on them. Elsewhere d is 0."""

    @abstractmethod
    def _aim(self, loss: SmoothedLoss, kept: Integers, change: Floats) -> None:
        """Aims the loss along a change of those columns."""

    def _levelled(self, x: Floats) -> Floats:
        """Returns a point with the same scores, and no more penalty."""
        return x

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> NewtonStep | None:
        kept, variables = self._minimum(loss, x, ridge, downhill, rough)
        ends = variables["y"]
        thresholds = variables["threshold"]
        change = ends - x[kept]
        # Up to a full step, l1 lies below its chord. Beyond, it rises by at most its steepest slope.
        chord = float((np.abs(ends) - np.abs(x[kept])) @ thresholds)
        steepest = math.inf if self._regulariser.binding.constrains else float(np.abs(change) @ thresholds)
        decrement = float(downhill[kept] @ change) - chord
        if not 0 < decrement < math.inf:
            return None
        self._aim(loss, kept, change)
        length = self._length(loss, decrement, float(ridge[kept] @ change**2), chord, steepest)
        new_x = x.copy()
        if length == 1:
            new_x[kept] = ends
        else:
            new_x[kept] = self._regulariser.with_columns(kept).project_binding(x[kept] + length * change)
        nearly_zero = kept[(ends == 0) & (new_x[kept] != 0) & (thresholds > 0)]
        levelled = self._levelled(new_x)
        self._nearly_zero = nearly_zero[levelled[nearly_zero] == new_x[nearly_zero]]
        return NewtonStep(levelled, length, decrement)

    def _length(
        self, loss: SmoothedLoss, decrement: float, quadratic: float, chord: float, steepest: float
    ) -> float:
        """Returns the step's length, which is 1 wherever that is nearly the best."""
        near_enough = self._systems.accuracy * decrement
        end_slope = loss.slope_growth(1.0)[0] + quadratic - decrement
        too_long = end_slope > near_enough
        if not too_long:
            # By convexity, a slope at half way below minus the last one proves a decrease.
            minus_half_way_slope = decrement - quadratic / 2 - loss.slope_growth(0.5)[0]
            too_long = end_slope > max(0, minus_half_way_slope)
        if too_long:
            return exact_step(decrement, quadratic, [loss.slope_growth])
        if end_slope + steepest - chord < -near_enough:
            return exact_step(decrement + chord - steepest, quadratic, [loss.slope_growth])
        return 1.0

    def feasible(self, x: Floats) -> Floats:
        """Returns x with exact zeros, also after a step that was not the full one."""
        if not len(self._nearly_zero):
            return x
        sparse = x.copy()
        sparse[self._nearly_zero] = 0
        return sparse
