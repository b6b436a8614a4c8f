"""Projects the multipliers so that no column's gradient exceeds l1, for a problem with l1 alone.

Without l2 the certificate scales all multipliers down for the worst column, which settles long after the
objective. Projecting costs only |weight| times each column's own error. It is the programme of a Newton step
from x = 0, and so has no long way to go along dependent columns.
"""

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.column_descent import ColumnDescent
from sps_cli.solvers.auto.newton.step_programmes import StepProgrammes
from sps_cli.system.arrays import Floats, Integers


class MultiplierRepair:
    def __init__(
        self, problem: Problem, programmes: StepProgrammes, descent: ColumnDescent, constants: AutoConstants
    ) -> None:
        self._oracle = problem.oracle
        self._regulariser = problem.regulariser
        self._tol = problem.tol
        self._programmes = programmes
        self._descent = descent
        self._constants = constants.proximal
        self._tol_share = constants.thresholds.tol_share
        self._fev_spent = 0  # on all repairs so far
        self._next_fev = 0  # from which the next one may be tried

    def repaired(
        self, loss: SmoothedLoss, x: Floats, cut: Cut, objective: float, ridge: Floats
    ) -> Floats | None:
        """Returns the projected multipliers, or None while they are unlikely to end the run."""
        penalty = self._regulariser.value(x)
        first_fev = self._oracle.fev
        if not penalty or first_fev < self._next_fev:
            return None
        likely_gap = self._likely_gap(x, cut, objective - penalty)
        if likely_gap > self._constants.repairable_gap * (self._tol * objective):
            return None
        kept, changes, rates = self._project(loss, x, cut, objective, ridge, likely_gap)
        # The next one waits for as much work as all have cost, so that failed ones are a shrinking share.
        self._fev_spent += self._oracle.fev - first_fev
        self._next_fev = self._oracle.fev + self._fev_spent
        return _moved_multipliers(loss, loss.products_by_columns(kept, changes), rates)

    def _likely_gap(self, x: Floats, cut: Cut, loss_value: float) -> float:
        """Sums the columns' errors, each times its weight, and the loss's height above the cut."""
        v = cut.minus_gradient
        used = np.flatnonzero(x[: self._regulariser.size] != 0)
        errors = float(np.abs(self._regulariser.l1 * np.abs(x[used]) - v[used] * x[used]).sum())
        return errors + max(loss_value - cut.constant + float(v @ x), 0.0)

    def _columns_at_risk(self, cut: Cut) -> Integers:
        near = np.abs(cut.minus_gradient) > self._constants.near * self._regulariser.l1
        near[self._regulariser.size :] = True
        if self._descent.block is not None:  # the least change of the scores can carry a long column anywhere
            near[self._descent.block.places] = True
        return np.flatnonzero(near)

    def _project(
        self, loss: SmoothedLoss, x: Floats, cut: Cut, objective: float, ridge: Floats, likely_gap: float
    ) -> tuple[Integers, Floats, Floats]:
        """Solves the programme. Returns its columns, their changes, and the multipliers' rates."""
        oracle = self._oracle
        constants = self._constants
        allowed_gap = self._tol * objective
        kept = self._columns_at_risk(cut)
        score_unit = 1.0 if oracle.loss.classifies else objective
        rates = _safe_rates(loss, constants.score_change * score_unit)
        variables = self._programmes.variables(kept, np.zeros(len(x)), ridge, cut.minus_gradient)
        programme = self._descent.programme(oracle.weights * rates, kept, variables, self._programmes.count)

        # It aims a little inside, by more in long columns, whose gradients are the least exact.
        thresholds = variables["threshold"]
        lengths = np.asarray(programme.lengths)
        slack = constants.slack * likely_gap
        slack_price = float(np.abs(x[kept]) * thresholds @ lengths)
        if slack_price:
            slack /= slack_price
        thresholds *= np.maximum(1 - slack * lengths, constants.near)  # the columns below that were left out

        block_step = self._descent.block_step(loss, kept, programme, variables)
        penalised = np.flatnonzero(thresholds > 0)
        if len(penalised):
            penalty = self._regulariser.value(x)
            for _ in range(constants.most_sweeps):
                programme.restore_all()
                self._descent.descend(
                    programme, block_step, constants.few_sweeps * 2 * programme.nonzeros, 0.0
                )
                excess = np.abs(programme.gradients(penalised)).max() / self._regulariser.l1 - 1
                if 2 * excess * penalty < self._tol_share * allowed_gap:  # aiming inside costs as much again
                    break
        return kept, variables["y"], rates


def _safe_rates(loss: SmoothedLoss, largest_change: float) -> Floats:
    """Returns how fast each multiplier falls with its score, or less to stay feasible under that change."""
    oracle = loss.oracle
    rates = loss.curvature_factor * loss.curvatures / np.where(oracle.weights > 0, oracle.weights, 1.0)
    if not oracle.loss.has_prox:
        return rates  # `Smooth` promises that for changes of up to a half
    low, high = oracle.terms.intervals()
    room = np.minimum(loss.multipliers - low, high - loss.multipliers)
    return np.minimum(rates, room / largest_change)


def _moved_multipliers(loss: SmoothedLoss, score_changes: Floats, rates: Floats) -> Floats:
    """Returns feasible multipliers, by the linear model, for scores that change by so much."""
    if loss.oracle.loss.has_prox:
        low, high = loss.oracle.terms.intervals()
        return np.clip(loss.multipliers - rates * score_changes, low, high)
    return loss.multipliers - rates * np.clip(score_changes, -0.49, 0.49)
