"""Runs the classifiers of one model, in parallel on one copy of the data."""

import math
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sps_cli.formulation.formulation import Formulation
from sps_cli.native.matrix import allow_threads
from sps_cli.solvers.auto import Auto
from sps_cli.solvers.methods import limits, make_solver
from sps_cli.solvers.record import State
from sps_cli.solvers.run import Outcome, Progress, Run
from sps_cli.system.arrays import Floats
from sps_cli.system.crowding import Crowding
from sps_cli.system.parallel import ordered_map, serial_blas
from sps_cli.system.resources import require_memory, usable_threads
from sps_cli.system.team import Watch
from sps_cli.workflows.turns import Turn, plan_round

if TYPE_CHECKING:
    from sps_cli.workflows.checkpoint import Checkpoints

# The vectors of 64-bit floats that a solver keeps while it runs, and that a finished one leaves.
VECTORS_PER_ROW = 14
VECTORS_PER_COLUMN = 24
VECTORS_LEFT_PER_COLUMN = 4

Multipliers = Mapping[int, Floats | None]  # by classifier


class Hooks(NamedTuple):
    """What connects a fit to its surroundings."""

    observe: Callable[[int, Progress], None] | None = None  # called with the classifier, from its thread
    measure: bool = False  # whether iterates on a sample get their objective on all rows
    watch: Watch | None = None
    checkpoints: "Checkpoints | None" = None


class Solved(NamedTuple):
    outcome: Outcome
    fev: int
    monitor_fev: int
    multipliers: Floats | None


class Classifiers:
    """Under a time limit they take turns. One that overruns its turn is paused until the next round.

    `auto` starts from the `multipliers`. It leaves its own unless that is None, as they take memory.
    """

    def __init__(
        self,
        formulation: Formulation,
        starts: Floats,
        multipliers: Multipliers | None,
        hooks: Hooks,
        watch: Watch,
    ) -> None:
        self._formulation = formulation
        self._starts = starts
        self._multipliers = multipliers
        self._hooks = hooks
        self._watch = watch
        self._team = formulation.data.team
        self.threads = usable_threads(formulation.settings.threads)
        # A team's sums must come in one order, so its classifiers take turns.
        self._workers = min(self.threads, formulation.classifiers) if self._team.size == 1 else 1
        self._solved: dict[int, Solved] = {}
        self._paused: dict[int, State] = {}

    def solve_all(self) -> list[Solved]:
        self._require_memory()
        with serial_blas():
            try:
                self._take_turns()
            except BaseException:
                self._watch.interrupt()  # the other threads must not carry on
                raise
        return list(self._solved.values())

    def _require_memory(self) -> None:
        formulation = self._formulation
        count = formulation.classifiers
        by_rows = (VECTORS_PER_ROW * self._workers + count) * formulation.data.rows
        per_column = VECTORS_PER_COLUMN * self._workers + VECTORS_LEFT_PER_COLUMN * count
        numbers = (by_rows + per_column * len(formulation.data.features)) * formulation.scores_per_row
        with self._team.together():
            require_memory("training", 8 * numbers)

    def _take_turns(self) -> None:
        waiting = dict.fromkeys(range(self._formulation.classifiers), 0)
        while waiting:
            turns = plan_round(waiting, self._workers, time.perf_counter(), self._watch.deadline)
            solved = ordered_map(self._solve, turns, self._workers, ahead=len(turns))
            self._solved |= dict(zip((turn.classifier for turn in turns), solved, strict=True))
            waiting = {classifier: state["iteration"] for classifier, state in self._paused.items()}
            if self._is_late():
                break

    def _is_late(self) -> bool:
        return any(self._team.gather(time.perf_counter() >= self._watch.deadline))

    def _threads_of(self, classifier: int) -> int:
        """The last ones, if too few for all workers, take the idle threads. That is fixed, so runs repeat."""
        count = self._formulation.classifiers
        left_over = count % self._workers
        side_by_side = left_over if classifier >= count - left_over else self._workers
        return self.threads // side_by_side

    def _solve(self, turn: Turn) -> Solved:
        if turn.classifier in self._solved and self._is_late():
            return self._solved[turn.classifier]
        if self._threads_of(turn.classifier) == 1:
            return self._run(turn, None)
        crowding = Crowding(allow_threads)
        try:
            return self._run(turn, crowding)
        finally:
            crowding.end()

    def _saved_state(self, classifier: int) -> State | None:
        if classifier in self._paused:
            return self._paused.pop(classifier)
        checkpoints = self._hooks.checkpoints
        return checkpoints.state_of(classifier) if checkpoints else None

    def _run(self, turn: Turn, crowding: Crowding | None) -> Solved:
        classifier = turn.classifier
        hooks = self._hooks
        settings = self._formulation.settings
        pause_at = turn.pause_at(time.perf_counter())
        problem = self._formulation.problem(classifier, self._threads_of(classifier), self._watch, crowding)
        start = problem.regulariser.project(self._starts[classifier])
        solver = make_solver(problem, settings, start, (self._multipliers or {}).get(classifier))
        run = Run(solver, start, limits(settings), problem, hooks.measure, salvage=bool(settings.band_width))
        if state := self._saved_state(classifier):
            problem.oracle.count(state["fev"])
            run.restore(state)

        def observe(progress: Progress) -> None:
            if hooks.observe:
                hooks.observe(classifier, progress)
            if hooks.checkpoints:
                hooks.checkpoints.offer(classifier, run)

        with np.errstate(all="ignore"):
            outcome = run.outcome(run.solve(observe, pause_at))
            multipliers = solver.multipliers if isinstance(solver, Auto) else None
            outcome = self._formulation.restated(outcome, problem.monitor, multipliers)
        if run.between_steps and outcome.stop_reason == "max_time" and pause_at < math.inf:
            self._paused[classifier] = run.state()
        if run.between_steps and hooks.checkpoints:
            hooks.checkpoints.keep(classifier, run)
        if self._multipliers is None:  # no later fit wants them
            multipliers = None
        earlier_turns = self._solved[classifier].monitor_fev if classifier in self._solved else 0
        return Solved(outcome, problem.oracle.fev, earlier_turns + problem.monitor.fev, multipliers)
