"""The Spectral Projected Subgradient loop of Krejić, Krklec Jerinkić and Ostojić (arXiv 2203.12681).

With a subgradient g of the objective on the present sample, step k goes to

    the projection of  x - alpha zeta g,

where alpha is the step size and zeta the spectral coefficient. The comments S1 to S5 name the steps of the
paper's algorithm. The rules for alpha, zeta and the sample's size each have a file beside this one.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from sps_cli.problem.certificate import AveragedBound, Certificate, Cut
from sps_cli.problem.oracle import Evaluation
from sps_cli.problem.regulariser import Geometry
from sps_cli.problem.sample import RowSample, SampledLoss
from sps_cli.solvers.best import Best
from sps_cli.solvers.paper.descent import descent_subgradient
from sps_cli.solvers.paper.sample_size import Growth
from sps_cli.solvers.paper.spectral import Spectral
from sps_cli.solvers.paper.step_size import SearchLine, StepRule
from sps_cli.solvers.record import Record, State
from sps_cli.system.arrays import Floats

if TYPE_CHECKING:
    from sps_cli.solvers.paper.inexact import InexactProjection


class Rules(NamedTuple):
    """What tells one method of the SPS family from another."""

    name: str
    step: StepRule
    spectral: Spectral
    first_size: int  # of the sample
    growth: Growth
    redraw: bool  # whether each sample is drawn anew
    memory: int  # c: the line search compares with the last c + 1 objectives
    difference: str  # the samples of y_k: "same" (k, k), "mixed" (k, k + 1) or "next" (k + 1, k + 1)
    normalise: bool  # whether subgradients longer than 1 are scaled to length 1
    descent_rounds: int | None  # of the search for a descent direction at a kink. None means no search


class SpectralProjectedSubgradient:
    """Without a `certificate` it gives no bounds. An `inexact` projection replaces that of the geometry."""

    ending = "stalled"

    def __init__(
        self,
        loss: SampledLoss,
        geometry: Geometry,
        certificate: Certificate | None,
        rules: Rules,
        start: Floats,
        inexact: "InexactProjection | None" = None,
    ) -> None:
        self._loss = loss
        self._geometry = geometry
        self._rules = rules
        self._inexact = inexact
        self._bounds = AveragedBound(certificate) if certificate else None
        self._history: deque[float] = deque(maxlen=rules.memory + 1)
        self._k = 0
        self._x = start
        self._next_size = rules.first_size
        # `_evaluate` sets these three, for x and the present sample.
        self._evaluation = Evaluation(0.0, Cut(0.0, start, 0.0))
        self._objective = math.inf
        self._subgradient = start

    @property
    def steps_taken(self) -> int:
        return self._k

    @property
    def is_full_next(self) -> bool:
        """Whether the next step would be on all rows."""
        return self._next_size == self._loss.total

    def point_on_sample(self) -> Floats | None:
        """Returns the last iterate, unless its objective on all rows is known."""
        return None if self._loss.size == self._loss.total else self._x

    def steps(self, best: Best | None = None) -> Iterator[Record]:
        if not self._loss.size:
            self._loss.move_to(self._x)
            self._resample()
            self._evaluate()
            yield self._record(step=None, spectral=None, fev_to_reach=0)
        while True:
            yield self._iterate()

    def _iterate(self) -> Record:
        """Takes one step. The rule for y_k decides at which of three places the sample changes."""
        rules = self._rules
        x = self._x
        self._k += 1
        if rules.difference == "same" and self._k > 1 and self._resample():
            self._evaluate()
        self._history.append(self._objective)

        # S1: direction
        subgradient = self._chosen_subgradient()
        spectral = rules.spectral.value
        scaling = max(1.0, math.sqrt(subgradient @ subgradient)) if rules.normalise else 1.0
        direction = (-spectral / scaling) * subgradient

        # S2: step size
        prepare = partial(self._objective_along, direction)
        line = SearchLine(self._k, prepare, max(self._history), float(direction @ direction), spectral)
        step = rules.step.choose(line)

        # S3: main update
        if self._inexact:
            new_x, factor = self._inexact.step(x, direction, step, self._k)
        else:
            new_x, factor = self._geometry.step(x, direction, step)
        s = new_x - x
        fev_to_reach = self._loss.fev

        # S4: sample size
        self._next_size = rules.growth.next_size(self._loss.size, math.sqrt(s @ s))
        if self._loss.total is not None:
            self._next_size = min(self._next_size, self._loss.total)

        # S5: spectral coefficient
        if rules.difference == "next" and self._resample():
            self._evaluate()
            subgradient = self._subgradient
        self._x = new_x
        self._loss.move_to(new_x, None if factor is None else (step, factor))
        if rules.difference == "mixed":
            self._resample()
        self._evaluate()
        rules.spectral.update(s, self._subgradient - subgradient)
        return self._record(step, spectral, fev_to_reach)

    def _resample(self) -> bool:
        """Takes the next sample, and returns whether it differs from the present one."""
        loss = self._loss
        redraw = self._rules.redraw and self._next_size != loss.total
        if not redraw and self._next_size == loss.size:
            return False
        loss.resample(self._next_size, redraw)
        return True

    def _evaluate(self) -> None:
        self._evaluation = self._loss.evaluate()
        self._objective = self._geometry.value(self._x) + self._evaluation.value
        self._subgradient = self._geometry.subgradient(self._x, -self._evaluation.cut.minus_gradient)

    def _chosen_subgradient(self) -> Floats:
        """At a kink there are many subgradients, and this looks for one whose negative descends."""
        if not (self._evaluation.kinks and self._rules.descent_rounds):
            return self._subgradient
        return descent_subgradient(self._subgradient, self._steepest, self._rules.descent_rounds)

    def _steepest(self, direction: Floats) -> Floats:
        return self._geometry.subgradient(self._x, self._loss.steepest(direction))

    def _objective_along(self, direction: Floats) -> Callable[[float], float]:
        loss_at = self._loss.line(direction)
        return lambda step: self._geometry.value(self._x + step * direction) + loss_at(step)

    def _record(self, step: float | None, spectral: float | None, fev_to_reach: int) -> Record:
        loss = self._loss
        on_all_rows = loss.size == loss.total
        bound = None
        if on_all_rows and self._bounds:
            bound = self._bounds.add(self._evaluation.cut)
        feasible = self._inexact is None
        return Record(
            self._rules.name,
            self._x,
            loss.size,
            self._objective,
            on_all_rows,
            loss.fev,
            bound,
            step,
            spectral,
            fev_to_reach,
            feasible,
        )

    def state(self) -> State:
        assert isinstance(self._loss, RowSample) and self._bounds
        state = {
            "x": self._x,
            "k": self._k,
            "next_size": self._next_size,
            "history": list(self._history),
            "spectral": self._rules.spectral.value,
            "recent_spectral": list(self._rules.spectral.recent),
            "sample": self._loss.state(),
            "bounds": self._bounds.state(),
        }
        if self._inexact:
            state |= self._inexact.state()
        return state

    def restore(self, state: State) -> None:
        assert isinstance(self._loss, RowSample) and self._bounds
        self._x = state["x"]
        self._k = state["k"]
        self._next_size = state["next_size"]
        self._history.extend(state["history"])
        self._rules.spectral.value = state["spectral"]
        self._rules.spectral.recent.extend(state["recent_spectral"])
        self._bounds.restore(state["bounds"])
        if self._inexact:
            self._inexact.restore(state)
        self._loss.restore(state["sample"], self._x)
        self._evaluate()
