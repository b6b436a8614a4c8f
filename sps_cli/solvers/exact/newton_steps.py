"""What the augmented Lagrangian method asks of a way to step, and the way for a smooth penalty."""

import math
from typing import NamedTuple, Protocol

from sps_cli.problem.certificate import Cut
from sps_cli.problem.line_search import exact_step
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.newton_systems import PenaltyHessian, System
from sps_cli.system.arrays import Floats


class Step(NamedTuple):
    x: Floats  # where it ends
    length: float
    decrement: float


class NewtonSteps(Protocol):
    """Each deals with l1 and the set in its own way."""

    cut_short: int = 0  # steps whose direction ran out of work before it was accurate

    @property
    def name(self) -> str: ...

    @property
    def proximal_share(self) -> float:
        """Of the schedule's proximal weight, on all but a free intercept."""

    def start(self, loss: SmoothedLoss, x: Floats, column_squares: Floats) -> None:
        """Before the first round."""
        return

    def update_multipliers(self, x: Floats, sigma: float) -> None:
        """Before each round."""
        return

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> Step | None:
        """Aims `loss` along a direction and searches that line. None where no direction descends.

        `ridge` is the Hessian of l2 and the proximal term.
        `downhill` is minus the gradient of those and the loss.
        """

    def repaired(self, loss: SmoothedLoss, x: Floats, cut: Cut, objective: float) -> Floats | None:
        """Multipliers that may give a better bound than the present ones, whose cut is given."""
        return None

    def moved(self) -> float:
        """Its own part of the outer step's squared length."""
        return 0.0

    def feasible(self, x: Floats) -> Floats:
        """The point to report for x."""
        return x

    def scores_near(self, loss: SmoothedLoss, x: Floats, point: Floats) -> Floats:
        """Those of the point to report. `loss` holds those of x."""
        return loss.oracle.scores(point)


class Semismooth(NewtonSteps):
    def __init__(self, system: System) -> None:
        self._system = system

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def proximal_share(self) -> float:
        return self._system.proximal_share

    def step(
        self, loss: SmoothedLoss, x: Floats, ridge: Floats, downhill: Floats, rough: bool
    ) -> Step | None:
        direction, longest = self._system.solve(loss, PenaltyHessian(ridge, None), downhill, rough)
        decrement = float(downhill @ direction)
        if not 0 < decrement < math.inf:
            return None
        loss.aim(direction)
        length = min(exact_step(decrement, float(ridge @ direction**2), [loss.slope_growth]), longest)
        return Step(x + length * direction, length, decrement)
