"""Which lower bound a Newton step reports.

The cut of the smoothed loss gives one for nothing. Closer ones cost a pass or more, so they wait until they
may end the run.
"""

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.schedule import ROUNDING_GAP
from sps_cli.solvers.auto.newton.steps import NewtonSteps
from sps_cli.system.arrays import Floats

NOISY_SHARE = 1e-5  # of l1. More rounding in a slope keeps the plain bound from the usual tolerance


class NewtonBounds:
    """With `pins_slopes` it also tries the bound of exact_slopes/ where a penalty gives a cheaper one."""

    def __init__(
        self,
        problem: Problem,
        loss: SmoothedLoss,
        steps: NewtonSteps,
        constants: AutoConstants,
        pins_slopes: bool,
    ) -> None:
        self._pins_slopes = pins_slopes
        self._problem = problem
        self._loss = loss
        self._steps = steps
        self._constants = constants
        # Whether the latest cut is within the tolerance of the loss.
        self.cut_touches = False

    def at(
        self, cut: Cut, x: Floats, objective: float, least: float, solved: bool, ends_round: bool
    ) -> float | None:
        """Returns the bound at a step's point. `least` is the best objective so far, this one included."""
        problem = self._problem
        bound = problem.certificate.bound(cut, self._steps.prices)
        if bound is None:
            return self._with_pinned_slopes(cut, x, objective, ends_round)
        bound = self._from_multipliers(cut, bound, least, solved)
        if least - bound > problem.tol * least and (self._pins_slopes or self._l1_drowns(cut, x, objective)):
            bound = max(bound, self._with_pinned_slopes(cut, x, objective, ends_round) or 0.0)
        if least - bound > problem.tol * least:
            repaired = self._steps.repaired(self._loss, x, cut, objective)
            if repaired is not None:
                bound = max(bound, self._bound_of(repaired))
        return bound

    def _bound_of(self, multipliers: Floats, cut: Cut | None = None) -> float:
        return self._problem.bound_of(multipliers, cut, self._steps.prices) or 0.0

    def _l1_drowns(self, cut: Cut, x: Floats, objective: float) -> bool:
        """Says whether l1 is alone, and so weak beside some column that it drowns in the slopes' rounding."""
        regulariser = self._problem.regulariser
        if regulariser.l2 or not regulariser.l1:
            return False
        if self._problem.certificate.most_rounding_of_slopes(cut) > NOISY_SHARE * regulariser.l1:
            return True
        # The bound without so small a penalty is still close enough.
        return regulariser.value(x) < self._constants.thresholds.tol_share * self._problem.tol * objective

    def _with_pinned_slopes(self, cut: Cut, x: Floats, objective: float, ends_round: bool) -> float | None:
        """Tries for the bound that the slopes' rounding cannot spoil. That costs factorisations."""
        problem = self._problem
        loss_value = objective - problem.regulariser.value(x)
        above_cut = loss_value - cut.constant + float(cut.minus_gradient @ x)
        self.cut_touches = above_cut <= max(problem.tol, ROUNDING_GAP) * objective
        if not (ends_round and self.cut_touches):
            return None
        from sps_cli.solvers.auto.exact_slopes.pinning import pinned_bound

        return pinned_bound(problem, self._loss.multipliers, self._steps.prices, x, self._constants.systems)

    def _from_multipliers(self, cut: Cut, bound: float, least: float, solved: bool) -> float:
        """Goes back to the multipliers where that may end the run. A free intercept always needs that."""
        problem = self._problem
        # Without kinks, what the cut loses by shrinking may be won back by shrinking the multipliers instead.
        shrunk = 1 - problem.certificate.shrinkage(cut)
        recoverable = 0.0
        # Shrinking them by a share e loses at least about (e / 2)^2 of the objective.
        if not problem.oracle.loss.has_kinks and (shrunk / 2) ** 2 <= problem.tol:
            recoverable = shrunk
        may_end_run = least - bound <= (problem.tol + recoverable) * least
        if problem.free_intercept:  # the cut is not flat along it, so its own bound is only an estimate
            return self._bound_of(self._loss.multipliers) if may_end_run or solved else 0.0
        if may_end_run and least - bound > problem.tol * least:
            return max(bound, self._bound_of(self._loss.multipliers, cut))
        return bound
