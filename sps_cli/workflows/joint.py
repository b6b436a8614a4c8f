"""One problem for all classes, where the loss joins their scores."""

from typing import Any

import numpy as np

from sps_cli.model.linear import LinearModel
from sps_cli.problem.joint import JointOracle
from sps_cli.system.arrays import Floats
from sps_cli.workflows.formulation import Formulation


class JointFormulation(Formulation):
    oracle_class = JointOracle

    def targets(self, classifier: int) -> Floats:
        assert self.data.codes is not None
        return self.data.codes.astype(np.float64)

    def _from_data(self, raw: Floats) -> Floats:
        return super()._from_data(raw).T.reshape(1, -1)

    def _to_data(self, solutions: list[Floats]) -> Floats:
        return super()._to_data(list(solutions[0].reshape(-1, self.scores_per_row).T))

    def quality(self, model: LinearModel, scores: list[Floats]) -> dict[str, Any]:
        return super().quality(model, list(scores[0].T))
