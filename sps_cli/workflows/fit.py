"""Data and settings to a model: one run a classifier, in parallel on one copy of the data."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.model.linear import LinearModel
from sps_cli.native.matrix import allow_threads
from sps_cli.problem.losses import make_loss
from sps_cli.settings import ONE_CLASS, Settings
from sps_cli.solvers.auto import Auto
from sps_cli.solvers.methods import limits, make_solver
from sps_cli.solvers.record import State
from sps_cli.solvers.run import Progress, Run
from sps_cli.system.arrays import Floats
from sps_cli.system.crowding import Crowding
from sps_cli.system.parallel import ordered_map, serial_blas
from sps_cli.system.resources import require_memory, usable_threads
from sps_cli.system.team import Watch
from sps_cli.workflows.formulation import Formulation
from sps_cli.workflows.loading import ready
from sps_cli.workflows.results import Solved, summarise
from sps_cli.workflows.turns import Turn, plan_round

if TYPE_CHECKING:
    from sps_cli.workflows.checkpoint import Checkpoints

VECTORS_PER_ROW, VECTORS_PER_COLUMN = 14, 24  # float64 numbers that a solver keeps


class Hooks(NamedTuple):
    """What connects a training run to its surroundings."""

    observe: Callable[[int, Progress], None] | None = None  # called with the classifier, from its thread
    measure: bool = False
    watch: Watch | None = None
    checkpoints: "Checkpoints | None" = None
    # By classifier: `auto` starts from these and leaves its own, for the next run on the same rows.
    multipliers: dict[int, Floats | None] | None = None


def formulate(data: Dataset, settings: Settings) -> Formulation:
    if settings.loss == ONE_CLASS:
        from sps_cli.workflows.one_class import OneClassFormulation

        return OneClassFormulation(data, settings)
    if make_loss(settings.loss, classes=len(data.classes)).joins_classes:
        from sps_cli.workflows.joint import JointFormulation

        return JointFormulation(data, settings)
    return Formulation(data, settings)


def fit(
    data: Dataset, settings: Settings, start: LinearModel | None = None, hooks: Hooks | None = None
) -> LinearModel:
    started, hooks = time.perf_counter(), hooks or Hooks()
    watch = hooks.watch or Watch()
    watch.deadline = math.inf if settings.max_time is None else started + settings.max_time
    data = ready(data).with_positive(settings.positive)
    formulation = formulate(data, settings)
    threads, count = usable_threads(settings.threads), formulation.classifiers
    # A team's sums must come in one order, so its classifiers take turns.
    workers = min(threads, count) if data.team.size == 1 else 1
    with data.team.together():
        numbers = (VECTORS_PER_ROW * workers + count) * data.rows
        numbers += (VECTORS_PER_COLUMN * workers + 4 * count) * len(data.features)
        require_memory("training", 8 * numbers * formulation.scores_per_row)
    classifiers = _Classifiers(formulation, formulation.starts(start), hooks, watch, workers, threads)
    with serial_blas():
        try:
            solved = classifiers.solve_all()
        except BaseException:
            watch.interrupt()  # the other threads must not carry on
            raise
    model = formulation.model([each.outcome.x for each in solved], summarise(formulation, solved))
    model.result.update(formulation.quality(model, [each.outcome.scores for each in solved]))
    model.result.update(threads=threads, ranks=data.team.size, solve_seconds=time.perf_counter() - started)
    return model


class _Classifiers:
    """Under a time limit they take turns. One that overruns its turn is paused until the next round."""

    def __init__(
        self, formulation: Formulation, starts: Floats, hooks: Hooks, watch: Watch, workers: int, threads: int
    ) -> None:
        self._formulation, self._starts, self._hooks, self._watch = formulation, starts, hooks, watch
        self._workers, self._threads = workers, threads
        self._solved: dict[int, Solved] = {}
        self._paused: dict[int, State] = {}

    def solve_all(self) -> list[Solved]:
        waiting = dict.fromkeys(range(self._formulation.classifiers), 0)
        while waiting:
            turns = plan_round(waiting, self._workers, time.perf_counter(), self._watch.deadline)
            solved = ordered_map(self._solve, turns, self._workers, ahead=len(turns))
            self._solved |= dict(zip((turn.classifier for turn in turns), solved, strict=True))
            waiting = {classifier: state["iteration"] for classifier, state in self._paused.items()}
            if self._is_late():
                break
        return list(self._solved.values())

    def _is_late(self) -> bool:
        return any(self._formulation.data.team.gather(time.perf_counter() >= self._watch.deadline))

    def _threads_of(self, classifier: int) -> int:
        """The last ones, if too few for all workers, take the idle threads. That is fixed, so runs repeat."""
        count = self._formulation.classifiers
        left_over = count % self._workers
        return self._threads // (left_over if classifier >= count - left_over else self._workers)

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

    def _run(self, turn: Turn, crowding: Crowding | None) -> Solved:
        classifier, hooks, settings = turn.classifier, self._hooks, self._formulation.settings
        pause_at = turn.pause_at(time.perf_counter())
        problem = self._formulation.problem(classifier, self._threads_of(classifier), self._watch, crowding)
        start = problem.regulariser.project(self._starts[classifier])
        solver = make_solver(problem, settings, start, (hooks.multipliers or {}).get(classifier))
        run = Run(solver, start, limits(settings), problem, hooks.measure, salvage=bool(settings.band_width))
        checkpoints = hooks.checkpoints
        if state := self._paused.pop(classifier, None) or checkpoints and checkpoints.state_of(classifier):
            problem.oracle.count(state["fev"])
            run.restore(state)

        def observe(progress: Progress) -> None:
            if hooks.observe:
                hooks.observe(classifier, progress)
            if checkpoints:
                checkpoints.offer(classifier, run)

        with np.errstate(all="ignore"):
            outcome = run.outcome(run.solve(observe, pause_at))
        if run.between_steps and outcome.stop_reason == "max_time" and pause_at < math.inf:
            self._paused[classifier] = run.state()
        if checkpoints and run.between_steps:
            checkpoints.keep(classifier, run)
        if hooks.multipliers is not None and isinstance(solver, Auto):
            hooks.multipliers[classifier] = solver.multipliers
        earlier = self._solved[classifier].monitor_fev if classifier in self._solved else 0
        return Solved(outcome, problem.oracle.fev, earlier + problem.monitor.fev)
