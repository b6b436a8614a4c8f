"""What a solver yields, and what a driver may ask of it and of the problem."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from sps_cli.solvers.best import Best
from sps_cli.system.arrays import Floats

State = dict[str, Any]  # numbers, lists, arrays and more such dicts

BAND_PHASE = "kink-band"  # the results say when it opened


class Record(NamedTuple):
    """One iterate. Nobody may change `x` once it is here."""

    phase: str
    x: Floats
    sample_size: int
    sample_objective: float
    on_all_rows: bool
    fev: int
    lower_bound: float | None = None
    step: float | None = None
    spectral: float | None = None
    fev_to_reach: int | None = None  # the FEV when x was formed, where evaluating it came on top
    feasible: bool = True  # false after an inexact projection


class Solver(Protocol):
    # Why the iterates ended, if they do.
    ending: str

    def steps(self, best: Best) -> Iterator[Record]:
        """The start, unless a state was restored, and then each iterate. `best` is only read."""

    def state(self) -> State:
        """Valid between steps."""

    def restore(self, state: State) -> None: ...


class Audit(Protocol):
    """What a run can find out without believing its solver."""

    @property
    def certifiable(self) -> bool: ...

    @property
    def shift(self) -> float:
        """What is taken off the solvers' objective, which is never negative, to report it."""

    @property
    def origin(self) -> Floats:
        """The model without weights, or the nearest to it that the set allows."""

    @property
    def constrains(self) -> bool:
        """Whether a set limits the weights."""

    def feasible(self, x: Floats) -> Floats:
        """The exact projection."""

    def objective(self, x: Floats) -> tuple[Floats, float, Floats]:
        """From scratch: the point as it would be saved, its objective, and the local rows' scores."""

    def objective_and_bound(self, x: Floats) -> tuple[float, float | None]: ...

    def objective_on_line(
        self, x: Floats, scores: Floats, direction: Floats, along: Floats, t: float
    ) -> float:
        """At x + t * direction, from the scores of both."""

    def check_stop(self, pause_at: float) -> None: ...
