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

    def _from_saved(self, weights: list[Floats]) -> Floats:
        return np.column_stack([self.columns.from_data(own) for own in weights]).ravel()

    def saved_weights(self, x: Floats) -> Floats:
        weights = np.empty((self.scores_per_row, self.columns.matrix.columns + 1))
        for row, own in zip(weights, x.reshape(-1, self.scores_per_row).T, strict=True):
            row[:] = super().saved_weights(own)[0]
        return weights

    def model_scores(self, scores: Floats) -> Floats:
        return scores.T
