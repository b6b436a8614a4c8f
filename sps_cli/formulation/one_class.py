"""The one-class SVM (Schölkopf et al., Neural Computation 13, 2001), solved as a quantile regression.

It minimises  |w|^2 / 2 - rho + mean(max(0, rho - w . a)) / nu.  With the mean row m, w = m + x and the
residual r = rho - w . a, that is

    |x|^2 / 2 + mean(max((1 - nu) r, -nu r)) / nu  -  |m|^2 / 2.

So x and the free intercept -rho fit the targets -m . a, and every solver applies as it is. The two terms
cancel where w is small beside m, so the objective that is reported comes from the first form.
"""

from dataclasses import replace

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.formulation.formulation import Formulation
from sps_cli.model.results import Proof
from sps_cli.problem.certificate import ZeroRule, relative_gap, relative_rounding
from sps_cli.problem.oracle import Oracle
from sps_cli.settings import Settings
from sps_cli.solvers.run import RAN_OUT, Outcome
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Watch

OUTSIDE = "-1"
INSIDE = "1"
COLLAPSED = 1e-9  # of a mean square: an optimal |w|^2 below it is 0 but for the solver's accuracy
UNEQUAL_SQUARES = 1e4  # beside larger columns than this, a small one's weight may hide in that accuracy


class OneClassFormulation(Formulation):
    def __init__(self, data: Dataset, settings: Settings) -> None:
        super().__init__(data, replace(settings, intercept=True))
        threads = self.columns.threads
        weights = self.weighting.by_row
        oracle = Oracle(self.columns, np.zeros(data.rows), weights, self.loss, threads, Watch())
        self._mean_row = oracle.mean_row(data.matrix.combine(weights, threads))
        self._mean_row[-1] = 0
        self._targets = -oracle.scores(self._mean_row)
        self.shift = float(self._mean_row @ self._mean_row) / 2
        self.zero_weights = -self._mean_row
        self._squares = oracle.column_means(data.matrix, weights, squared=True)[:-1]
        # Only what is small beside every column counts as 0.
        least_square = float(self._squares[self._squares > 0].min(initial=self._squares.max() or 1.0))
        self._zero = ZeroRule(COLLAPSED * least_square, COLLAPSED * least_square, unit=least_square)

    @property
    def classes(self) -> list[str]:
        return [OUTSIDE, INSIDE]

    def _chosen_l2(self) -> float:
        return 0.5

    def _zero_rule(self, oracle: Oracle) -> ZeroRule:
        return self._zero

    def restated(self, outcome: Outcome, oracle: Oracle, multipliers: Floats | None) -> Outcome:
        """Zero weights have the objective 0. They replace worse ones, unless a run was cut short at those."""
        assert outcome.lower_bound is not None
        x = outcome.x
        reason = outcome.stop_reason
        objective, scores = self._objective_and_scores(oracle, x + self._mean_row)
        if objective > 0 and (reason in RAN_OUT or not outcome.worse_than_zero):
            x = -self._mean_row
            objective = 0.0
            scores = np.zeros(len(scores))
        bound = outcome.lower_bound
        if reason in RAN_OUT and multipliers is not None:
            bound = max(bound, self._bound_of(oracle, multipliers))
        bound = min(bound, objective)
        gap = relative_gap(objective, bound, self._zero)
        assert gap is not None
        if reason == "gap" or reason in RAN_OUT:
            reason = "gap" if gap <= self.settings.tol else "stalled"
        return outcome._replace(
            x=x,
            scores=scores,
            objective=objective,
            lower_bound=bound,
            gap=gap,
            stop_reason=reason,
            worse_than_zero=outcome.worse_than_zero and objective > 0,
        )

    def _objective_and_scores(self, oracle: Oracle, weights: Floats) -> tuple[float, Floats]:
        """`weights` are w, and then -rho."""
        scores = oracle.accurate_scores(weights)
        outside = oracle.total_of(float(oracle.weights @ np.maximum(-scores, 0))) / self.rows
        penalty = float(weights[:-1] @ weights[:-1]) / 2
        return penalty + float(weights[-1]) + outside / self.settings.nu, scores

    def _bound_of(self, oracle: Oracle, multipliers: Floats) -> float:
        """Balanced multipliers u prove -|mean((1 + u) a)|^2 / 2, in which nothing large cancels."""
        shares = 1 + oracle.balanced(multipliers)
        nearest = oracle.mean_row(oracle.row_sum(shares)[0])
        roundoff = relative_rounding(oracle.rows + oracle.dimension)
        sizes = (np.abs(nearest) + 2 * roundoff * oracle.peaks(True))[:-1]
        return -float(sizes @ sizes) / 2 * (1 + roundoff)

    def targets(self, classifier: int) -> Floats:
        return self._targets

    def _from_saved(self, weights: list[Floats]) -> Floats:
        return super()._from_saved(weights) - self._mean_row

    def saved_weights(self, x: Floats) -> Floats:
        return super().saved_weights(x + self._mean_row)

    def has_collapsed(self, proof: Proof) -> bool:
        """The optimum is minus half the squared length of the best w."""
        assert proof.lower_bound is not None
        near_zero = min(COLLAPSED * float(self._squares.sum()) / 2, UNEQUAL_SQUARES * self._zero.level)
        return bool(proof.lower_bound >= -near_zero and proof.objective >= -self._zero.level)
