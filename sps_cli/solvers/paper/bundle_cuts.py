"""The cuts that the proximal bundle method keeps. Their maximum is its model of the objective."""

import numpy as np

from sps_cli.problem.certificate import Cut
from sps_cli.solvers.record import State
from sps_cli.system.arrays import Floats

MOST_CUTS = 100  # the subproblem's cost grows with the cube of their number
PENALTY = 0
LOSS = 1


class Bundle:
    """Each cut is kept as two planes, the penalty's and the loss's. A plane is a constant and then a slope.

    They are apart because only the loss's plane changes with the sample, and only it goes into a bound.
    """

    def __init__(self, dimension: int) -> None:
        self._planes: Floats = np.empty((0, 2, 1 + dimension))
        self._masses: Floats = np.empty(0)  # as in `Cut`
        self.shares: Floats = np.empty(0)  # of each cut in the last subproblem's solution

    def model_at(self, x: Floats) -> tuple[Floats, Floats]:
        """Returns each cut's value at x, and its slope."""
        planes = self._planes.sum(axis=1)
        slopes = planes[:, 1:]
        return planes[:, 0] + slopes @ x, slopes

    def aggregate(self) -> Cut:
        """Returns the mean of the loss's planes, weighted by the shares."""
        plane = self.shares @ self._planes[:, LOSS]
        return Cut(float(plane[0]), -plane[1:], float(self.shares @ self._masses))

    def scale_loss(self, factor: float) -> None:
        self._planes[:, LOSS] *= factor

    def add(self, penalty_constant: float, penalty_slope: Floats, of_loss: Cut) -> None:
        """Adds a cut without a share, unless it is the first, which has all."""
        if len(self.shares) >= MOST_CUTS:
            self._drop_one()
        planes = np.empty((1, *self._planes.shape[1:]))
        planes[0, PENALTY] = np.append(penalty_constant, penalty_slope)
        planes[0, LOSS] = np.append(of_loss.constant, -of_loss.minus_gradient)
        self._planes = np.concatenate([self._planes, planes])
        self._masses = np.append(self._masses, of_loss.mass)
        self.shares = np.append(self.shares, 0.0 if len(self.shares) else 1.0)

    def _drop_one(self) -> None:
        """Drops the cut with the least share. If all are in use, the two least are replaced by their mean."""
        least, second = np.argsort(self.shares, kind="stable")[:2]
        if self.shares[least]:
            part = self.shares[least] / (self.shares[least] + self.shares[second])
            self._planes[second] += part * (self._planes[least] - self._planes[second])
            self._masses[second] += part * (self._masses[least] - self._masses[second])
            self.shares[second] += self.shares[least]
        self._planes = np.delete(self._planes, least, axis=0)
        self._masses = np.delete(self._masses, least)
        self.shares = np.delete(self.shares, least)

    def state(self) -> State:
        return {"planes": self._planes.copy(), "masses": self._masses.copy(), "shares": self.shares.copy()}

    def restore(self, state: State) -> None:
        self._planes = state["planes"]
        self._masses = state["masses"]
        self.shares = state["shares"]
