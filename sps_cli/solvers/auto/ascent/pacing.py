"""How much work coordinate ascent does between certificates, and when it hands over to Newton's method."""

import math

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.constants import AutoConstants

LEAST_GAP = 1e-14  # rounding allows no smaller one, whatever the tolerance


class Pacing:
    """The next sweeps may take `passes` of work, and end sooner once the rows' gaps sum to `goal`.

    The passes double from `first_passes`, but they are never less than what a certificate's Python costs.
    """

    def __init__(
        self, problem: Problem, constants: AutoConstants, first_passes: float, rival_passes: float
    ) -> None:
        costs = constants.costs
        python_passes = costs.step_overhead / costs.one_pass(problem.oracle.rows, problem.oracle.nonzeros)
        self._rows = problem.oracle.rows
        self._tol = problem.tol
        self._has_kinks = problem.oracle.loss.has_kinks
        self._constants = constants.ascent
        self._rival_passes = rival_passes
        self._trial_passes = min(constants.ascent.trial_share * rival_passes, costs.hard_passes)
        self._history: list[tuple[float, float]] = []  # the passes so far, and the gap's logarithm
        self.passes = max(first_passes, python_passes)
        self._most_passes = 2 * max(costs.easy_passes, python_passes)
        self.goal = 0.0
        # No goal is a smaller share of the objective than this.
        self.least_share = constants.thresholds.tol_share * problem.tol

    def advance(self, objective: float, bound: float, reached_goal: bool = False) -> None:
        """Sets the next sweeps' limits from the latest certificate."""
        by_gap = self._constants.gap_share * (objective - bound)
        if reached_goal and by_gap < self.least_share * objective:  # the sweeps' own gaps were too hopeful
            self.least_share /= 2
        self.goal = self._rows * max(by_gap, self.least_share * objective)
        self.passes = min(2 * self.passes, self._most_passes)

    def should_hand_over(self, spent: float, gap: float | None) -> bool:
        """Says whether the rival would be done sooner, given the passes spent and the run's relative gap."""
        if not gap:
            gap = 1e-300
        rival = self._rival_passes
        # As a share of the objective, a gap near 1 would hide all progress.
        self._history.append((spent, math.log(gap / max(1 - gap, LEAST_GAP))))
        if len(self._history) < 2 or spent <= self._trial_passes:
            return spent > rival
        return spent > rival or self._is_longer_than(self._rest_of_rival(gap))

    def _rest_of_rival(self, gap: float) -> float:
        """The rival has only the remaining digits to win, after a start that costs what a trial does."""
        constants = self._constants
        digits_share = 1 - math.log(gap) / math.log(min(max(self._tol, LEAST_GAP), 0.5))
        share = min(constants.trial_share + digits_share, constants.remaining_share)
        return share * self._rival_passes

    def is_far_from_done(self) -> bool:
        """Says whether the latest gap has less than half of the tolerance's digits."""
        _, log_gap = self._history[-1]
        return log_gap > math.log(max(self._tol, LEAST_GAP)) / 2

    def _is_longer_than(self, passes: float) -> bool:
        """Says whether the rest of the way looks longer, by the second half of the certificates.

        Without kinks the gap falls at a linear rate. With them that lasts a few dozen passes, and then it
        falls as a power of the passes (Shalev-Shwartz and Zhang, JMLR 14, 2013).
        """
        spent, log_gap = self._history[-1]
        spent_then, log_gap_then = self._history[(len(self._history) - 1) // 2]
        behind = max(spent - spent_then, 1.0)
        ahead = passes
        if self._has_kinks:
            age = spent + self._most_passes
            behind = -math.log1p(-behind / age)
            ahead = math.log1p(ahead / age)
        final_log_gap = log_gap - (log_gap_then - log_gap) * ahead / behind
        return final_log_gap > math.log(max(self._tol, LEAST_GAP))
