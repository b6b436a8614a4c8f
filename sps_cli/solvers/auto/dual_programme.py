"""The dual of a piecewise loss in some rows, as a quadratic programme on their kernel matrix K.

With b = weight * u / (2 l2 rows), the weights are x = A' b and the scores K b, and the dual is to minimise

    b' K b / 2 - targets . b + epsilon |b|_1 + sum(quadratic * 2 l2 rows / weight * b^2) / 2

over the multipliers' intervals.
"""

import numpy as np

from sps_cli.numerics.variables import make_variables
from sps_cli.problem.oracle import Oracle
from sps_cli.system.arrays import Floats, Integers


class DualProgramme:
    """Starts from the rows' multipliers and scores. `scales` is b over u, and 0 for a row without weight."""

    def __init__(
        self, oracle: Oracle, rows: Integers, scales: Floats, multipliers: Floats, scores: Floats
    ) -> None:
        constants = oracle.loss.constants
        low, high = oracle.terms.intervals()
        has_weight = scales > 0
        self._scales = np.where(has_weight, scales, 1.0)
        self._low = np.where(has_weight, low[rows], 0.0)
        self._high = np.where(has_weight, high[rows], 0.0)
        self.variables = make_variables(
            y=multipliers * scales,
            gradient=scores - oracle.targets[rows] + constants["quadratic"] * multipliers,
            ridge=np.maximum(constants["quadratic"] / self._scales, 1e-300),
            threshold=constants["epsilon"],
            low=self._low * scales,
            high=self._high * scales,
        )

    def multipliers(self) -> Floats:
        """Returns those of the present variables, in a new array."""
        return np.clip(self.variables["y"] / self._scales, self._low, self._high)
