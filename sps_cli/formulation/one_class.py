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
from sps_cli.problem.certificate import ZeroRule, relative_gap
from sps_cli.problem.oracle import Oracle
from sps_cli.settings import Settings
from sps_cli.solvers.run import RAN_OUT, Outcome
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Watch

OUTSIDE = "-1"
INSIDE = "1"
COLLAPSED = 1e-9  # of a mean square: an optimal |w|^2 below it is 0 but for the solver's accuracy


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
        self._oracle = oracle
        self._squares = oracle.column_means(data.matrix, weights, squared=True)
        # Only what is small beside every column counts as 0. The intercept's is among them.
        least_square = float(self._squares[self._squares > 0].min())
        self._zero = ZeroRule(COLLAPSED * least_square, COLLAPSED * least_square, unit=least_square)

    @property
    def classes(self) -> list[str]:
        return [OUTSIDE, INSIDE]

    def _chosen_l2(self) -> float:
        return 0.5

    def _zero_rule(self, oracle: Oracle) -> ZeroRule:
        return self._zero

    def restated(self, outcome: Outcome) -> Outcome:
        """Zero weights have the objective 0. They replace worse ones, unless a run was cut short at those."""
        x = outcome.x
        weights = x + self._mean_row
        oracle = self._oracle
        scores = oracle.accurate_scores(weights)
        outside = oracle.total_of(float(oracle.weights @ np.maximum(-scores, 0))) / self.rows
        objective = float(weights[:-1] @ weights[:-1]) / 2 + float(weights[-1]) + outside / self.settings.nu
        if objective > 0 and (outcome.stop_reason in RAN_OUT or not outcome.worse_than_zero):
            x = -self._mean_row
            scores = np.zeros(len(scores))
            objective = 0.0
        assert outcome.lower_bound is not None
        bound = min(outcome.lower_bound, objective)
        gap = relative_gap(objective, bound, self._zero)
        assert gap is not None
        is_short = outcome.stop_reason == "gap" and gap > self.settings.tol
        return outcome._replace(
            x=x,
            scores=scores,
            objective=objective,
            lower_bound=bound,
            gap=gap,
            stop_reason="stalled" if is_short else outcome.stop_reason,
            worse_than_zero=outcome.worse_than_zero and objective > 0,
        )

    def targets(self, classifier: int) -> Floats:
        return self._targets

    def _from_saved(self, weights: Floats) -> Floats:
        return super()._from_saved(weights) - self._mean_row

    def saved_weights(self, solutions: list[Floats]) -> Floats:
        return super().saved_weights([x + self._mean_row for x in solutions])

    def has_collapsed(self, proof: Proof) -> bool:
        """The optimum is minus half the squared length of the best w."""
        assert proof.lower_bound is not None
        may_be_zero = -2 * proof.lower_bound <= COLLAPSED * float(self._squares.sum())
        return bool(may_be_zero and proof.objective >= -self._zero.level)
