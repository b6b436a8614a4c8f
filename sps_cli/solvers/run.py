"""Drives any solver, and decides when to stop."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from sps_cli.solvers.best import Best
from sps_cli.solvers.record import Audit, Record, Solver, State
from sps_cli.solvers.salvage import Salvage
from sps_cli.system.arrays import Floats
from sps_cli.system.errors import InputError
from sps_cli.system.team import Stopped

OVERFLOW = "the values are so large that the objective overflows; pass --scale, or rescale the data"
DIVERGED = "the steps of {} grew until the objective overflowed; pass --scale, or use --method auto"


class Limits(NamedTuple):
    tol: float
    max_iter: int | None
    max_fev: int | None

    def spent(self, iteration: int, fev: int) -> str | None:
        if self.max_iter is not None and iteration >= self.max_iter:
            return "max_iter"
        return "max_fev" if self.max_fev is not None and fev >= self.max_fev else None


class Progress(NamedTuple):
    """A record in its run. `objective` is on all rows, and None if nobody asked to measure it."""

    iteration: int
    record: Record
    objective: float | None
    lower_bound: float | None
    best_gap: float | None
    seconds: float


class Outcome(NamedTuple):
    x: Floats
    scores: Floats
    objective: float
    lower_bound: float | None
    stop_reason: str
    iterations: int
    phases: dict[str, int]  # the first iteration of each
    worse_than_zero: bool = False  # said only of a run that is not certified


class Run:
    """With `measure`, iterates on a sample get their objective on all rows: off the clock and the FEV.

    With `salvage`, a run that is cut short may end at a better point than its iterates: see salvage.py.
    A caller's own function has no `audit`, so nothing is proven or measured.
    """

    def __init__(
        self,
        solver: Solver,
        start: Floats,
        limits: Limits,
        audit: Audit | None,
        measure: bool = False,
        salvage: bool = False,
    ) -> None:
        self._solver, self._limits, self._audit, self._measure = solver, limits, audit, measure
        self.best = Best(start, None, None)
        if audit:
            self.best = Best(start, 0.0 if audit.certifiable else None, audit.objective, audit.shift)
        self.iteration, self._fev, self._seconds = -1, 0, 0.0
        self._unmeasured: Floats | None = None  # the last iterate, if its objective on all rows is unknown
        self._phases: dict[str, int] = {}
        self._salvage = Salvage() if salvage else None
        self.between_steps = False

    def solve(self, observe: Callable[[Progress], None], pause_at: float = math.inf) -> str:
        """Returns why it stopped. From `pause_at` on, it stops after any step as if out of time."""
        try:
            return self._iterate(observe, pause_at)
        except Stopped as stop:
            return stop.reason

    def _iterate(self, observe: Callable[[Progress], None], pause_at: float) -> str:
        if self.iteration >= 0 and (reason := self._reason()):
            return reason
        started, self.between_steps = time.perf_counter(), False
        for record in self._solver.steps(self.best):
            self._seconds += time.perf_counter() - started
            self._enter(record := self._made_feasible(record))
            self.between_steps = True
            observe(self._progress(record))
            started = time.perf_counter()
            if reason := self._reason():
                return reason
            if self._audit:
                self._audit.check_stop(pause_at if self.iteration else math.inf)
            self.between_steps = False
        return self._solver.ending

    def _made_feasible(self, record: Record) -> Record:
        """Outside the set an objective may be below the optimum. So what might be kept is projected."""
        if record.feasible or not self._audit or not math.isfinite(record.sample_objective):
            return record
        if not record.on_all_rows:
            return record._replace(x=self._audit.feasible(record.x))
        if record.sample_objective >= self.best.objective:
            return record
        x, objective, _ = self._audit.objective(self._audit.feasible(record.x))
        return record._replace(x=x, sample_objective=objective)

    def _enter(self, record: Record) -> None:
        if not math.isfinite(record.sample_objective):
            raise InputError(OVERFLOW if self.iteration < 0 else DIVERGED.format(record.phase))
        self.iteration, self._fev = self.iteration + 1, record.fev
        self._phases.setdefault(record.phase, self.iteration)
        self._unmeasured = None if record.on_all_rows else record.x
        if self._salvage:
            self._salvage.observe(record)
        if record.on_all_rows:
            self.best.offer(record.x, record.sample_objective, record.lower_bound)

    def _progress(self, record: Record) -> Progress:
        objective, bound = record.sample_objective if record.on_all_rows else None, self.best.bound
        if objective is None and self._measure and self._audit:
            objective, own_bound = self._audit.objective_and_bound(record.x)
            bound = bound if bound is None else max(bound, own_bound or 0.0)
        if self._audit and (shift := self._audit.shift):
            record = record._replace(sample_objective=record.sample_objective - shift)
            objective, bound = (None if value is None else value - shift for value in (objective, bound))
        return Progress(self.iteration, record, objective, bound, self.best.gap, self._seconds)

    def _certified(self) -> bool:
        return (gap := self.best.gap) is not None and gap <= self._limits.tol

    def _reason(self) -> str | None:
        if self._certified():
            self.best.recompute()  # the solver's objective came from cached scores
        if self.best.contradicted:
            return "contradicted"
        return "gap" if self._certified() else self._limits.spent(self.iteration, self._fev)

    def outcome(self, reason: str) -> Outcome:
        assert self._audit
        best = self.best.copy()  # so that a checkpoint written afterwards continues as if nothing had stopped
        if self._unmeasured is not None:
            best.offer(self._unmeasured, *self._audit.objective_and_bound(self._unmeasured))
        worse_than_zero = False
        if self._salvage:
            self._salvage.improve(best, self._audit, by_the_clock=reason == "max_time")
        scores = best.recompute()
        if reason != "gap" and not self._salvage:
            worse_than_zero = best.objective > self._audit.objective(self._audit.origin)[1]
        if not math.isfinite(best.objective):
            raise InputError(OVERFLOW)
        objective = best.objective - self._audit.shift
        # A bound exceeds it by rounding at most.
        bound = None if best.bound is None else min(best.bound - self._audit.shift, objective)
        reason = "contradicted" if best.contradicted else reason
        iterations = max(self.iteration, 0)
        return Outcome(best.x, scores, objective, bound, reason, iterations, self._phases, worse_than_zero)

    def state(self) -> State:
        return self.best.state() | {
            "iteration": self.iteration,
            "seconds": self._seconds,
            "fev": self._fev,
            "unmeasured": self._unmeasured,
            "phases": dict(self._phases),
            "salvage": self._salvage and self._salvage.state(),
            "solver": self._solver.state(),
        }

    def restore(self, state: State) -> None:
        self.iteration, self._seconds, self._fev = state["iteration"], state["seconds"], state["fev"]
        self._unmeasured, self._phases = state["unmeasured"], dict(state.get("phases", {}))  # new in format 2
        self.best.restore(state)
        if self._salvage and state.get("salvage"):  # new in format 3
            self._salvage.restore(state["salvage"])
        self._solver.restore(state["solver"])
        self.between_steps = True
