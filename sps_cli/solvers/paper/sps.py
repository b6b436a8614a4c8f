"""The Spectral Projected Subgradient loop of Krejić, Krklec Jerinkić and Ostojić (arXiv 2203.12681)."""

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
from sps_cli.solvers.paper.step_size import Search, StepRule
from sps_cli.solvers.record import Record, State
from sps_cli.system.arrays import Floats

if TYPE_CHECKING:
    from sps_cli.solvers.paper.inexact import InexactProjection


class Rules(NamedTuple):
    name: str
    step: StepRule
    spectral: Spectral
    first_size: int
    growth: Growth
    redraw: bool
    memory: int  # c: the line search compares with the last c + 1 objectives
    difference: str  # the samples of y_k: "same" (k, k), "mixed" (k, k + 1) or "next" (k + 1, k + 1)
    normalise: bool
    descent_rounds: int


class SpectralProjectedSubgradient:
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
        self._loss, self._geometry, self._rules, self._x = loss, geometry, rules, start
        self._bounds = certificate and AveragedBound(certificate)
        self._history: deque[float] = deque(maxlen=rules.memory + 1)
        self._k, self._next_size = 0, rules.first_size
        # At x, once it is evaluated: the sample's loss, the objective and the chosen subgradient.
        self._here, self._value, self._subgradient = Evaluation(0.0, Cut(0.0, start, 0.0)), math.inf, start
        self._inexact = inexact

    @property
    def steps_taken(self) -> int:
        return self._k

    @property
    def is_full_next(self) -> bool:
        """Whether the next step would be on all rows."""
        return self._next_size == self._loss.total

    def point_on_sample(self) -> Floats | None:
        """The last iterate, unless its objective on all rows is known."""
        return None if self._loss.size == self._loss.total else self._x

    def steps(self, best: Best | None = None) -> Iterator[Record]:
        if not self._loss.size:
            self._loss.move_to(self._x)
            self._resample()
            self._evaluate()
            yield self._record(None, None, 0)
        while True:
            yield self._iterate()

    def _iterate(self) -> Record:
        rules, x = self._rules, self._x
        self._k += 1
        if rules.difference == "same" and self._k > 1 and self._resample():
            self._evaluate()
        self._history.append(self._value)
        # S1: direction
        subgradient, spectral = self._chosen_subgradient(), rules.spectral.value
        scaling = max(1.0, math.sqrt(subgradient @ subgradient)) if rules.normalise else 1.0
        direction = (-spectral / scaling) * subgradient
        # S2: step size
        line = partial(self._line, direction)
        search = Search(self._k, line, max(self._history), float(direction @ direction), spectral)
        step = rules.step.choose(search)
        # S3: main update
        if self._inexact:
            new_x, factor = self._inexact.step(x, direction, step, self._k)
        else:
            new_x, factor = self._geometry.step(x, direction, step)
        s, fev_to_reach = new_x - x, self._loss.fev
        # S4: sample size
        wanted = rules.growth.next_size(self._loss.size, math.sqrt(s @ s))
        self._next_size = min(wanted, self._loss.total or wanted)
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
        """Whether the sample changed."""
        loss = self._loss
        redraw = self._rules.redraw and self._next_size != loss.total
        if not redraw and self._next_size == loss.size:
            return False
        loss.resample(self._next_size, redraw)
        return True

    def _evaluate(self) -> None:
        self._here = self._loss.evaluate()
        self._value = self._geometry.value(self._x) + self._here.value
        self._subgradient = self._geometry.subgradient(self._x, -self._here.cut.minus_gradient)

    def _chosen_subgradient(self) -> Floats:
        if not (self._here.kinks and self._rules.descent_rounds):
            return self._subgradient
        return descent_subgradient(
            self._subgradient,
            lambda direction: self._geometry.subgradient(self._x, self._loss.steepest(direction)),
            self._rules.descent_rounds,
        )

    def _line(self, direction: Floats) -> Callable[[float], float]:
        loss_at = self._loss.line(direction)
        return lambda step: self._geometry.value(self._x + step * direction) + loss_at(step)

    def _record(self, step: float | None, spectral: float | None, fev_to_reach: int) -> Record:
        loss = self._loss
        full = loss.size == loss.total
        x, value, name = self._x, self._value, self._rules.name
        bound = self._bounds.add(self._here.cut) if full and self._bounds else None
        return Record(
            name, x, loss.size, value, full, loss.fev, bound, step, spectral, fev_to_reach, not self._inexact
        )

    def state(self) -> State:
        assert isinstance(self._loss, RowSample) and self._bounds
        return {
            "x": self._x,
            "k": self._k,
            "next_size": self._next_size,
            "history": list(self._history),
            "spectral": self._rules.spectral.value,
            "recent_spectral": list(self._rules.spectral.recent),
            "sample": self._loss.state(),
            "bounds": self._bounds.state(),
            **(self._inexact.state() if self._inexact else {}),
        }

    def restore(self, state: State) -> None:
        assert isinstance(self._loss, RowSample) and self._bounds
        self._x, self._k, self._next_size = state["x"], state["k"], state["next_size"]
        self._history.extend(state["history"])
        self._rules.spectral.value = state["spectral"]
        self._rules.spectral.recent.extend(state["recent_spectral"])
        self._bounds.restore(state["bounds"])
        if self._inexact:
            self._inexact.restore(state)
        self._loss.restore(state["sample"], self._x)
        self._evaluate()
