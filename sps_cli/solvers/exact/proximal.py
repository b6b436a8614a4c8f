"""Proximal Newton directions, for l1 and boxes (Yuan, Ho and Lin, JMLR 13, 2012).

The direction d minimises  -downhill . d + d' H d / 2 + l1 |x + d|_1  with x + d in the box. So the penalty is
not smoothed, x stays feasible, and a full step leaves exact zeros.
"""

import math

import numpy as np

from sps_cli.native.dense import mirror
from sps_cli.native.dense_programme import sweep
from sps_cli.problem.gram import Gram
from sps_cli.problem.line_search import exact_step
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.problem.variables import make_variables
from sps_cli.solvers.exact.newton_steps import NewtonSteps, Step
from sps_cli.solvers.exact.newton_systems import gram_hessian
from sps_cli.solvers.exact.programme import solve_exactly
from sps_cli.system.arrays import Array, Floats, Integers

NEAR_ENOUGH = 0.2  # of the first slope. Within it the full step is taken, which leaves exact zeros
DENSE_SWEEPS = 5  # before the active-set method. More saves few pivots, as the slow modes decide those
# In the first steps most weights change sides, each at the cost of a pivot, for a model that is soon
# outdated. So on more columns than this, so many steps of a loss without kinks get so many sweeps.
MANY_COLUMNS, INEXACT_STEPS, INEXACT_SWEEPS = 100, 4, 20
# Of the Gram matrix's diagonal, in 32 and 64 bits: above its rounding, as dependent columns are common.
SINGLE_DAMPING, DOUBLE_DAMPING = 1e-6, 1e-13


def whole_hessian(gram: Gram, loss: SmoothedLoss, rough: bool) -> Floats:
    """The loss's, with both triangles."""
    damping = SINGLE_DAMPING if gram.single_precision else DOUBLE_DAMPING
    hessian = gram_hessian(gram, loss, np.zeros(gram.oracle.dimension), rough, damping)
    mirror(hessian)
    return hessian


class ProximalSteps(NewtonSteps):
    name = "proximal-newton"

    def __init__(self, problem: Problem) -> None:
        self._oracle, self._regulariser, self._steps = problem.oracle, problem.regulariser, 0
        self._unfinished: Integers = np.empty(0, np.int64)  # weights left on their way to 0

    @property
    def proximal_share(self) -> float:
        """Dependent columns need a long step. With kinks, few rows curve, and a longer one finds new ones."""
        return 1e-3 if self._oracle.loss.has_kinks else 1e-5

    def _minimum(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> tuple[Integers, Array]:
        """Some columns, and the solved programme on them. Elsewhere d is 0."""
        raise NotImplementedError

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> Step | None:
        regulariser = self._regulariser
        kept, variables = self._minimum(loss, x, ridge, downhill, rough)
        ends, thresholds = variables["y"], variables["threshold"]
        change = ends - x[kept]
        # Up to a full step, l1 lies below its chord. Beyond, it rises by at most its steepest slope.
        chord = float((np.abs(ends) - np.abs(x[kept])) @ thresholds)
        steepest = math.inf if regulariser.binding.constrains else float(np.abs(change) @ thresholds)
        decrement, quadratic = float(downhill[kept] @ change) - chord, float(ridge[kept] @ change**2)
        if not 0 < decrement < math.inf:
            return None
        self._aim(loss, kept, change)
        slope, length, new_x = loss.slope_growth(1.0)[0] + quadratic - decrement, 1.0, x.copy()
        # By convexity, a slope at half way below minus the last one proves a decrease.
        if slope > NEAR_ENOUGH * decrement or slope > max(
            0, decrement - quadratic / 2 - loss.slope_growth(0.5)[0]
        ):
            length = exact_step(decrement, quadratic, [loss.slope_growth])
        elif slope + steepest - chord < -NEAR_ENOUGH * decrement:
            length = exact_step(decrement + chord - steepest, quadratic, [loss.slope_growth])
        new_x[kept] = (
            ends if length == 1 else regulariser.with_columns(kept).project_binding(x[kept] + length * change)
        )
        unfinished = kept[(ends == 0) & (new_x[kept] != 0) & (thresholds > 0)]
        levelled = self._levelled(new_x)
        self._unfinished = unfinished[levelled[unfinished] == new_x[unfinished]]
        return Step(levelled, length, decrement)

    def _levelled(self, x: Floats) -> Floats:
        """A point with the same scores, and no more penalty."""
        return x

    def feasible(self, x: Floats) -> Floats:
        """With exact zeros, also after a step that was not the full one."""
        if not len(self._unfinished):
            return x
        sparse = x.copy()
        sparse[self._unfinished] = 0
        return sparse

    def _aim(self, loss: SmoothedLoss, kept: Integers, change: Floats) -> None:
        loss.aim(change)

    def _variables(self, kept: Integers, x: Floats, ridge: Floats, downhill: Floats) -> Array:
        regulariser = self._regulariser.with_columns(kept)
        low, high = (regulariser.project_binding(np.full(len(kept), side)) for side in (-np.inf, np.inf))
        thresholds = np.where(kept < self._regulariser.size, regulariser.l1, 0.0)
        self._steps += 1
        return make_variables(
            y=x[kept], gradient=-downhill[kept], ridge=ridge[kept], threshold=thresholds, low=low, high=high
        )

    def _solve_dense(self, hessian: Floats, variables: Array) -> None:
        sweep(hessian, variables, DENSE_SWEEPS * hessian.size, self._steps)
        solve_exactly(self._oracle, hessian, variables)


class ByGram(ProximalSteps):
    """For few columns: exactly, on a Gram matrix that is kept up to date."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._gram = Gram(problem.oracle)

    def _minimum(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> tuple[Integers, Array]:
        variables = self._variables(np.arange(len(x)), x, ridge, downhill)
        hessian = whole_hessian(self._gram, loss, rough)
        early = rough and self._steps <= INEXACT_STEPS and not self._oracle.loss.has_kinks
        if early and len(x) > MANY_COLUMNS:
            sweep(hessian, variables, INEXACT_SWEEPS * hessian.size, self._steps)
        else:
            self._solve_dense(hessian, variables)
        return np.arange(len(x)), variables
