"""Runs the phases of a plan, each from where the one before left the best point and the multipliers."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.solvers import plan
from sps_cli.solvers.best import Best
from sps_cli.solvers.record import Record, State
from sps_cli.solvers.shape import measure_shape
from sps_cli.system.arrays import Floats, Integers

if TYPE_CHECKING:
    from sps_cli.solvers.exact.newton import Newton


class Auto:
    """`multipliers` may be those of an earlier run on the same rows. Afterwards they are this run's."""

    def __init__(
        self, problem: Problem, start: Floats, seed: int, sample: bool, multipliers: Floats | None = None
    ) -> None:
        self._problem, self._start, self._seed, self._sample = problem, start, seed, sample
        self.multipliers = multipliers
        self._resumed = False
        self.ending = "stalled"

    def steps(self, best: Best) -> Iterator[Record]:
        problem, oracle = self._problem, self._problem.oracle
        given = best.x if self._resumed else self._start
        origin = problem.regulariser.project(np.zeros(oracle.dimension))
        at_origin = self._objective_at(origin)
        at_start = at_origin if np.array_equal(given, origin) else self._objective_at(given)
        if not self._resumed:
            yield Record("start", given, oracle.rows, at_start, True, oracle.fev)
        at_best, has_multipliers = min(at_start, at_origin), self.multipliers is not None
        shape = measure_shape(problem, at_best, at_start < at_origin, has_multipliers)
        order: Integers | None = None  # of the columns, once they are screened or renumbered
        if screened := problem.screened(plan.most_screened_columns(shape)):
            order, problem = screened
            shape = measure_shape(problem, at_best, at_start < at_origin, has_multipliers)
        warm = best.objective < at_origin  # a start that is worse than zero is ignored
        x = best.x if warm else origin
        for phase in plan.plan(shape):
            if isinstance(phase, plan.Renumbering):
                if phase.in_group and _has_groups(problem, phase.in_group):
                    continue
                ranked, columns = problem.oracle.columns.by_frequency()
                problem = problem.with_columns(ranked, columns)
                order = ranked if order is None else order[ranked]
                continue
            for record in self._run(phase, problem, x if order is None else x[order], warm, best):
                yield record if order is None else record._replace(x=_in_place(record.x, order, len(x)))
            # Projected onto a set that binds, the kernel's weights are dense where the optimum is sparse.
            if best.objective < at_origin and not (isinstance(phase, plan.Kernel) and shape.sparse_solution):
                warm, x = True, best.x

    def _objective_at(self, x: Floats) -> float:
        oracle = self._problem.oracle
        return self._problem.regulariser.value(x) + oracle.loss_at(oracle.scores_unless_zero(x))

    def _run(
        self, phase: plan.Phase, problem: Problem, x: Floats, warm: bool, best: Best
    ) -> Iterator[Record]:
        match phase:
            case plan.Opening():
                from sps_cli.solvers.paper.opening import opening_steps

                yield from opening_steps(problem, x, self._seed, self._sample, best)
            case plan.Planes():
                from sps_cli.solvers.exact.cutting_planes import CuttingPlanes

                planes = CuttingPlanes(problem)
                yield from planes.steps(best)
                self.multipliers = planes.multipliers
            case plan.Kernel(most_rows):
                from sps_cli.solvers.exact.kernel_dual import KernelDual
                from sps_cli.solvers.exact.kernel_newton import KernelNewton

                piecewise = problem.oracle.loss.has_prox
                dual = KernelDual(problem, self._seed) if piecewise else KernelNewton(problem, most_rows)
                if problem.regulariser.smooth:  # otherwise they are those of another problem
                    self.multipliers = dual.multipliers
                yield from dual.steps()
            case plan.Ascent():
                from sps_cli.solvers.exact.coordinate import CoordinateAscent

                ascent = CoordinateAscent(problem, x, self.multipliers, self._seed, phase.wide, phase.damped)
                self.multipliers = ascent.multipliers
                yield from ascent.steps(best, phase.rival_passes)
            case plan.AscentOverClasses():
                from sps_cli.solvers.joint.ascent import JointAscent

                joint = JointAscent(problem, x, self.multipliers, self._seed)
                self.multipliers = joint.multipliers
                yield from joint.steps(best, phase.rival_passes)
            case plan.Lagrangian():
                from sps_cli.solvers.lagrangian import lagrangian, start_of

                start = start_of(problem, phase, x, self.multipliers, warm, best)
                solver = lagrangian(problem, phase.steps, start, best, self._keep_multipliers)
                yield from solver.steps(best)
                self.ending = solver.ending

    def _keep_multipliers(self, solver: "Newton") -> None:
        self.multipliers = solver.loss.multipliers

    def state(self) -> State:
        alone = self._problem.oracle.team.size == 1
        return {"multipliers": self.multipliers.copy() if alone and self.multipliers is not None else None}

    def restore(self, state: State) -> None:
        self._resumed = True
        self.multipliers = state["multipliers"] if self._problem.oracle.team.size == 1 else None


def _has_groups(problem: Problem, in_group: int) -> bool:
    from sps_cli.problem.fields import field_groups

    return field_groups(problem.oracle.columns, in_group) is not None


def _in_place(x: Floats, order: Integers, length: int) -> Floats:
    original = np.zeros(length)
    original[order] = x
    return original
