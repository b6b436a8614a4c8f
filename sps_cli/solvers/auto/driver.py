"""Runs `auto`: it measures the problem, has a plan chosen, and runs the plan's stages in turn."""

from collections.abc import Generator, Iterator
from typing import assert_never

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan, presolve
from sps_cli.solvers.auto.overrides import NO_OVERRIDES, Overrides
from sps_cli.solvers.auto.phase import PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.auto.planner import Planner
from sps_cli.solvers.auto.presolve import Presolved
from sps_cli.solvers.auto.shape import Structure, measure_shape
from sps_cli.solvers.best import Best
from sps_cli.solvers.record import Record, State
from sps_cli.system.arrays import Floats


class Auto:
    """`multipliers` may be those of an earlier run on the same rows. Later they are the latest iterate's."""

    def __init__(
        self,
        problem: Problem,
        start: Floats,
        seed: int,
        multipliers: Floats | None = None,
        overrides: Overrides = NO_OVERRIDES,
    ) -> None:
        self._problem = problem
        self._start = start
        self._seed = seed
        self._overrides = overrides
        self._resumed = False
        self.multipliers = multipliers
        self.ending = "stalled" if problem.certifiable else "stationary"

    def steps(self, best: Best) -> Iterator[Record]:
        oracle = self._problem.oracle
        given = best.x if self._resumed else self._start
        origin = self._problem.regulariser.project(np.zeros(oracle.dimension))
        at_origin = self._objective_at(origin)
        at_start = at_origin if np.array_equal(given, origin) else self._objective_at(given)
        if not self._resumed:
            yield Record("start", given, oracle.rows, at_start, True, oracle.fev)

        objective = min(at_start, at_origin)
        has_point = at_start < at_origin
        if oracle.team.size > 1 and self._planner(self._problem, objective, has_point).pools_rows():
            yield from self._on_pooled_rows(best)
        else:
            yield from self._planned_steps(best, origin, at_origin, objective, has_point)
        if best.bound is not None:  # a problem without a penalty may have found one on the way
            self.ending = "stalled"

    def _on_pooled_rows(self, best: Best) -> Iterator[Record]:
        from sps_cli.solvers.auto.pooling import pooled_records

        def solve_alone(problem: Problem) -> Iterator[Record]:
            alone = Auto(problem, self._start, self._seed, None, self._overrides)
            alone.restore({"multipliers": None})  # so that it goes on from the best point
            return alone.steps(best)

        self.multipliers = None
        return pooled_records(self._problem, solve_alone)

    def _planned_steps(
        self, best: Best, origin: Floats, at_origin: float, objective: float, has_point: bool
    ) -> Iterator[Record]:
        chosen, presolved = self._make_plan(objective, has_point)
        if self._overrides.observe is not None:
            self._overrides.observe(chosen)
        # A start that is worse than zero is ignored.
        start = WarmStart(presolved.from_original(origin), self.multipliers)
        start = self._context(presolved, best, at_origin).from_best_point(start)
        for stage in chosen.stages:
            if isinstance(stage, plan.Renumbering):
                from sps_cli.solvers.auto.merging import merged

                presolved = merged(presolved, stage.merges)
                start = start._replace(x=presolved.changes[-1].forward(start.x))
            else:
                phase = _start_phase(
                    presolved.problem, start, stage, self._context(presolved, best, at_origin)
                )
                start = yield from self._records_of(phase, presolved)

    def _objective_at(self, x: Floats) -> float:
        oracle = self._problem.oracle
        return self._problem.regulariser.value(x) + oracle.loss_at(oracle.scores_unless_zero(x))

    def _make_plan(self, objective: float, has_point: bool) -> tuple[plan.SolverPlan, Presolved]:
        """Returns the plan, and the problem after its presolve, whose shape decides the rest."""
        presolved = Presolved(self._problem)
        forced = self._overrides.plan
        planner = self._planner(self._problem, objective, has_point)
        centring = planner.centring() if forced is None else forced.centring
        centred = None if centring is None else self._centred(presolved, centring)
        if centred is None:
            centring = None
        else:
            presolved = centred
            planner = self._planner(presolved.problem, objective, has_point)
        screening = planner.screening() if forced is None else forced.screening
        screened = None
        if screening is not None:
            screened = presolve.screened(presolved, screening.most_columns, screening.drops_parallel)
        if screened is None:
            screening = None
        else:
            presolved = screened
            planner = self._planner(presolved.problem, objective, has_point)
        stages = planner.stages() if forced is None else forced.stages
        return plan.SolverPlan(stages, screening, centring), presolved

    def _centred(self, presolved: Presolved, choice: plan.Centring) -> Presolved | None:
        from sps_cli.solvers.auto.centring import centred

        return centred(presolved, self._overrides.constants.thresholds.far_from_zero, choice.exact_only)

    def _planner(self, problem: Problem, objective: float, has_point: bool) -> Planner:
        shape = measure_shape(problem, objective)._replace(
            has_point=has_point, has_multipliers=self.multipliers is not None
        )
        return Planner(
            shape, self._overrides, Structure(problem.oracle.columns, self._overrides.constants.systems)
        )

    def _context(self, presolved: Presolved, best: Best, at_origin: float) -> PhaseContext:
        def best_point() -> Floats | None:
            return presolved.from_original(best.x) if best.objective < at_origin else None

        return PhaseContext(best, best_point, self._seed, self._overrides.constants)

    def _records_of(self, phase: PhaseRun, presolved: Presolved) -> Generator[Record, None, WarmStart]:
        """Yields a phase's records with their way back, and keeps its multipliers for checkpoints."""
        while True:
            try:
                record, self.multipliers = next(phase)
            except StopIteration as end:
                next_start: WarmStart = end.value
                self.multipliers = next_start.multipliers
                return next_start
            if presolved.changes:
                record = record._replace(way_back=presolved.to_original)
            yield record

    def state(self) -> State:
        """Holds no multipliers for a team, as each rank has only its own rows'."""
        return {"multipliers": self.multipliers if self._problem.oracle.team.size == 1 else None}

    def restore(self, state: State) -> None:
        self._resumed = True
        self.multipliers = state["multipliers"] if self._problem.oracle.team.size == 1 else None


def _start_phase(
    problem: Problem, start: WarmStart, choice: plan.PhaseChoice, context: PhaseContext
) -> PhaseRun:
    """Imports a phase only now, because importing them all would take longer than a small problem."""
    match choice:
        case plan.CuttingPlanes():
            from sps_cli.solvers.auto.phases import cutting_planes

            return cutting_planes.run(problem, start, choice, context)
        case plan.KernelDual():
            from sps_cli.solvers.auto.phases import kernel_dual

            return kernel_dual.run(problem, start, choice, context)
        case plan.KernelNewton():
            from sps_cli.solvers.auto.phases import kernel_newton

            return kernel_newton.run(problem, start, choice, context)
        case plan.DualAscent():
            from sps_cli.solvers.auto.phases import coordinate

            return coordinate.run(problem, start, choice, context)
        case plan.JointDualAscent():
            from sps_cli.solvers.auto.phases import joint_coordinate

            return joint_coordinate.run(problem, start, choice, context)
        case plan.Lagrangian():
            from sps_cli.solvers.auto.phases import lagrangian

            return lagrangian.run(problem, start, choice, context)
        case _:
            assert_never(choice)
