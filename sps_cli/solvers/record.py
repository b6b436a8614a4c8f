"""What a solver yields, and what a driver may ask of it and of the problem."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from sps_cli.problem.certificate import ZeroRule
from sps_cli.solvers.best import Best
from sps_cli.system.arrays import Floats

State = dict[str, Any]  # numbers, lists, arrays and more such dicts

BAND_PHASE = "kink-band"  # the results say when it opened


class Record(NamedTuple):
    """One iterate. Nobody may change `x` once it is here."""

    phase: str
    x: Floats
    sample_size: int
    sample_objective: float  # the objective itself, if `on_all_rows`
    on_all_rows: bool
    fev: int
    lower_bound: float | None = None
    step: float | None = None  # the size of the step that led to x
    spectral: float | None = None  # the spectral coefficient of that step
    fev_to_reach: int | None = None  # the FEV when x was formed, where evaluating it came on top
    feasible: bool = True  # false after an inexact projection
    # Takes x to the problem's own columns, if a presolve changed those. Most iterates never need it.
    way_back: Callable[[Floats], Floats] | None = None
    scores: Floats | None = None  # only where they and the objective came from the audit, from scratch

    def in_original_columns(self) -> "Record":
        return self if self.way_back is None else self._replace(x=self.way_back(self.x), way_back=None)


class Solver(Protocol):
    """A method that yields iterates. It need not stop by itself, as a `Run` decides that."""

    ending: str  # the stop reason, if the iterates do end

    def steps(self, best: Best) -> Iterator[Record]:
        """Yields the start, unless a state was restored, and then each iterate. It only reads `best`."""

    def state(self) -> State:
        """Returns what a checkpoint needs. It is asked only between steps."""

    def restore(self, state: State) -> None:
        """Goes on from a `state`. It is called before `steps`."""


class Audit(Protocol):
    """What a run can find out without believing its solver."""

    @property
    def certifiable(self) -> bool:
        """Whether the problem has lower bounds."""

    @property
    def shift(self) -> float:
        """What is taken off the solvers' objective, which is never negative, to report it."""

    @property
    def zero_rule(self) -> ZeroRule:
        """When an objective counts as 0."""

    @property
    def origin(self) -> Floats:
        """The model without weights, or the nearest to it that the set allows."""

    @property
    def constrains(self) -> bool:
        """Whether a set limits the weights."""

    def feasible(self, x: Floats) -> Floats:
        """Returns the exact projection of x."""

    def objective(self, x: Floats) -> tuple[Floats, float, Floats]:
        """Returns x as it would be saved, with its objective and the local rows' scores from scratch."""

    def objective_and_bound(self, x: Floats) -> tuple[float, float | None]:
        """Returns the objective from scratch, and the bound that the subgradient at x gives."""

    def objective_on_line(
        self, x: Floats, scores: Floats, direction: Floats, along: Floats, t: float
    ) -> float:
        """Returns the objective at x + t * direction, given the `scores` of x and those `along` the line."""

    def check_stop(self, pause_at: float) -> None:
        """Raises `Stopped` after a signal, the time limit or the time `pause_at`."""
