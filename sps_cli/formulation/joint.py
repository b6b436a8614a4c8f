"""One problem for all classes, where the loss joins their scores."""

import numpy as np

from sps_cli.formulation.formulation import Formulation
from sps_cli.problem.joint import JointOracle
from sps_cli.system.arrays import Floats


class JointFormulation(Formulation):
    """Its x holds each column's weights for all classes in turn, and a row's target is its class's place."""

    oracle_class = JointOracle

    def targets(self, classifier: int) -> Floats:
        return self.labels.identities().astype(np.float64)

    def _from_saved(self, weights: Floats) -> Floats:
        return super()._from_saved(weights).T.reshape(1, -1)

    def saved_weights(self, solutions: list[Floats]) -> Floats:
        by_class = solutions[0].reshape(-1, self.scores_per_row).T
        return super().saved_weights(list(by_class))

    def model_scores(self, scores: list[Floats]) -> Floats:
        return scores[0].T
